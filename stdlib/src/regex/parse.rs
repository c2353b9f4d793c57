//! Reads a pattern, in steps that pay for their work.
//!
//! The crate's translator cannot be stopped, and a short pattern of large classes can keep it busy
//! for seconds. So it is given only one leaf of the tree at a time, and the leaves are put together
//! here, with the constructors that it would use itself.

use lozenge_lang::stack;
use lozenge_lang::store::{Fault, Heap};
use regex_syntax::ast::{self, Ast, ClassSet, ClassSetBinaryOpKind, ClassSetItem, Flag, GroupKind};
use regex_syntax::hir::translate::TranslatorBuilder;
use regex_syntax::hir::{self, Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind};

/// Some steps take more than linear time, and this keeps each to milliseconds.
const MAX_PATTERN: usize = 16 * 1024;
/// The most ranges that the classes of a pattern may have together. `\w` has about 800.
const MAX_RANGES: usize = 1 << 20;
const FUEL_PER_BYTE: u64 = 100;
/// A property such as `\p{Age=15.0}` is the union of many tables.
const FUEL_PER_NAMED_VALUE: u64 = 4000;

pub enum Error {
    /// The pattern is wrong, which the script is told.
    Refused(String),
    /// A limit was spent.
    Fault(Fault),
}

impl Error {
    pub fn too_large() -> Error {
        Error::Refused("the pattern is too large once its repetitions are written out".to_owned())
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        Error::Fault(fault)
    }
}

pub fn parse(heap: &Heap, pattern: &str) -> Result<Hir, Error> {
    if pattern.len() > MAX_PATTERN {
        return Err(Error::Refused(format!("a pattern may have at most {MAX_PATTERN} bytes")));
    }
    heap.meter.charge(FUEL_PER_BYTE * pattern.len() as u64)?;
    let tree = ast::parse::Parser::new().parse(pattern);
    let tree = tree.map_err(|error| Error::Refused(error.to_string()))?;
    let flags = Flags { unicode: true, ..Flags::default() };
    Translator { heap, pattern, flags, ranges: 0 }.expression(&tree)
}

#[derive(Clone, Copy, Default)]
struct Flags {
    ignores_case: bool,
    multi_line: bool,
    dot_matches_new_line: bool,
    swaps_greed: bool,
    unicode: bool,
    crlf: bool,
}

impl Flags {
    fn set(&mut self, written: &ast::Flags) {
        for (flag, state) in [
            (Flag::CaseInsensitive, &mut self.ignores_case),
            (Flag::MultiLine, &mut self.multi_line),
            (Flag::DotMatchesNewLine, &mut self.dot_matches_new_line),
            (Flag::SwapGreed, &mut self.swaps_greed),
            (Flag::Unicode, &mut self.unicode),
            (Flag::CRLF, &mut self.crlf),
        ] {
            *state = written.flag_state(flag).unwrap_or(*state);
        }
    }
}

struct Translator<'a> {
    heap: &'a Heap,
    pattern: &'a str,
    flags: Flags,
    /// How many ranges the classes so far hold.
    ranges: usize,
}

impl Translator<'_> {
    /// The parser has bounded the depth.
    fn expression(&mut self, tree: &Ast) -> Result<Hir, Error> {
        stack::grow(|| match tree {
            Ast::Flags(set) => {
                self.flags.set(&set.flags);
                Ok(Hir::empty())
            }
            Ast::Group(group) => self.group(group),
            Ast::Repetition(repetition) => self.repetition(repetition),
            Ast::Concat(parts) => self.join(&parts.asts, Hir::concat),
            Ast::Alternation(branches) => self.join(&branches.asts, Hir::alternation),
            Ast::ClassPerl(_) if self.flags.unicode => self.keep(self.table(tree)?),
            Ast::ClassUnicode(class) if self.flags.unicode => self.keep(self.property(class)?),
            Ast::ClassBracketed(class) if self.flags.unicode => self.keep(self.bracketed(class)?),
            _ => self.leaf(tree, self.flags.ignores_case),
        })
    }

    /// Joining takes nested parts apart again, so it pays for all the parts that it ends up with.
    fn join(&mut self, trees: &[Ast], join: fn(Vec<Hir>) -> Hir) -> Result<Hir, Error> {
        let joined =
            join(trees.iter().map(|tree| self.expression(tree)).collect::<Result<_, _>>()?);
        self.heap.meter.charge(2 * joined.kind().subs().len() as u64)?;
        Ok(joined)
    }

    fn group(&mut self, group: &ast::Group) -> Result<Hir, Error> {
        let outer = self.flags;
        group.flags().into_iter().for_each(|flags| self.flags.set(flags));
        let sub = self.expression(&group.ast)?;
        self.flags = outer;
        let (index, name) = match &group.kind {
            GroupKind::NonCapturing(_) => return Ok(sub),
            GroupKind::CaptureIndex(index) => (*index, None),
            GroupKind::CaptureName { name, .. } => (name.index, Some(name.name.as_str().into())),
        };
        Ok(Hir::capture(hir::Capture { index, name, sub: Box::new(sub) }))
    }

    fn repetition(&mut self, repetition: &ast::Repetition) -> Result<Hir, Error> {
        use ast::{RepetitionKind::*, RepetitionRange::*};
        let (min, max) = match repetition.op.kind {
            ZeroOrOne => (0, Some(1)),
            ZeroOrMore => (0, None),
            OneOrMore => (1, None),
            Range(Exactly(count)) => (count, Some(count)),
            Range(AtLeast(min)) => (min, None),
            Range(Bounded(min, max)) => (min, Some(max)),
        };
        let sub = Box::new(self.expression(&repetition.ast)?);
        let greedy = repetition.greedy != self.flags.swaps_greed;
        Ok(Hir::repetition(hir::Repetition { min, max, greedy, sub }))
    }

    fn leaf(&self, tree: &Ast, ignores_case: bool) -> Result<Hir, Error> {
        let mut translator = TranslatorBuilder::new()
            .case_insensitive(ignores_case)
            .multi_line(self.flags.multi_line)
            .dot_matches_new_line(self.flags.dot_matches_new_line)
            .unicode(self.flags.unicode)
            .crlf(self.flags.crlf)
            .build();
        translator.translate(self.pattern, tree).map_err(|error| Error::Refused(error.to_string()))
    }

    fn keep(&mut self, class: ClassUnicode) -> Result<Hir, Error> {
        self.ranges += class.ranges().len();
        if self.ranges > MAX_RANGES {
            return Err(Error::too_large());
        }
        self.heap.ensure(self.ranges * size_of::<ClassUnicodeRange>())?;
        // Operations on a class leave it with spare capacity, which a copy does not have.
        Ok(Hir::class(Class::Unicode(ClassUnicode::new(class.iter().copied()))))
    }

    /// The characters of a class that has a name, without their other cases.
    fn table(&self, tree: &Ast) -> Result<ClassUnicode, Error> {
        let class = match self.leaf(tree, false)?.into_kind() {
            HirKind::Class(Class::Unicode(class)) => class,
            HirKind::Literal(only) => {
                let text = String::from_utf8_lossy(&only.0);
                ClassUnicode::new(text.chars().map(|c| ClassUnicodeRange::new(c, c)))
            }
            _ => ClassUnicode::empty(),
        };
        self.pay_for(&class).map(|()| class)
    }

    fn property(&self, written: &ast::ClassUnicode) -> Result<ClassUnicode, Error> {
        if matches!(written.kind, ast::ClassUnicodeKind::NamedValue { .. }) {
            self.heap.meter.charge(FUEL_PER_NAMED_VALUE)?;
        }
        let negated = written.negated != written.is_negated();
        let positive = Ast::class_unicode(ast::ClassUnicode { negated, ..written.clone() });
        self.fold_and_negate(self.table(&positive)?, written.is_negated())
    }

    fn bracketed(&self, written: &ast::ClassBracketed) -> Result<ClassUnicode, Error> {
        self.fold_and_negate(self.set(&written.kind)?, written.negated)
    }

    fn set(&self, set: &ClassSet) -> Result<ClassUnicode, Error> {
        let operation = match set {
            ClassSet::Item(item) => return stack::grow(|| self.item(item)),
            ClassSet::BinaryOp(operation) => operation,
        };
        let side = |set| self.fold_and_negate(stack::grow(|| self.set(set))?, false);
        let (mut left, right) = (side(&operation.lhs)?, side(&operation.rhs)?);
        self.pay_for(&left).and(self.pay_for(&right))?;
        match operation.kind {
            ClassSetBinaryOpKind::Intersection => left.intersect(&right),
            ClassSetBinaryOpKind::Difference => left.difference(&right),
            ClassSetBinaryOpKind::SymmetricDifference => left.symmetric_difference(&right),
        }
        Ok(left)
    }

    fn item(&self, item: &ClassSetItem) -> Result<ClassUnicode, Error> {
        let range = |start, end| Ok(ClassUnicode::new([ClassUnicodeRange::new(start, end)]));
        match item {
            ClassSetItem::Empty(_) => Ok(ClassUnicode::empty()),
            ClassSetItem::Literal(literal) => range(literal.c, literal.c),
            ClassSetItem::Range(written) => range(written.start.c, written.end.c),
            ClassSetItem::Ascii(written) => {
                let positive = ast::ClassAscii { negated: false, ..written.clone() };
                let kind = ClassSet::Item(ClassSetItem::Ascii(positive));
                let alone = ast::ClassBracketed { span: written.span, negated: false, kind };
                self.fold_and_negate(self.table(&Ast::class_bracketed(alone))?, written.negated)
            }
            ClassSetItem::Unicode(written) => self.property(written),
            ClassSetItem::Perl(written) => self.table(&Ast::class_perl(written.clone())),
            ClassSetItem::Bracketed(written) => self.bracketed(written),
            ClassSetItem::Union(union) => {
                union.items.iter().try_fold(ClassUnicode::empty(), |mut class, item| {
                    class.union(&self.item(item)?);
                    self.pay_for(&class).map(|()| class)
                })
            }
        }
    }

    fn fold_and_negate(
        &self,
        mut class: ClassUnicode,
        negated: bool,
    ) -> Result<ClassUnicode, Error> {
        if self.flags.ignores_case {
            class = self.fold(&class)?;
        }
        if negated {
            self.pay_for(&class)?;
            class.negate();
        }
        Ok(class)
    }

    /// Adds the other cases of each character. The crate looks up every character of a range that
    /// has any cased one, so a wide range is cut into pieces, most of which have none.
    fn fold(&self, class: &ClassUnicode) -> Result<ClassUnicode, Error> {
        const PIECE: u32 = 512;
        /// No more characters than this lie in pieces that have a cased one.
        const MOST_LOOKED_UP: usize = 16 * 1024;
        let characters: usize = class.iter().map(ClassUnicodeRange::len).sum();
        self.heap
            .meter
            .charge((2 * class.ranges().len() + characters.min(MOST_LOOKED_UP) / 2) as u64)?;
        let mut ranges = class.ranges().to_vec();
        for range in class.iter() {
            let (start, end) = (u32::from(range.start()), u32::from(range.end()));
            for first in (start / PIECE..=end / PIECE).map(|piece| piece * PIECE) {
                let bounds = [first.max(start), (first + PIECE - 1).min(end)].map(char::from_u32);
                // A piece holds only surrogates, or none.
                let [Some(first), Some(last)] = bounds else { continue };
                let mut piece = ClassUnicode::new([ClassUnicodeRange::new(first, last)]);
                piece.case_fold_simple();
                ranges.extend(piece.ranges());
            }
        }
        Ok(ClassUnicode::new(ranges))
    }

    /// Pays for one pass over a class.
    fn pay_for(&self, class: &ClassUnicode) -> Result<(), Error> {
        Ok(self.heap.meter.charge(class.ranges().len() as u64 / 8)?)
    }
}
