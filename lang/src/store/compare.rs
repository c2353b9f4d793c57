//! Equality and order of plain data.
//!
//! Values are compared part by part, as Rust's derived traits do. Maps and sets are equal whatever
//! their order, and are ordered as if their keys were sorted.

use std::cmp::Ordering::{self, Equal, Less};

use smallvec::SmallVec;

use super::object::wrong_kind;
use super::{Contents, Fault, Heap, Map, Meter, Object, Opaque, Type, Word};
use crate::diagnostic::Code;

/// Ordering two maps sorts their keys, which nests one comparison in another on the Rust stack.
/// This bounds how deeply the keys of maps may hold maps.
const MAX_NESTED_KEYS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// Only whether the result is `Equal` counts.
    Equality,
    /// A NaN is unordered.
    Partial,
    Total,
}

/// Two containers whose parts are being compared.
struct Level {
    left: Word,
    right: Word,
    /// Without a type, scalars are compared as integers.
    ty: Option<Type>,
    next: usize,
    /// For maps that are being ordered, the positions of each, sorted by key.
    sorted: Option<Box<[Vec<usize>; 2]>>,
}

/// What comparing the next parts of a level needs.
enum Step {
    Parts(Word, Word, Option<Type>),
    Verdict(Option<Ordering>),
}

struct Comparison<'h> {
    heap: &'h Heap,
    mode: Mode,
    nesting: usize,
    levels: SmallVec<[Level; 2]>,
}

impl Heap {
    /// `left == right`.
    #[inline]
    pub fn equal(&self, left: Word, right: Word, ty: &Type) -> Result<bool, Fault> {
        match ty {
            Type::Float => Ok(left.as_float() == right.as_float()),
            Type::String => self.equal_strings(left, right),
            _ if !left.is_key() || !right.is_key() => Ok(left == right),
            _ => Ok(self.walk(Mode::Equality, 0, left, right, Some(ty))? == Some(Equal)),
        }
    }

    /// The order for `<` and its kin. There is none if a NaN decides.
    pub fn compare(&self, left: Word, right: Word, ty: &Type) -> Result<Option<Ordering>, Fault> {
        self.walk(Mode::Partial, 0, left, right, Some(ty))
    }

    /// The order for sorting, in which floats have their total order.
    #[inline]
    pub fn total_order(&self, left: Word, right: Word, ty: &Type) -> Result<Ordering, Fault> {
        match ty {
            Type::Int => Ok(left.as_int().cmp(&right.as_int())),
            Type::String => self.compare_strings(left, right),
            _ => Ok(self.walk(Mode::Total, 0, left, right, Some(ty))?.unwrap_or(Equal)),
        }
    }

    /// Whether two values of one type are the same key of a map.
    pub fn same(&self, left: Word, right: Word) -> Result<bool, Fault> {
        Ok(self.walk(Mode::Equality, 0, left, right, None)? == Some(Equal))
    }

    #[inline]
    pub fn equal_strings(&self, left: Word, right: Word) -> Result<bool, Fault> {
        self.equal_bytes(self.str(left).as_bytes(), self.str(right).as_bytes())
    }

    #[inline]
    pub fn compare_strings(&self, left: Word, right: Word) -> Result<Ordering, Fault> {
        self.compare_bytes(self.str(left).as_bytes(), self.str(right).as_bytes())
    }

    #[inline(always)]
    pub fn equal_bytes(&self, left: &[u8], right: &[u8]) -> Result<bool, Fault> {
        if left.len() != right.len() || left.len() < 32 {
            return Ok(left == right);
        }
        self.compare_bytes(left, right).map(Ordering::is_eq)
    }

    #[inline]
    fn compare_bytes(&self, left: &[u8], right: &[u8]) -> Result<Ordering, Fault> {
        if left.len() <= Meter::CHUNK {
            return self.meter.charge_bytes(left.len().min(right.len())).map(|()| left.cmp(right));
        }
        for (left, right) in left.chunks(Meter::CHUNK).zip(right.chunks(Meter::CHUNK)) {
            self.meter.charge_bytes(left.len().min(right.len()))?;
            match left.cmp(right) {
                Equal => {}
                order => return Ok(order),
            }
        }
        Ok(left.len().cmp(&right.len()))
    }

    fn walk(
        &self,
        mode: Mode,
        nesting: usize,
        left: Word,
        right: Word,
        ty: Option<&Type>,
    ) -> Result<Option<Ordering>, Fault> {
        if nesting > MAX_NESTED_KEYS {
            let message = format!("the keys of these maps hold maps over {MAX_NESTED_KEYS} deep");
            return Err(Fault::new(Code::Depth, message));
        }
        if let Some(order) = self.compare_flat(left, right, ty)? {
            return Ok(Some(order));
        }
        let mut comparison = Comparison { heap: self, mode, nesting, levels: SmallVec::new() };
        let mut verdict = comparison.enter(left, right, ty.cloned())?;
        while verdict == Some(Equal) && !comparison.levels.is_empty() {
            self.meter.charge(1)?;
            verdict = match comparison.step()? {
                Step::Parts(left, right, ty) => comparison.enter(left, right, ty)?,
                Step::Verdict(verdict) => verdict,
            };
        }
        Ok(verdict)
    }

    /// The order of two small records, if their tags, integers and strings settle it. Most keys of
    /// maps and of sorts are of this kind, and need no work list.
    #[inline]
    fn compare_flat(
        &self,
        left: Word,
        right: Word,
        ty: Option<&Type>,
    ) -> Result<Option<Ordering>, Fault> {
        let object = |value: Word| value.key().map(|key| self.object(key));
        let (
            Some(a @ &Object::Small { len, tag, .. }),
            Some(b @ &Object::Small { tag: other, .. }),
        ) = (object(left), object(right))
        else {
            return Ok(None);
        };
        let mut order = tag.cmp(&other);
        for index in 0..len.into() {
            if order != Equal {
                break;
            }
            let (x, y) = (a.field(index), b.field(index));
            let is_float =
                || matches!(ty.and_then(|ty| ty.shallow_field(tag, index)), Some(Type::Float));
            order = match (object(x), object(y)) {
                (None, None) if !is_float() => x.as_int().cmp(&y.as_int()),
                (Some(Object::Text(x)), Some(Object::Text(y))) => {
                    self.compare_bytes(x.as_bytes(), y.as_bytes())?
                }
                _ => return Ok(None),
            };
        }
        Ok(Some(order))
    }

    /// Sorts `items` stably by a comparison that may fail. It pays for each comparison, and never
    /// panics, even if the order is inconsistent. After a failure `items` is in some other order.
    pub fn sort_by<T: Copy>(
        &self,
        items: &mut [T],
        mut order: impl FnMut(T, T) -> Result<Ordering, Fault>,
    ) -> Result<(), Fault> {
        let mut spare = Vec::new();
        let mut width = 1;
        while width < items.len() {
            for run in items.chunks_mut(2 * width).filter(|run| run.len() > width) {
                self.meter.charge(1)?;
                match (order(run[width], run[width - 1])?, width) {
                    (Less, 1) => run.swap(0, 1),
                    (Less, _) => {
                        spare.clear();
                        self.write_slice(&mut spare, &run[..width])?;
                        merge(run, &spare, |a, b| self.meter.charge(1).and_then(|()| order(a, b)))?;
                    }
                    _ => {}
                }
            }
            width *= 2;
        }
        Ok(())
    }
}

/// Merges the two sorted parts of `run`, the first of which has been copied to `first`.
fn merge<T: Copy>(
    run: &mut [T],
    mut first: &[T],
    mut order: impl FnMut(T, T) -> Result<Ordering, Fault>,
) -> Result<(), Fault> {
    let (mut second, mut result) = (first.len(), Ok(()));
    while !first.is_empty() && second < run.len() {
        let out = second - first.len();
        match order(run[second], first[0]) {
            Ok(Less) => (run[out], second) = (run[second], second + 1),
            Ok(_) => (run[out], first) = (first[0], &first[1..]),
            Err(fault) => {
                result = Err(fault);
                break;
            }
        }
    }
    run[second - first.len()..second].copy_from_slice(first);
    result
}

impl Comparison<'_> {
    /// Compares two values without their parts, and pushes a level for the parts if there are any.
    #[inline]
    fn enter(
        &mut self,
        left: Word,
        right: Word,
        ty: Option<Type>,
    ) -> Result<Option<Ordering>, Fault> {
        if left.is_key() || right.is_key() {
            return self.enter_entries(left, right, ty);
        }
        Ok(match (ty, self.mode) {
            (Some(Type::Float), Mode::Total) => Some(left.as_float().total_cmp(&right.as_float())),
            (Some(Type::Float), _) => left.as_float().partial_cmp(&right.as_float()),
            _ => Some(left.as_int().cmp(&right.as_int())),
        })
    }

    fn enter_entries(
        &mut self,
        left: Word,
        right: Word,
        ty: Option<Type>,
    ) -> Result<Option<Ordering>, Fault> {
        let heap = self.heap;
        if left == right && (ty.is_none() || self.mode == Mode::Total) {
            return Ok(Some(Equal));
        }
        if !left.is_key() || !right.is_key() {
            return Ok(Some(heap.tag(left).cmp(&heap.tag(right))));
        }
        // Reading two entries may miss the processor's cache twice.
        heap.meter.charge(1)?;
        let equality = self.mode == Mode::Equality;
        let mut sorted = None;
        if equality && heap.is_collection(left) && heap.length(left) != heap.length(right) {
            return Ok(None);
        }
        match (heap.contents(left.as_key()), heap.contents(right.as_key())) {
            (Contents::Text(a), Contents::Text(b)) => {
                return heap.compare_bytes(a.as_bytes(), b.as_bytes()).map(Some);
            }
            (Contents::Bytes(a), Contents::Bytes(b)) => return heap.compare_bytes(a, b).map(Some),
            (Contents::Other(Object::Opaque(a)), Contents::Other(Object::Opaque(b))) => {
                return self.opaques(&**a, &**b, ty);
            }
            (Contents::Other(Object::Data { .. }), _) => {
                return self.enter_boxes(left, right, ty.is_some());
            }
            (Contents::Map(a), Contents::Map(b)) if !equality => {
                let key = ty.as_ref().map(|ty| ty.part(0, 0)).transpose()?;
                sorted = Some(Box::new([self.sorted(a, &key)?, self.sorted(b, &key)?]));
            }
            (Contents::List(_) | Contents::Map(_), _) => {}
            _ if heap.tag(left) != heap.tag(right) => {
                return Ok(Some(heap.tag(left).cmp(&heap.tag(right))));
            }
            _ => {}
        }
        heap.ensure_depth(self.levels.len())?;
        self.levels.push(Level { left, right, ty, next: 0, sorted });
        Ok(Some(Equal))
    }

    /// Fails where the host's type gives no answer that could be true: a sort needs every pair to
    /// have an order, and `<` needs the type to have one.
    fn opaques(
        &self,
        left: &dyn Opaque,
        right: &dyn Opaque,
        ty: Option<Type>,
    ) -> Result<Option<Ordering>, Fault> {
        self.heap.meter.charge_bytes(left.compared_bytes().min(right.compared_bytes()))?;
        let order = if self.mode == Mode::Equality { None } else { left.compare(right) };
        let order = order.or_else(|| left.equals(right).then_some(Equal));
        if order.is_some() || self.mode == Mode::Equality {
            return Ok(order);
        }
        let name = ty.map_or_else(|| "the host's type".into(), |ty| format!("`{ty}`"));
        let message = match (left.has_order() || right.has_order(), self.mode) {
            (true, Mode::Partial) => return Ok(None),
            (true, _) => format!("two values of {name} have no order between them"),
            (false, _) => format!("{name} has no order: compare or sort by a part of it"),
        };
        Err(Fault::new(Code::Host, message))
    }

    /// Values of different types are ordered by the names of the types.
    fn enter_boxes(
        &mut self,
        left: Word,
        right: Word,
        typed: bool,
    ) -> Result<Option<Ordering>, Fault> {
        let ((left, left_type), (right, right_type)) =
            (self.heap.data(left), self.heap.data(right));
        if self.heap.same_type(left_type, right_type)? {
            return self.enter(left, right, typed.then(|| left_type.clone()));
        }
        let [left, right] = [left_type, right_type].map(|ty| format!("{ty:#}"));
        self.heap.meter.charge_text(&left).and(self.heap.meter.charge_text(&right))?;
        Ok(Some(left.cmp(&right)).filter(|order| order.is_ne()))
    }

    fn sorted(&self, map: &Map, key: &Option<Type>) -> Result<Vec<usize>, Fault> {
        let mut positions = Vec::new();
        self.heap.grow(&mut positions, map.len())?;
        positions.extend(map.positions());
        self.heap.sort_by(&mut positions, |a, b| {
            let (a, b) = (map.key_at(a), map.key_at(b));
            Ok(self.heap.walk(Mode::Total, self.nesting + 1, a, b, key.as_ref())?.unwrap_or(Equal))
        })?;
        Ok(positions)
    }

    /// Advances the innermost level, and pops it when its parts are used up.
    fn step(&mut self) -> Result<Step, Fault> {
        let heap = self.heap;
        let Some(level) = self.levels.last_mut() else { return Ok(Step::Verdict(Some(Equal))) };
        let index = level.next;
        level.next += 1;
        let part =
            |tag, index| level.ty.as_ref().map(|ty| heap.part_type(ty, tag, index)).transpose();
        let (step, is_last) = match (heap.contents(level.left.as_key()), &level.sorted) {
            (Contents::List(a), _) => {
                let b = heap.list(level.right);
                match a.get(index).zip(b.get(index)) {
                    Some((x, y)) => {
                        (Step::Parts(x, y, part(0, 0)?), index + 1 == a.len().max(b.len()))
                    }
                    None => (Step::Verdict(Some(a.len().cmp(&b.len()))), true),
                }
            }
            (Contents::Map(a), Some(sorted)) => {
                let b = heap.map(level.right);
                match sorted[0].get(index / 2).zip(sorted[1].get(index / 2)) {
                    Some((&x, &y)) => {
                        (pair_step(a, x, b, y, index % 2, part(0, index % 2)?), false)
                    }
                    None => (Step::Verdict(Some(a.len().cmp(&b.len()))), true),
                }
            }
            (Contents::Map(a), None) => match heap.map_seek(a, index / 2)? {
                Some(x) => {
                    let (b, column) = (heap.map(level.right), index % 2);
                    let ty = if column == 0 { None } else { part(0, 1)? };
                    level.next = 2 * x + column + 1;
                    match partner(heap, self.nesting, a, x, b)? {
                        Some(y) => (pair_step(a, x, b, y, column, ty), false),
                        None => (Step::Verdict(None), true),
                    }
                }
                None => (Step::Verdict(Some(Equal)), true),
            },
            (Contents::Text(_) | Contents::Bytes(_), _) => wrong_kind("container"),
            (Contents::Other(object), _) => {
                let a = object.as_record().unwrap_or_else(|| wrong_kind("plain data"));
                let parts = Step::Parts(
                    a.field(index),
                    heap.field(level.right, index),
                    part(a.tag, index)?,
                );
                (parts, index + 1 == a.len())
            }
        };
        // Popping a level before its last parts are compared keeps the work list short for a linked
        // list.
        if is_last {
            self.levels.pop();
        }
        Ok(step)
    }
}

/// Compares the keys (column 0) or the values (column 1) of two pairs.
fn pair_step(a: &Map, x: usize, b: &Map, y: usize, column: usize, ty: Option<Type>) -> Step {
    match column {
        0 => Step::Parts(a.key_at(x), b.key_at(y), ty),
        _ => Step::Parts(a.value_at(x), b.value_at(y), ty),
    }
}

/// The one pair of `b` whose key can equal the key at `x` in `a`. The hash alone nearly always
/// identifies it.
fn partner(
    heap: &Heap,
    nesting: usize,
    a: &Map,
    x: usize,
    b: &Map,
) -> Result<Option<usize>, Fault> {
    let mut candidates = heap.candidates(b, a.digest_at(x)).peekable();
    while let Some(y) = candidates.next() {
        if candidates.peek().is_none()
            || heap.walk(Mode::Equality, nesting + 1, a.key_at(x), b.key_at(y), None)?
                == Some(Equal)
        {
            return Ok(Some(y));
        }
    }
    Ok(None)
}
