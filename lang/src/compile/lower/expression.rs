//! Lowers the expressions that make and read values.

use super::place::Slot;
use super::scope::{Binding, Immutable, Storage};
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::Piece;
use crate::compile::body::{Action, Class, Variable};
use crate::compile::operand::Role;
use crate::hir::{ExprId, ExprKind, FnKind, FormatPart, FormatSpec, Literal, Ty, TyKind, TypeArgs};
use crate::stack;

/// The most parts of one record or format string that are held in registers at once.
const MAX_PARTS: usize = 16;

impl Lowering<'_> {
    pub(super) fn value(&mut self, id: ExprId) -> Operand {
        self.pay_if_due();
        let expr = &self.source[id];
        let value = stack::grow(|| self.at(expr.span, |this| this.value_of(id)));
        self.end_if_never(id);
        value
    }

    /// Evaluates an expression into a variable, which the caller must not change.
    pub(super) fn loaded(&mut self, id: ExprId) -> Variable {
        let value = self.value(id);
        self.load(value)
    }

    /// As `loaded`, but the variable has the class of the expression's type even if the value is a
    /// constant.
    fn part_value(&mut self, id: ExprId) -> Variable {
        let value = self.value(id);
        self.load_as(value, self.class(self.source[id].ty))
    }

    pub(super) fn end_if_never(&mut self, id: ExprId) {
        if self.source[id].ty == Ty::NEVER {
            self.at(self.source[id].span, |this| this.run(Unreachable {}));
        }
    }

    pub(super) fn literal(&mut self, literal: &Literal) -> Operand {
        Operand::Constant(match literal {
            Literal::Int(n) => *n as u64,
            Literal::Float(x) => x.to_bits(),
            Literal::Bool(b) => u64::from(*b),
            Literal::String(text) => return Operand::Variable(self.string(text)),
        })
    }

    fn value_of(&mut self, id: ExprId) -> Operand {
        let (source, expr) = (self.source, &self.source[id]);
        let class = self.class(expr.ty);
        Operand::Variable(match expr.kind {
            ExprKind::Literal(ref literal) => return self.literal(literal),
            ExprKind::Var(var) => return self.named(Binding::Var(var), class),
            ExprKind::Function(function) if source[function].kind == FnKind::Local => {
                return self.named(Binding::Function(function), class);
            }
            ExprKind::Function(function) => self.function_value(function),
            ExprKind::Closure(function) => return self.closure(function),
            ExprKind::Constructor(variant) => {
                let ty = self.resolve(expr.ty);
                return self.signature(ty).map_or(UNIT, |it| self.constructor(variant, &it));
            }
            ExprKind::Instantiate { function, ref type_args } => {
                return self.specialise(function, type_args, expr.ty);
            }
            ExprKind::Coerce(inner) => {
                let (value, from, to) =
                    (self.value(inner), self.resolve(source[inner].ty), self.resolve(expr.ty));
                return self.coerce(value, from, to);
            }
            ExprKind::Move(inner) => return self.moved_value(inner, class),
            ExprKind::Format(ref parts) => self.format(parts),
            ExprKind::Make { variant, ref fields, base: None } => {
                return self.variant(variant, fields);
            }
            ExprKind::Make { variant, ref fields, base: Some(base) }
                if fields.len() > MAX_PARTS =>
            {
                self.make_wide(
                    source[variant].tag,
                    source[variant].fields.len(),
                    fields,
                    Some(base),
                )
            }
            ExprKind::Make { ref fields, base: Some(base), .. } => self.update(fields, base, class),
            ExprKind::Tuple(ref parts) => {
                return self.make(0, &(0..).zip(parts.iter().copied()).collect::<Vec<_>>());
            }
            ExprKind::List(ref elements) => self.list(elements),
            ExprKind::Repeat { value, count } => {
                let (src, count) = (self.loaded(value), self.loaded(count));
                self.compute(class, |dst| Repeat { dst, src, count })
            }
            ExprKind::Map(ref entries) => self.map(entries),
            ExprKind::Range { start, end, inclusive } => {
                let (start, end) = (self.loaded(start), self.loaded(end));
                let inclusive = self.load(Operand::Constant(inclusive.into()));
                return self.record(0, &[start, end, inclusive]);
            }
            ExprKind::NewRef(content) => {
                let src = self.loaded(content);
                self.compute(class, |dst| NewCell { dst, src })
            }
            ExprKind::Deref(cell) => {
                let cell = self.loaded(cell);
                self.get(Slot::Cell(cell), class)
            }
            ExprKind::Field { base, index, variant } => {
                let record = self.loaded(base);
                variant.into_iter().for_each(|variant| self.require_variant(variant, record));
                self.field(record, index, class)
            }
            ExprKind::Index { .. } if let Some(element) = self.take_shortcut(id) => return element,
            ExprKind::Index { base, index } => self.index(base, index, class),
            ExprKind::HostPlace { .. } => {
                let place = self.place(id);
                self.read_place(&place)
            }
            ExprKind::Slice { base, start, end, inclusive } => {
                self.slice(base, start, end, inclusive)
            }
            ExprKind::SliceBy { base, range } => return self.slice_by(base, range),
            ExprKind::Assign { place, op, value } => return self.assignment(place, op, value),
            ExprKind::Unary(op, operand) => return self.unary(op, operand),
            ExprKind::Binary(op, left, right) if !op.is_comparison() => {
                return self.binary(op, left, right);
            }
            ExprKind::Cast(operand) => return self.cast(operand, expr.ty),
            ExprKind::Try(operand) => self.question_mark(operand, class),
            ExprKind::Probe { id, ref args } => return self.probe(id, args),
            ExprKind::Lend(_) | ExprKind::Error(_) => return UNIT,
            _ if self.head(expr.ty) == Ty::UNIT => {
                self.control(id, Destination::Discard);
                return UNIT;
            }
            _ => return self.gather(class, |this, destination| this.control(id, destination)),
        })
    }

    fn named(&mut self, binding: Binding, class: Class) -> Operand {
        let storage = self.storage_of(binding);
        self.read(storage, class)
    }

    /// Lowers `move x`. A register is released at its last use anyway, but a global or a field of
    /// the spill record has to be emptied explicitly.
    pub(super) fn moved_value(&mut self, id: ExprId, class: Class) -> Operand {
        let ExprKind::Var(var) = self.source[id].kind else { return self.value(id) };
        let take = match self.storage_of(Binding::Var(var)) {
            _ if !self.plan.vars[var].moved || self.options.keep_globals => None,
            Storage::Global(global) => {
                Some(self.compute(class, |dst| TakeGlobal { dst, in_out: false, global }))
            }
            Storage::Value(Immutable::Field { record, field, .. })
                if self.builder.spill.is_some_and(|it| it.0 == record) =>
            {
                Some(self.compute(class, |dst| TakeField { dst, record, field }))
            }
            _ => None,
        };
        take.map_or_else(|| self.value(id), Operand::Variable)
    }

    /// Instantiates a polymorphic function value. If it takes type descriptions, the result is an
    /// adapter that supplies them.
    fn specialise(&mut self, function: ExprId, type_args: &TypeArgs, ty: Ty) -> Operand {
        let value = self.value(function);
        let (from, to) = (self.resolve(self.source[function].ty), self.resolve(ty));
        match (self.signature(from), self.signature(to)) {
            (Some(from), Some(to))
                if from.generics.iter().any(|&it| self.source.is_described(it)) =>
            {
                let types: Vec<Ty> = type_args.types.iter().map(|&ty| self.resolve(ty)).collect();
                self.adapt(value, &from, Some(&types), &to)
            }
            _ => value,
        }
    }

    /// Makes a record, evaluating its fields in the order given.
    pub(super) fn make(&mut self, tag: u32, fields: &[(u32, ExprId)]) -> Operand {
        if fields.len() <= MAX_PARTS {
            let mut parts: Vec<_> =
                fields.iter().map(|&(index, it)| (index, self.value(it), it)).collect();
            parts.sort_unstable_by_key(|part| part.0);
            let load = |&(_, value, id): &(u32, Operand, ExprId)| {
                self.load_as(value, self.class(self.source[id].ty))
            };
            let parts: Vec<Variable> = parts.iter().map(load).collect();
            return self.record(tag, &parts);
        }
        Operand::Variable(self.make_wide(tag, fields.len(), fields, None))
    }

    /// Makes a record with too many fields for the registers, filling one field at a time. The
    /// fields that are not given come from `base`.
    fn make_wide(
        &mut self,
        tag: u32,
        length: usize,
        fields: &[(u32, ExprId)],
        base: Option<ExprId>,
    ) -> Variable {
        let (record, mut is_left) = (self.variable(Class::Boxed), vec![true; length]);
        self.add(Action::Make { dst: record, tag, length: length as u32 });
        for &(field, value) in fields {
            let src = self.part_value(value);
            self.run(PutField { record, src, field });
            is_left[field as usize] = false;
        }
        if let Some(base) = base.map(|base| self.loaded(base)) {
            for (field, _) in (0..).zip(is_left).filter(|field| field.1) {
                let src = self.field(base, field, Class::Generic);
                self.run(PutField { record, src, field });
            }
        }
        record
    }

    /// Lowers `S { fields, ..base }`. If this is the last use of `base`, it is changed in place.
    fn update(&mut self, fields: &[(u32, ExprId)], base: ExprId, class: Class) -> Variable {
        let parts: Vec<_> =
            fields.iter().map(|&(field, value)| (field, self.part_value(value))).collect();
        let base = self.value(base);
        let record = self.copy(base, class);
        for (field, part) in parts {
            self.set(
                Slot::Field(record, field),
                Operand::Variable(part),
                self.builder.body.class(part),
            );
        }
        record
    }

    fn list(&mut self, elements: &[ExprId]) -> Variable {
        // The first element is evaluated before the list is made, so that deeply nested list
        // literals do not need a register for each level.
        let first = elements.first().map(|&first| self.loaded(first));
        let list =
            self.compute(Class::Boxed, |dst| NewList { dst, capacity: elements.len() as u32 });
        first.into_iter().for_each(|src| self.run(Push { list, src }));
        for &element in elements.iter().skip(1) {
            let src = self.loaded(element);
            self.run(Push { list, src });
        }
        list
    }

    fn map(&mut self, entries: &[(ExprId, ExprId)]) -> Variable {
        let map = self.compute(Class::Boxed, |dst| NewMap { dst });
        for &(key, value) in entries {
            let (key, src) = (self.loaded(key), self.loaded(value));
            self.run(Insert { map, key, src, boxed: self.is_boxed(key) });
        }
        map
    }

    fn slice(
        &mut self,
        base: ExprId,
        start: Option<ExprId>,
        end: Option<ExprId>,
        inclusive: bool,
    ) -> Variable {
        let a = self.loaded(base);
        let start = start.map_or(Operand::Constant(0), |start| self.value(start));
        let (end, inclusive) = match end {
            Some(end) => (self.loaded(end), inclusive),
            None => (self.compute(Class::Scalar, |dst| Length { dst, a }), false),
        };
        let start = self.load(start);
        self.compute(Class::Boxed, |dst| Slice { dst, a, start, end, inclusive })
    }

    fn slice_by(&mut self, base: ExprId, range: ExprId) -> Operand {
        let (a, range) = (self.loaded(base), self.loaded(range));
        let [start, end, inclusive] =
            [0, 1, 2].map(|field| self.field(range, field, Class::Scalar));
        self.gather(Class::Boxed, |this, destination| {
            let (exclusive, done) = (this.label(), this.label());
            this.run(JumpIfEqualInt { a: inclusive, value: 0, target: exclusive });
            for (inclusive, next) in [(true, exclusive), (false, done)] {
                let part =
                    this.compute(Class::Boxed, |dst| Slice { dst, a, start, end, inclusive });
                this.deliver(Operand::Variable(part), destination);
                this.jump(done);
                this.place_label(next);
            }
        })
    }

    fn format(&mut self, parts: &[FormatPart]) -> Variable {
        let mut chunks = parts.chunks(MAX_PARTS);
        let string = self.format_chunk(chunks.next().unwrap_or_default());
        for chunk in chunks {
            let text = self.format_chunk(chunk);
            self.run(Append { string, text });
        }
        string
    }

    fn format_chunk(&mut self, parts: &[FormatPart]) -> Variable {
        let piece = |part: &FormatPart| match *part {
            FormatPart::Text(ref text) => Piece::Text(text.clone()),
            FormatPart::Value { value, spec, width, precision } => {
                let (ty, value) = (self.resolve(self.source[value].ty), self.loaded(value));
                let (width, precision) =
                    (width.map(|it| self.loaded(it)), precision.map(|it| self.loaded(it)));
                match (ty, spec == FormatSpec::default() && width.or(precision).is_none()) {
                    (Ty::INT, true) => Piece::Int(value),
                    (Ty::STRING, true) => Piece::String(value),
                    _ => Piece::Other { value, ty: self.description(ty), spec, width, precision },
                }
            }
        };
        let pieces: Vec<Piece<Variable>> = parts.iter().map(piece).collect();
        self.join(&pieces)
    }

    /// Concatenates the pieces into a new string.
    pub(super) fn join(&mut self, pieces: &[Piece<Variable>]) -> Variable {
        let mut arguments = Vec::new();
        let mut enlist = |variable| {
            arguments.push((variable, Role::Read));
            arguments.len() - 1
        };
        let (dst, format) = (self.variable(Class::Boxed), self.tables.formats.len() as u32);
        self.tables.formats.push(pieces.iter().map(|piece| piece.map(&mut enlist)).collect());
        self.add_with(Action::Run(Format { dst, format }), arguments);
        dst
    }

    fn cast(&mut self, operand: ExprId, to: Ty) -> Operand {
        let value = self.value(operand);
        let instruction = match (self.source.type_of(operand), to) {
            (TyKind::Float, Ty::INT) => |dst, a| FloatToInt { dst, a },
            (TyKind::Float, _) | (_, Ty::INT) => return value,
            _ => |dst, a| IntToFloat { dst, a },
        };
        let a = self.load(value);
        Operand::Variable(self.compute(Class::Scalar, |dst| instruction(dst, a)))
    }

    fn probe(&mut self, probe: u32, args: &[ExprId]) -> Operand {
        let shown = |&arg: &ExprId| {
            let ExprKind::Lend(mut root) = self.source[arg].kind else {
                return (self.loaded(arg), Role::Read);
            };
            while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } =
                self.source[root].kind
            {
                root = base;
            }
            let cell = self.place(root).cell();
            (self.load(cell.map_or(UNIT, Operand::Variable)), Role::Read)
        };
        let arguments = args.iter().map(shown).collect();
        self.add_with(Action::Run(Probe { probe }), arguments);
        UNIT
    }
}
