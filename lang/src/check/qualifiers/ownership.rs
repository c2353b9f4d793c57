//! Decides which locals are owned, and infers the value that a move yields. The module `moves` then
//! checks that a moved local is not used again.

use super::avoid::Ending;
use super::finding::{Blame, Mistake, NotOwned, Role};
use super::names::{Facet, Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::tree::{library_function, named_function, returns_resource, unconverted, unwraps};
use super::types::{Head, Qualified, Type, Variance};
use super::walk::Checker;
use crate::hir::{AdtId, ExprId, ExprKind, FnId, Ty, VarId, VariantId};

/// Whether the payload of a newly made `Some` or `Ok` is newly made too, given what it reaches. A
/// payload whose type lists names of its own can have aliases that do not reach the option, and
/// those would stay usable after the option is moved.
pub fn is_owned_payload(payload: &Qualifier) -> bool {
    payload.has_fresh() || payload.is_empty()
}

impl Checker<'_> {
    /// Whether nothing else can hold the value of an expression that has just been walked.
    pub fn is_newly_made(&mut self, expr: ExprId) -> bool {
        let program = self.program;
        let mut todo = vec![expr];
        while let Some(expr) = todo.pop() {
            let only_fresh = self.qualifiers[expr].is_only(Member::Fresh);
            match &program[expr].kind {
                _ if program[expr].ty == Ty::NEVER => {}
                // A cell that is made in a web has no `fresh`.
                ExprKind::NewRef(_) if self.qualifiers[expr].has_fresh() => {}
                ExprKind::Move(_) | ExprKind::Closure(_) => {}
                ExprKind::Call { .. }
                | ExprKind::Make { .. }
                | ExprKind::Tuple(_)
                | ExprKind::List(_)
                | ExprKind::Repeat { .. }
                | ExprKind::Map(_)
                    if only_fresh => {}
                ExprKind::Try(inner) if is_owned_payload(&self.qualifiers[expr]) => {
                    todo.push(*inner)
                }
                ExprKind::Coerce(inner) | ExprKind::Block { tail: Some(inner), .. } => {
                    todo.push(*inner)
                }
                ExprKind::If { then, otherwise, .. } => todo.extend([then, otherwise]),
                ExprKind::Match { arms, .. } => todo.extend(arms.iter().map(|arm| arm.body)),
                ExprKind::Make { variant, fields, .. }
                    if matches!(program[*variant].adt, AdtId::OPTION | AdtId::RESULT) =>
                {
                    match fields
                        .first()
                        .filter(|(_, payload)| !program.is_data(program[*payload].ty))
                    {
                        Some(_) if *variant == VariantId::ERR => return false,
                        payload => todo.extend(payload.map(|&(_, payload)| payload)),
                    }
                }
                ExprKind::Call { callee, args, .. }
                    if library_function(program, *callee).is_some_and(unwraps)
                        && is_owned_payload(&self.qualifiers[expr]) =>
                {
                    todo.extend(args.first())
                }
                ExprKind::Call { callee, .. }
                    if self.new_results.contains(&expr) || self.returns_newly_made(*callee) => {}
                _ => return false,
            }
        }
        true
    }

    /// Whether owning a value of this type means owning its payload too, if it is an `Option` or a
    /// `Result`. A function's result counts as newly made only then, since a caller may see another
    /// qualifier on the payload.
    pub fn owns_payload(&mut self, ty: &Type) -> bool {
        let mut ty = self.resolve(ty);
        while let Type::Container(container) = ty
            && matches!(container.head, Head::Adt(AdtId::OPTION | AdtId::RESULT))
        {
            let payload = &container.parts[0].content;
            if !payload.qualifier.is_empty() && !payload.qualifier.has(Member::SELF) {
                return false;
            }
            ty = self.resolve(&payload.ty);
        }
        true
    }

    fn returns_newly_made(&mut self, callee: ExprId) -> bool {
        let Some(id) = named_function(self.program, callee) else { return false };
        let name = self.names.of_function(id);
        match (library_function(self.program, callee), &self.names[name].ty) {
            (Some(function), Type::Function(signature)) => {
                returns_resource(self.program, function) && signature.result.qualifier.has_fresh()
            }
            _ => self.names.read(name, Facet::Type).owned,
        }
    }

    /// The value of `operand`, which the expression `by` moves.
    pub fn moved_value(
        &mut self,
        by: ExprId,
        operand: ExprId,
        expected: Option<&Type>,
    ) -> Qualified {
        // Clear the entry from an earlier walk first. If the operand is itself a `move`, walking it
        // adds the entry again.
        self.moved_names.remove(&by);
        let value = self.expr(operand, expected);
        if value.ty.is_data() {
            return value;
        }
        let why = match self.program[unconverted(self.program, operand)].kind {
            ExprKind::Var(var) if self.is_owned(var) => {
                let moved = NameId::of_var(var).into();
                return Qualified::new(value.ty, self.move_names(by, &moved));
            }
            ExprKind::Var(var) => NotOwned::Var(var),
            _ if self.is_newly_made(operand) => return value,
            _ => NotOwned::Expression,
        };
        let blame = match self.blame.role {
            Role::Argument(..) if by == operand => self.blame,
            _ => Blame::new(self.program[by].span, Role::Other, Some(operand)),
        };
        self.blaming(blame, |this| this.refuse(Mistake::NotOwned(why)));
        Qualified::new(value.ty, Member::Fresh)
    }

    /// The value of a `move` parameter as the callee sees it: the argument, plus the fresh
    /// locations that the callee now owns.
    pub fn owned(&self, argument: Qualified) -> Qualified {
        let qualifier = self.with_co_owners(argument.qualifier.with(Member::Fresh), &argument.ty);
        Qualified::new(argument.ty, qualifier)
    }

    /// Completes the qualifier of a value that is only declared to have `fresh`, so that the
    /// checker has not seen where it was made.
    ///
    /// Its type may say that it yields an `A`. Where it was made, `A` stood for a region, which may
    /// have adopted the very locations that `fresh` stands for. So the value reaches `A` too.
    pub fn with_co_owners(&self, qualifier: Qualifier, ty: &Type) -> Qualifier {
        if !qualifier.has_fresh() {
            return qualifier;
        }
        // A value of a type parameter yields what its bound does.
        let mut ty = ty;
        while let Type::Param(member) = ty {
            let Some(generic) = member.name() else { return qualifier };
            ty = &self.names[generic].ty;
        }
        let mut members: Vec<Member> = qualifier.members().collect();
        ty.mentions(Position::TOP, &mut |member, at| {
            let may_be_region = match member {
                Member::Name(name) => {
                    self.names[name].kind.is_abstract() || self.names[name].kind.is_region()
                }
                other => matches!(other, Member::Pending(_)),
            };
            members.extend((may_be_region && at.variance == Variance::Covariant).then_some(member));
            false
        });
        members.into_iter().collect()
    }

    fn is_local(&self, var: VarId) -> bool {
        self.program[var].function == self.frames.last().map(|frame| frame.function)
    }

    fn is_owned(&mut self, var: VarId) -> bool {
        self.is_local(var) && self.names.read(NameId::of_var(var), Facet::Type).owned
    }

    /// Records that `by` moves these names. Returns what they reach apart from each other, as if
    /// they went out of scope here.
    fn move_names(&mut self, by: ExprId, moved: &Qualifier) -> Qualifier {
        self.moved_names.insert(by, moved.names().collect());
        let mut members = Vec::new();
        for name in moved.names() {
            members.extend(
                self.names.read(name, Facet::Set).members().filter(|&member| !moved.has(member)),
            );
        }
        members.into_iter().collect()
    }

    /// Moves into a `move` closure each owned local and each local `let mut` variable that it
    /// names. A variable that a web keeps stays shared, since the web may outlive this function.
    pub fn move_into_closure(&mut self, by: ExprId, closure: FnId, value: Qualified) -> Qualified {
        let mut moved = Vec::new();
        let used: Vec<_> = self.functions[closure].used.iter().map(|it| it.0).collect();
        for name in used {
            let kind = self.names[name].kind;
            match kind {
                Kind::Variable(var) if self.is_owned(var) => moved.push(name),
                Kind::Cell(var) if self.is_local(var) && !self.names[name].hoisted => {
                    moved.push(name);
                    moved.extend(self.content_of(var).qualifier.names());
                }
                _ => {}
            }
        }
        self.flows.carried.extend(&moved);
        let moved: Qualifier = moved.into_iter().collect();
        let reached =
            self.move_names(by, &moved).union(&value.qualifier.filter(|member| !moved.has(member)));
        let blame = Blame::new(self.program[by].span, Role::Other, Some(by));
        let (ty, _) = self.blaming(blame, |this| this.avoid(&value.ty, Ending::These(&moved)));
        Qualified::new(ty, reached)
    }
}
