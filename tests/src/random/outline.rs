//! Finds, in the typed tree of a program, the text that can be removed or added to.

use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::hir::{ExprId, ExprKind, FnId, FnKind, PatternId, Program, QualifierName, Stmt};
use lozenge_lang::source::Span;

/// The statements and the items of the script, each of which can be taken out whole.
pub fn parts(program: &Program) -> Vec<Span> {
    let top_level = program.modules.values().flat_map(|module| &module.statements);
    let in_blocks = program.exprs.values().flat_map(|expr| match &expr.kind {
        ExprKind::Block { statements, .. } => &statements[..],
        _ => &[],
    });
    let statements = top_level.chain(in_blocks).map(|statement| span_of(program, statement));
    let functions = program.modules.values().flat_map(|module| &module.functions);
    let items = (functions.map(|&id| program[id].span))
        .chain(program.adts.values().filter(|adt| adt.module.is_some()).map(|adt| adt.span));
    statements.chain(items).filter(|&span| is_authors(program, span)).collect()
}

pub fn is_authors(program: &Program, span: Span) -> bool {
    span.start < span.end && !program.sources.get(span.source).builtin
}

fn span_of(program: &Program, statement: &Stmt) -> Span {
    match *statement {
        Stmt::Let { span, .. } => span,
        Stmt::Expr(expr) => program[expr].span,
        Stmt::Function(id) => program[id].span,
    }
}

/// Each use of a variable or a function of the script, and where that is declared.
pub fn uses(program: &Program) -> Vec<(Span, Span)> {
    let in_code = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Var(var) => Some((expr.span, program[var].span)),
        ExprKind::Function(id) => Some((expr.span, program[id].name_span)),
        _ => None,
    });
    let qualifiers = program.written.values().flat_map(|written| &written.qualifier);
    let members = qualifiers.flat_map(|it| it.names.iter().chain(&it.kept_in));
    let in_types = members.filter_map(|&(name, span)| match name {
        QualifierName::Var(var) => Some((span, program[var].span)),
        _ => None,
    });
    in_code.chain(in_types).filter(|&(_, declared)| is_authors(program, declared)).collect()
}

/// The functions that nothing names, and that the host does not call.
pub fn unused_functions(program: &Program) -> Vec<Span> {
    let uses = uses(program);
    let functions = program.modules.values().flat_map(|module| &module.functions);
    let unused = functions.map(|&id| &program[id]).filter(|function| {
        &*function.name != "main"
            && uses.iter().all(|&(_, declared)| declared != function.name_span)
    });
    unused.map(|function| function.span).collect()
}

/// Something in the script where new code can go.
#[derive(Clone, Copy)]
pub enum Spot {
    /// This expression can be replaced by another of its type.
    Expr(ExprId),
    /// Statements can be put at this empty span. `is_last` says that no other follows them.
    Gap { at: Span, is_last: bool },
    /// The body of a closure that is no block, and so must be wrapped in one to get statements.
    Body(ExprId),
}

/// A spot, with the names that are in scope there and the function that it lies in.
pub struct Site<'a> {
    pub spot: Spot,
    pub names: &'a [Binder],
    pub function: Option<FnId>,
}

pub fn each_site(program: &Program, visit: &mut dyn FnMut(Site<'_>)) {
    for module in program.modules.values() {
        let needs = program.needs.iter().map(|need| need.var);
        let names = needs.filter(|var| module.vars.contains(var)).map(Binder::Var).collect();
        let mut walk = Walk { program, names, function: None, visit };
        // A function sees the variables above it, and is called only from below, so nothing recurs.
        let mut functions = module.functions.iter().copied().peekable();
        let end = program.sources.get(module.source).text.len();
        for statement in module.statements.iter().map(Some).chain([None]) {
            let start = statement.map_or(end, |it| span_of(program, it).start as usize);
            while let Some(id) = functions.next_if(|&id| (program[id].span.start as usize) < start)
            {
                walk.function(id);
            }
            statement.iter().for_each(|statement| walk.statement(statement));
        }
        walk.visit(Spot::Gap { at: Span::new(module.source, end, end), is_last: true });
    }
}

struct Walk<'a> {
    program: &'a Program,
    names: Vec<Binder>,
    function: Option<FnId>,
    visit: &'a mut dyn FnMut(Site<'_>),
}

impl Walk<'_> {
    fn visit(&mut self, spot: Spot) {
        (self.visit)(Site { spot, names: &self.names, function: self.function });
    }

    fn gap_before(&mut self, span: Span, is_last: bool) {
        // A span leaves out the brackets that open an expression such as `(a).b`.
        let before = &self.program.sources.get(span.source).text[..span.start as usize];
        let start = before.trim_end_matches('(').len();
        self.visit(Spot::Gap { at: Span::new(span.source, start, start), is_last });
    }

    fn scoped(&mut self, pattern: Option<PatternId>, walk: impl FnOnce(&mut Self)) {
        let outer = self.names.len();
        pattern.into_iter().for_each(|pattern| self.bind(pattern));
        walk(self);
        self.names.truncate(outer);
    }

    fn bind(&mut self, pattern: PatternId) {
        self.names.extend(self.program.bound_by(pattern).into_iter().map(Binder::Var));
    }

    fn function(&mut self, id: FnId) {
        let (program, outer) = (self.program, self.function.replace(id));
        self.scoped(None, |this| {
            for param in &program[id].params {
                this.names.push(Binder::Var(param.var));
                param.pattern.into_iter().for_each(|pattern| this.bind(pattern));
            }
            let Some(body) = program[id].body else { return };
            if !is_braced(program, body) {
                this.visit(Spot::Body(body));
            }
            this.expr(body);
        });
        self.function = outer;
        if program[id].kind != FnKind::Closure && &*program[id].name != "main" {
            self.names.push(Binder::Function(id));
        }
    }

    fn statement(&mut self, statement: &Stmt) {
        self.gap_before(span_of(self.program, statement), false);
        statement.each_child(|expr| self.expr(expr));
        match *statement {
            Stmt::Let { pattern, .. } => self.bind(pattern),
            Stmt::Function(id) => self.function(id),
            Stmt::Expr(_) => {}
        }
    }

    fn expr(&mut self, id: ExprId) {
        let (program, span) = (self.program, self.program[id].span);
        self.visit(Spot::Expr(id));
        match &program[id].kind {
            ExprKind::Closure(closure) => self.function(*closure),
            ExprKind::Block { statements, tail } if is_braced(program, id) => {
                self.scoped(None, |this| {
                    statements.iter().for_each(|statement| this.statement(statement));
                    let closing = Span { start: span.end - 1, ..span };
                    this.gap_before(tail.map_or(closing, |tail| program[tail].span), true);
                    tail.iter().for_each(|&tail| this.expr(tail));
                });
            }
            ExprKind::Match { scrutinee, arms } => {
                self.expr(*scrutinee);
                for arm in arms {
                    self.scoped(Some(arm.pattern), |this| this.expr(arm.body));
                }
            }
            ExprKind::For { pattern, source, body } => {
                self.expr(*source);
                self.scoped(Some(*pattern), |this| this.expr(*body));
            }
            kind => kind.each_child(|child| self.expr(child)),
        }
    }
}

/// Whether it is a block that the author wrote, and not one that stands for other syntax.
fn is_braced(program: &Program, expr: ExprId) -> bool {
    let text = program.sources.text(program[expr].span);
    matches!(program[expr].kind, ExprKind::Block { .. })
        && text.starts_with('{')
        && text.ends_with('}')
}
