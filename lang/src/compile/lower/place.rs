//! Reads, changes and lends places.
//!
//! To change a part of a value, each container on the path to it is *entered*: it is copied if it
//! is shared (copy on write), and then borrowed. Nothing is moved out, so a failure along the path
//! leaves no hole. Only a `&mut` argument is moved out of its place, under a landing pad that
//! writes it back.

use smallvec::SmallVec;

use super::host_place::{HostRoot, ResourceMark};
use super::scope::{Binding, ScopeId, Storage};
use super::{Lowering, Operand};
use crate::compile::Instruction::*;
use crate::compile::body::{Action, Class, Label, Variable};
use crate::hir::{ExprId, ExprKind, Ty, TyKind, VariantId};
use crate::source::Span;
use crate::stack;

/// A location that a single instruction can read or write.
#[derive(Clone, Copy)]
pub enum Slot {
    Variable(Variable),
    Global(u32),
    Cell(Variable),
    Field(Variable, u32),
    Element(Variable, Variable),
    Byte(Variable, Variable),
    /// The value at a position of a map, which must be unshared for a write.
    Entry(Variable, Variable),
}

#[derive(Clone, Copy)]
enum Part {
    Field(Option<VariantId>, u32),
    Element(Variable),
    Byte(Variable),
    /// A map's key, with its resolved type.
    Key(Variable, Ty),
}

/// A place whose indexes have been evaluated, but whose containers have not been entered.
#[derive(Clone)]
pub struct Place {
    root: Slot,
    /// If the place lies in a resource, that part of it. `root` then stands for nothing until the value
    /// has been [fetched](Lowering::fetch_root).
    host: Option<HostRoot>,
    /// The root's name, if it is a register or spilled variable. Those carry no run-time mark while
    /// they are lent, so lowering has to remember the name instead.
    name: Option<(ScopeId, Binding)>,
    path: SmallVec<[(Part, Span); 2]>,
    /// The expression, if this is the place of a `&mut` argument.
    pub written: Option<ExprId>,
    pub class: Class,
}

/// A `&mut` argument. The place's value is in `variable` until it is written back.
pub struct InOutArgument {
    pub variable: Variable,
    writes: SmallVec<[PendingWrite; 2]>,
    /// The length of `Builder::lent` before this argument was added to it.
    earlier: usize,
    /// If the place lies in a resource, that part of it and the variable that has its value.
    fetched: Option<(HostRoot, Variable)>,
    mark: Option<ResourceMark>,
}

struct PendingWrite {
    slot: Slot,
    value: Variable,
    root: Slot,
    /// `Some` if the value must be written back after a failure too. It holds the enclosing
    /// landing pad.
    outer_pad: Option<Option<Label>>,
}

impl Place {
    pub fn at(root: Slot, class: Class) -> Place {
        Place { root, host: None, name: None, path: SmallVec::new(), written: None, class }
    }

    pub fn depth(&self) -> usize {
        self.path.len()
    }

    /// The step of the path at this depth, if that is a field.
    pub fn field(&self, depth: usize) -> Option<u32> {
        match self.path.get(depth)? {
            &(Part::Field(_, field), _) => Some(field),
            _ => None,
        }
    }

    /// The place that the first `depth` steps lead to.
    pub fn prefix(&self, depth: usize) -> Place {
        let class = if depth < self.depth() { Class::Boxed } else { self.class };
        Place { path: self.path[..depth].into(), class, ..*self }
    }

    /// The same place, once the value that its first `depth` steps lead to is in `root`.
    pub fn within(&self, root: Slot, depth: usize) -> Place {
        Place { path: self.path[depth..].into(), ..Place::at(root, self.class) }
    }

    /// The cell at the root of the place, if there is one.
    pub fn cell(&self) -> Option<Variable> {
        match self.root {
            Slot::Cell(cell) => Some(cell),
            _ => None,
        }
    }
}

impl Slot {
    /// The variable that keeps the slot alive.
    fn holder(self) -> Option<Variable> {
        match self {
            Slot::Global(_) => None,
            Slot::Variable(it) | Slot::Cell(it) | Slot::Field(it, _) => Some(it),
            Slot::Element(it, _) | Slot::Byte(it, _) | Slot::Entry(it, _) => Some(it),
        }
    }
}

impl Lowering<'_> {
    /// Evaluates the cell and the indexes of a place.
    pub(super) fn place(&mut self, id: ExprId) -> Place {
        let expr = &self.source[id];
        let class = self.class(expr.ty);
        if let Some(host) = self.host_root(id) {
            return Place { host: Some(host), ..Place::at(Slot::Variable(host.receiver), class) };
        }
        let (mut place, part) = match expr.kind {
            ExprKind::Var(var) => {
                let (binding, storage) = (Binding::Var(var), self.storage_of(Binding::Var(var)));
                let is_unmarked = matches!(storage, Storage::Variable(_) | Storage::Spilled { .. });
                let name = self.scope_of(binding).filter(|_| is_unmarked).map(|it| (it, binding));
                return Place { name, ..Place::at(self.slot_of(storage, class), class) };
            }
            ExprKind::Deref(cell) => return Place::at(Slot::Cell(self.loaded(cell)), class),
            ExprKind::Field { base, index, variant } => {
                (stack::grow(|| self.place(base)), Part::Field(variant, index))
            }
            ExprKind::Index { base, index } => {
                let (place, index) = (stack::grow(|| self.place(base)), self.loaded(index));
                (place, self.part(base, index))
            }
            _ => {
                let value = self.value(id);
                return Place::at(Slot::Variable(self.copy(value, class)), class);
            }
        };
        place.path.push((part, expr.span));
        Place { class, ..place }
    }

    pub(super) fn lent_place(&mut self, id: ExprId) -> Place {
        Place { written: Some(id), ..self.place(id) }
    }

    fn part(&mut self, base: ExprId, index: Variable) -> Part {
        match *self.source.type_of(base) {
            TyKind::Map(key, _) => Part::Key(index, self.resolve(key)),
            TyKind::Bytes => Part::Byte(index),
            _ => Part::Element(index),
        }
    }

    /// `base[index]`, as a value.
    pub(super) fn index(&mut self, base: ExprId, index: ExprId, class: Class) -> Variable {
        if let Some(slot) = self.fused_element(base, index) {
            return self.get(slot, class);
        }
        let (whole, index) = (self.loaded(base), self.loaded(index));
        let part = self.part(base, index);
        let slot = self.slot_in(whole, part);
        self.get(slot, class)
    }

    /// The root of a place. One that lies in a resource is read into a variable, which is returned too.
    fn fetch_root(&mut self, place: &Place) -> (Slot, Option<(HostRoot, Variable)>) {
        let fetched = place.host.map(|host| (host, self.read_host(host)));
        (fetched.map_or(place.root, |(_, value)| Slot::Variable(value)), fetched)
    }

    fn put_back(&mut self, fetched: Option<(HostRoot, Variable)>) {
        if let Some((host, value)) = fetched {
            self.write_host(host, Operand::Variable(value));
        }
    }

    /// The value that a place has now.
    pub(super) fn read_place(&mut self, place: &Place) -> Variable {
        let (mut slot, _) = self.fetch_root(place);
        for &(part, span) in &place.path {
            let whole = self.get(slot, Class::Boxed);
            if let Part::Field(Some(variant), _) = part {
                self.require_variant(variant, whole);
            }
            slot = self.at(span, |this| this.slot_in(whole, part));
        }
        let value = self.get(slot, place.class);
        self.copy(Operand::Variable(value), place.class)
    }

    fn slot_in(&mut self, whole: Variable, part: Part) -> Slot {
        match part {
            Part::Field(_, field) => Slot::Field(whole, field),
            Part::Element(index) => Slot::Element(whole, index),
            Part::Byte(index) => Slot::Byte(whole, index),
            Part::Key(key, ty) => {
                let (missing, found) = (self.label(), self.label());
                let position = self.find(whole, key, missing);
                self.jump(found);
                self.place_label(missing);
                let (ty, boxed) = (self.description(ty), self.is_boxed(key));
                self.run(FailMissing { key, ty, boxed });
                self.place_label(found);
                Slot::Entry(whole, position)
            }
        }
    }

    pub(super) fn is_boxed(&self, variable: Variable) -> bool {
        self.builder.body.class(variable) == Class::Boxed
    }

    /// Looks a key up in a map or a set, and returns its position. The code jumps to `target` if
    /// the key is missing.
    pub(super) fn find(&mut self, map: Variable, key: Variable, target: Label) -> Variable {
        let boxed = self.is_boxed(key);
        self.compute(Class::Scalar, |dst| match boxed {
            true => FindBoxedOrJump { dst, map, key, target },
            false => FindOrJump { dst, map, key, target },
        })
    }

    /// The value in a slot. For a variable, that is the variable itself.
    pub(super) fn get(&mut self, slot: Slot, class: Class) -> Variable {
        if let Slot::Variable(variable) = slot {
            return variable;
        }
        self.compute(class, |dst| match slot {
            Slot::Variable(src) => Copy { dst, src },
            Slot::Global(global) => GetGlobal { dst, own: false, global },
            Slot::Cell(cell) => GetCell { dst, cell, own: false },
            Slot::Field(record, field) => GetField { dst, record, field },
            Slot::Element(list, index) => GetIndex { dst, list, index },
            Slot::Byte(bytes, index) => GetByte { dst, bytes, index },
            Slot::Entry(map, position) => GetEntry { dst, map, position, own: false },
        })
    }

    pub(super) fn set(&mut self, slot: Slot, value: Operand, class: Class) {
        let is_scalar = class == Class::Scalar;
        if let Slot::Variable(dst) = slot
            && (is_scalar || !self.builder.body.variables[dst.index()].written_back)
        {
            return self.assign(dst, value);
        }
        let src = self.load(value);
        self.run(match slot {
            Slot::Variable(place) => Replace { place, src },
            Slot::Global(global) if is_scalar => SetGlobal { src, global },
            Slot::Global(global) => PutGlobal { src, global },
            Slot::Cell(cell) if is_scalar => SetCell { cell, src },
            Slot::Cell(cell) => PutCell { cell, src },
            Slot::Field(record, field) if is_scalar => SetField { record, src, field },
            Slot::Field(record, field) => PutField { record, src, field },
            Slot::Element(list, index) if is_scalar => SetIndex { list, index, src },
            Slot::Element(list, index) => PutIndex { list, index, src },
            Slot::Byte(bytes, index) => SetByte { bytes, index, src },
            Slot::Entry(map, position) => PutEntry { map, position, src },
        });
    }

    /// Unshares the value in a slot, and returns a variable through which the next instruction can
    /// change it.
    pub(super) fn enter(&mut self, slot: Slot) -> Variable {
        if let Slot::Variable(variable) = slot {
            return variable;
        }
        // The root keeps the value alive, so the word needs no reference count and is classed as a
        // scalar.
        self.compute(Class::Scalar, |dst| match slot {
            Slot::Global(global) => EnterGlobal { dst, global },
            Slot::Cell(cell) => EnterCell { dst, cell },
            Slot::Field(record, field) => EnterField { dst, record, field },
            Slot::Element(list, index) => EnterIndex { dst, list, index },
            Slot::Entry(map, position) => EnterEntry { dst, map, position },
            Slot::Variable(_) | Slot::Byte(..) => unreachable!("there is no container to enter"),
        })
    }

    fn descend(&mut self, mut slot: Slot, path: &[(Part, Span)]) -> Slot {
        let outer = self.builder.origin.span;
        for &(part, span) in path {
            if let Part::Field(Some(variant), _) = part {
                let value = self.get(slot, Class::Boxed);
                self.require_variant(variant, value);
            }
            let whole = self.enter(slot);
            self.builder.origin.span = span;
            if let (Part::Key(..), Slot::Variable(place)) = (part, slot) {
                self.run(Unshare { place });
            }
            slot = self.slot_in(whole, part);
        }
        self.builder.origin.span = outer;
        slot
    }

    fn keep(&mut self, root: Slot) {
        root.holder().into_iter().for_each(|holder| self.add(Action::Keep(holder)));
    }

    /// Enters each container on the path of a place, and passes the final slot to `change`.
    pub(super) fn change<T>(
        &mut self,
        place: &Place,
        change: impl FnOnce(&mut Self, Slot) -> T,
    ) -> T {
        let (root, fetched) = self.fetch_root(place);
        let slot = self.descend(root, &place.path);
        let result = change(self, slot);
        if !matches!(slot, Slot::Variable(_) | Slot::Global(_)) {
            self.keep(root);
        }
        self.put_back(fetched);
        result
    }

    /// Enters the path of a place and then the container that the place holds, and passes that
    /// container to `change`.
    pub(super) fn change_inside<T>(
        &mut self,
        place: &Place,
        change: impl FnOnce(&mut Self, Variable) -> T,
    ) -> T {
        self.change(place, |this, slot| {
            let container = this.enter(slot);
            change(this, container)
        })
    }

    /// Lowers `place = value`. If the place is a missing key of a map, the key is inserted.
    pub(super) fn store(&mut self, place: &Place, value: Operand) {
        if let Some(host) = place.host.filter(|_| place.path.is_empty()) {
            return self.write_host(host, value);
        }
        let Some((&(Part::Key(key, _), _), path)) = place.path.split_last() else {
            return self.change(place, |this, slot| this.set(slot, value, place.class));
        };
        let (src, boxed) = (self.load(value), self.is_boxed(key));
        let whole = Place { path: path.into(), class: Class::Boxed, ..*place };
        self.change_inside(&whole, |this, map| this.run(Insert { map, key, src, boxed }));
    }

    /// Lends a place for a `&mut` parameter. Unless the place is a plain variable, its value is
    /// moved out until [`Lowering::write_back`].
    pub(super) fn lend(&mut self, place: &Place) -> InOutArgument {
        let ((mut root, fetched), mut writes) = (self.fetch_root(place), SmallVec::new());
        let mark = place.host.and_then(|host| self.mark_resource(host));
        let earlier = self.builder.lent.len();
        if let Some(name) = place.name {
            self.fail_if_lent(name);
            self.builder.lent.push(name);
        }
        // To lend a part of a cell or a global, the whole content is moved out first. That marks
        // the cell or global, so any other use of it fails.
        if let (Slot::Cell(_) | Slot::Global(_), false) = (root, place.path.is_empty()) {
            root = Slot::Variable(self.take(root, root, Class::Boxed, &mut writes));
        }
        let slot = self.descend(root, &place.path);
        let mut take = |this: &mut Self| this.take(slot, root, place.class, &mut writes);
        let variable = match place.path.last() {
            Some(&(_, span)) => self.at(span, take),
            None => take(self),
        };
        // The root must outlive the steps above. The write-back normally ensures that, but it is
        // removed if the call cannot return.
        if !place.path.is_empty() {
            self.keep(root);
        }
        InOutArgument { variable, writes, earlier, fetched, mark }
    }

    fn take(
        &mut self,
        slot: Slot,
        root: Slot,
        class: Class,
        writes: &mut SmallVec<[PendingWrite; 2]>,
    ) -> Variable {
        if let Slot::Variable(variable) = slot {
            return variable;
        }
        let value = self.compute(class, |dst| match slot {
            Slot::Variable(src) => Move { dst, src },
            Slot::Global(global) => TakeGlobal { dst, in_out: true, global },
            Slot::Cell(cell) => TakeCell { dst, cell },
            Slot::Field(record, field) => TakeField { dst, record, field },
            Slot::Element(list, index) => TakeIndex { dst, list, index },
            Slot::Byte(bytes, index) => GetByte { dst, bytes, index },
            Slot::Entry(map, position) => TakeEntry { dst, map, position },
        });
        let variables = &mut self.builder.body.variables;
        // A failure discards the frame, so nothing can observe a hole in one of the frame's own
        // variables. Any other place needs its value back.
        let written_back = match root {
            Slot::Variable(root) | Slot::Field(root, _) => variables[root.index()].written_back,
            _ => true,
        };
        variables[value.index()].written_back = written_back;
        writes.push(PendingWrite {
            slot,
            value,
            root,
            outer_pad: written_back.then(|| self.begin_try()),
        });
        value
    }

    pub(super) fn write_back(&mut self, argument: InOutArgument) {
        self.builder.lent.truncate(argument.earlier);
        for PendingWrite { slot, value, root, outer_pad } in argument.writes.into_iter().rev() {
            let put_back = |this: &mut Self| {
                match slot {
                    Slot::Cell(cell) => this.run(RestoreCell { cell, src: value }),
                    Slot::Global(global) => this.run(RestoreGlobal { src: value, global }),
                    _ => this.set(slot, Operand::Variable(value), this.builder.body.class(value)),
                }
                this.keep(root);
            };
            match outer_pad {
                Some(outer) => self.end_try_finally(outer, put_back),
                None => put_back(self),
            }
        }
        argument.mark.into_iter().for_each(|mark| self.unmark_resource(mark));
        self.put_back(argument.fetched);
    }
}
