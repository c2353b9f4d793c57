//! All that the host needs to know about a script, copied out of the typed tree so that the tree
//! can be dropped.
//!
//! Invariant: functions, variables and modules keep the ids under which the compiled program knows
//! them. Types are those of [`Interface::types`], not of the tree.

use foldhash::HashMap;
use lozenge_lang::check::Checked;
use lozenge_lang::check::qualifiers::ContractTable;
use lozenge_lang::hir::{
    self, FnId, FnKind, Mode, ModuleId, Name, Table, Ty, TypeCopier, TypeTable, TypeView, VarId,
};
use lozenge_lang::source::{SourceId, Sources, Span};

pub(crate) struct Interface {
    pub(crate) sources: Sources,
    /// In the order in which their top levels run. The entry script is the last.
    pub(crate) modules: Table<ModuleId, Module>,
    /// Closures are among them, since the host may be handed any function as a value.
    pub(crate) functions: Table<FnId, Function>,
    /// The entry script's top-level functions, public or not.
    pub(crate) items: HashMap<Name, FnId>,
    /// The functions that a link may call, by their [keys](hir::Program::link_key).
    pub(crate) linkable: HashMap<String, FnId>,
    /// The `needs` and the top-level variables of all modules.
    pub(crate) globals: HashMap<VarId, Global>,
    /// The `needs`, as the parameters of the whole script.
    pub(crate) needs: Box<[Parameter]>,
    /// For a line of a session, the global that holds the value of its last expression.
    pub(crate) answer: Option<VarId>,
    pub(crate) contracts: ContractTable,
    types: TypeTable,
}

pub(crate) struct Module {
    /// The path as a `use` writes it. It is empty for the entry script and the lines of a session.
    pub(crate) path: Name,
    pub(crate) source: SourceId,
    /// Its `needs` and top-level variables, as declared.
    pub(crate) globals: Box<[VarId]>,
}

pub(crate) struct Function {
    /// Empty for a closure.
    pub(crate) name: Name,
    pub(crate) name_span: Span,
    /// The host may call it by its name, if it stands at the entry script's top level.
    pub(crate) is_exported: bool,
    pub(crate) is_generic: bool,
    pub(crate) parameters: Box<[Parameter]>,
    pub(crate) result: Ty,
    pub(crate) ty: Ty,
}

pub(crate) struct Parameter {
    pub(crate) name: Name,
    pub(crate) span: Span,
    pub(crate) mode: Mode,
    pub(crate) ty: Ty,
    /// The parameter belongs to a nested function or a closure, and its type has a type parameter.
    /// What that may reach was decided where the closure was made, and is no longer known.
    pub(crate) has_outer_type: bool,
}

pub(crate) struct Global {
    pub(crate) name: Name,
    pub(crate) span: Span,
    pub(crate) ty: Ty,
    pub(crate) is_mutable: bool,
    pub(crate) is_public: bool,
    /// The script moves it somewhere, so it may have no value.
    pub(crate) is_moved: bool,
}

impl Interface {
    pub(super) fn new(checked: &Checked) -> Interface {
        let (program, qualifiers) = (checked.program(), checked.qualifiers());
        let mut types = TypeCopier::new(program);
        let answer = program.entry().and_then(|entry| entry.answer);
        let declared = program.modules.values().flat_map(|module| &module.vars);
        let globals = declared.copied().chain(answer).map(|var| {
            let hir::Var { ref name, span, ty, mutable, public, .. } = program[var];
            let (name, ty, is_moved) = (name.clone(), types.copy(ty), qualifiers.is_moved(var));
            (var, Global { name, span, ty, is_mutable: mutable, is_public: public, is_moved })
        });
        let globals = globals.collect();
        let items = program.entry().into_iter().flat_map(|entry| &entry.functions);
        let items = items.filter(|&&id| program[id].kind == FnKind::Item);
        Interface {
            sources: program.sources.clone(),
            modules: program.modules.map(|module| Module {
                path: module.path.clone(),
                source: module.source,
                globals: module.vars[..].into(),
            }),
            functions: program.functions.map(|it| Function::new(program, it, &mut types)),
            items: items.map(|&id| (program[id].name.clone(), id)).collect(),
            linkable: program
                .functions
                .ids()
                .filter_map(|id| Some((program.link_key(id)?, id)))
                .collect(),
            globals,
            needs: Parameter::all(program, &program.needs, false, &mut types),
            answer,
            contracts: ContractTable::new(program, qualifiers),
            types: types.finish(),
        }
    }

    pub(crate) fn types(&self) -> TypeView<'_> {
        self.types.view()
    }

    /// The script that the host named, or the latest line of a session.
    pub(crate) fn entry(&self) -> Option<&Module> {
        self.modules.values().last()
    }

    /// The span for an error about something that the entry script lacks.
    pub(crate) fn start(&self) -> Span {
        self.entry().map(|entry| Span::new(entry.source, 0, 0)).unwrap_or_default()
    }

    /// The parameters of a function, or with `None` the `needs`.
    pub(crate) fn parameters(&self, function: Option<FnId>) -> &[Parameter] {
        function.map_or(&self.needs, |id| &self.functions[id].parameters)
    }

    /// The `needs` and top-level variables of a module, as declared.
    pub(crate) fn globals_of<'a>(
        &'a self,
        module: &'a Module,
    ) -> impl DoubleEndedIterator<Item = (VarId, &'a Global)> {
        module.globals.iter().map(|var| (*var, &self.globals[var]))
    }
}

impl Function {
    fn new(program: &hir::Program, function: &hir::Function, types: &mut TypeCopier) -> Function {
        Function {
            name: function.name.clone(),
            name_span: function.name_span,
            is_exported: function.is_exported(),
            is_generic: !function.generics.is_empty(),
            parameters: Parameter::all(program, &function.params, function.parent.is_some(), types),
            result: types.copy(function.result),
            ty: types.copy(function.ty),
        }
    }
}

impl Parameter {
    fn all(
        program: &hir::Program,
        params: &[hir::Param],
        is_nested: bool,
        types: &mut TypeCopier,
    ) -> Box<[Parameter]> {
        let parameter = |param: &hir::Param| {
            let var = &program[param.var];
            Parameter {
                name: var.name.clone(),
                span: var.span,
                mode: param.mode,
                ty: types.copy(var.ty),
                has_outer_type: is_nested && program.types.has_params(var.ty),
            }
        };
        params.iter().map(parameter).collect()
    }
}
