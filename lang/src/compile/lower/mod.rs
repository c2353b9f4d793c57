//! Lowering: turns the typed tree into the IR of [`super::body`], inlining the calls that the
//! [`InlinePlan`] chose.
//!
//! Invariant: an [`Operand`] keeps its value for as long as anything uses it. So reading a mutable
//! variable yields a copy, which copy propagation removes unless the variable is written in the
//! meantime.

mod builder;
mod call;
mod control;
mod error;
mod expression;
mod function;
mod host_place;
mod indexed;
mod intrinsic;
mod iterate;
mod lazy;
mod link;
mod operator;
mod par;
mod pattern;
mod place;
mod retry;
mod scope;
mod sequence;
mod split;
mod types;

use std::borrow::Cow;

use foldhash::HashMap;

use super::body::{Body, Label, Variable};
use super::inline::InlinePlan;
use super::{Describer, Options, Piece, Program};
use crate::diagnostic::Diagnostic;
use crate::hir::{self, FnId, Name, Ty, TypeParamId, Types};
use crate::store::{Native, Type};
use builder::Builder;
use scope::{Binding, Scope, ScopeId, Storage};
use sequence::Sequence;

/// How many parameters a function may have. Each takes a register of the caller and of the callee.
pub const MAX_PARAMETERS: usize = 100;

/// The tables that IR steps index. Emission copies their entries into the program once the operands
/// have registers.
#[derive(Default)]
pub struct Tables {
    pub natives: Vec<NativeFunction>,
    /// A piece names its values by their positions among the step's arguments.
    pub formats: Vec<Vec<Piece<usize>>>,
    pub templates: Vec<Type>,
    /// For each global, whether it may change after it was set.
    pub changing_globals: Vec<bool>,
}

pub struct NativeFunction {
    pub native: Native,
    pub descriptions: usize,
    pub gives_result: bool,
    /// The function may be given a function value or a cell, and so may change the script's shared
    /// state.
    pub reaches_script: bool,
    /// The function hands a function value to the host, which keeps it.
    pub keeps_handler: bool,
    /// The function may call the handlers that the host keeps.
    pub is_reentrant: bool,
    /// It is a link, which calls handlers only if a function of the program behind it does.
    pub is_link: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Operand {
    Variable(Variable),
    /// A scalar that is loaded only where an instruction needs it in a register.
    Constant(u64),
}

const UNIT: Operand = Operand::Constant(0);

/// Where the value of an expression goes.
#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Discard,
    Variable(Variable),
    /// The value is returned from the routine.
    Return,
}

/// A routine that captures nothing, and so can be lowered on its own, from a work list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Root {
    Function(FnId),
    /// The adapter that makes a declared function a value.
    Value(FnId),
}

/// The key under which equal constants are shared within a program.
#[derive(Clone, PartialEq, Eq, Hash)]
enum ConstantKey {
    String(Name),
    Description(Ty),
    Function(u32),
}

struct Lowering<'p> {
    source: &'p hir::Program,
    options: Options,
    plan: InlinePlan,
    /// The program's types, and those that inlining makes by substitution.
    types: Cow<'p, Types>,
    describer: Describer<'p>,
    /// For each struct and enum, whether none of its variants has a field.
    fieldless: hir::Table<hir::AdtId, bool>,

    program: Program,
    tables: Tables,
    bodies: Vec<Body>,
    roots: HashMap<Root, u32>,
    todo: Vec<(Root, u32)>,
    constants: HashMap<ConstantKey, u32>,
    refusal: Option<Diagnostic>,

    /// The routine that steps are added to.
    builder: Builder,
    /// The routines that it is nested in, the outermost first.
    enclosing: Vec<Builder>,
    scopes: Vec<Scope>,
    scope: ScopeId,
    storage: HashMap<(ScopeId, Binding), Storage>,
    /// The sequences that other sequences are made from.
    inner_sequences: Vec<Sequence>,
    /// How many more calls may be fused with their lists.
    fusions_left: usize,
    /// For each type parameter, the scope of the routine that receives its description.
    described_in: HashMap<TypeParamId, ScopeId>,
}

/// Lowers a whole program. Returns a [`Program`] that lacks only its code, the tables that the
/// steps index, and the body of each routine in order.
pub fn lower(
    source: &hir::Program,
    options: Options,
) -> Result<(Program, Tables, Vec<Body>), Diagnostic> {
    let is_fieldless = |adt: &hir::Adt| adt.variants.iter().all(|&it| source[it].fields.is_empty());
    let mut lowering = Lowering {
        source,
        options,
        plan: InlinePlan::of(source, options),
        types: Cow::Borrowed(&source.types),
        describer: Describer::new(source),
        fieldless: source.adts.map(is_fieldless),
        program: Program { sources: source.sources.clone(), ..Program::default() },
        tables: Tables::default(),
        bodies: Vec::new(),
        roots: HashMap::default(),
        todo: Vec::new(),
        constants: HashMap::default(),
        refusal: None,
        builder: Builder::default(),
        enclosing: Vec::new(),
        scopes: Vec::new(),
        scope: ScopeId::default(),
        storage: HashMap::default(),
        inner_sequences: Vec::new(),
        fusions_left: sequence::most_fusions(source),
        described_in: HashMap::default(),
    };
    lowering.number_globals();
    lowering.lower_all();
    let Lowering { program, tables, bodies, refusal, .. } = lowering;
    refusal.map_or(Ok((program, tables, bodies)), Err)
}

impl Lowering<'_> {
    fn number_globals(&mut self) {
        for module in self.source.modules.values() {
            let changing = &mut self.tables.changing_globals;
            let first = module.first_global.map_or(changing.len(), |first| first as usize);
            changing.resize(changing.len().max(first + module.vars.len()), false);
            for (global, &var) in (first..).zip(&module.vars) {
                self.program.globals.insert(var, global as u32);
                changing[global] = self.source[var].mutable || self.plan.vars[var].moved;
            }
        }
    }

    fn lower_all(&mut self) {
        self.program.callable.resize(self.source.functions.len(), None);
        for module in self.source.modules.values().filter(|module| !module.has_run) {
            let body = self.reserve_body();
            self.program.top_levels.push(body);
            self.lower_top_level(module, body);
            for &function in &module.functions {
                self.program.callable[function.0 as usize] =
                    Some(self.root(Root::Function(function)));
                self.make_linkable(function);
            }
        }
        while let Some((root, body)) = self.todo.pop() {
            match root {
                Root::Function(function) => self.lower_function(function, body),
                Root::Value(function) => self.lower_function_value(function, body),
            }
        }
    }

    fn reserve_body(&mut self) -> u32 {
        self.bodies.push(Body::default());
        self.bodies.len() as u32 - 1
    }

    /// The index of a root's body. The first request reserves the index and queues the root for
    /// lowering.
    fn root(&mut self, root: Root) -> u32 {
        if let Some(&body) = self.roots.get(&root) {
            return body;
        }
        let body = self.reserve_body();
        self.roots.insert(root, body);
        self.todo.push((root, body));
        body
    }

    fn label(&mut self) -> Label {
        self.builder.body.label()
    }
}
