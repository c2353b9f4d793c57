//! Exhaustiveness checking, by Maranget's usefulness algorithm over a matrix of patterns. A `match`
//! is exhaustive if one more wildcard arm would be useless. Otherwise the search yields a witness:
//! a value that no arm matches.
//!
//! Each step looks at the first column. If its patterns leave out some constructor, only the rows
//! with a wildcard there can cover that (the default matrix). Otherwise the matrix is specialised
//! for each constructor in turn. The search can take exponential time, so it is charged to the
//! checker's work budget.

use super::Checker;
use crate::diagnostic::{Code, Diagnostic, shortened};
use crate::hir::{
    Arm, ExprId, Literal, PatternId, PatternKind, Program, Shape, Ty, TyKind, VariantId,
};
use crate::source::Span;
use crate::stack::grow;

/// One row of the matrix, stored in reverse so that the first column is the last element. `None` is
/// a wildcard.
type Row = Vec<Option<PatternId>>;

#[derive(Clone, Copy)]
enum Constructor {
    Tuple(usize),
    Variant(VariantId),
    Bool(bool),
    /// A run of integers, named by its first. Each pattern matches either all of the run or none of
    /// it.
    Int(i64),
    /// Lists of this length, and with `open` all longer ones too.
    List {
        length: usize,
        open: bool,
    },
}

/// What the first column says about its type's constructors.
enum Column {
    /// Every constructor has to be searched.
    Split(Vec<Constructor>),
    /// No pattern names this constructor. `None` stands for a value that is shown as `_`, such as
    /// an integer or a string that no literal matches.
    Missing(Option<Constructor>),
}

impl Checker<'_> {
    pub(super) fn require_exhaustive(&mut self, scrutinee: ExprId, arms: &[Arm], span: Span) {
        let ty = self.ty(scrutinee);
        let is_empty = matches!(self.program[ty], TyKind::Adt(adt, _) if self.program[adt].variants.is_empty());
        if is_empty || ty == Ty::ERROR || ty == Ty::NEVER {
            return;
        }
        let rows = arms
            .iter()
            .filter(|arm| arm.guard.is_none())
            .map(|arm| vec![Some(arm.pattern)])
            .collect();
        self.budget.span = span;
        if let Some(missing) = self.uncovered(rows, 1).and_then(|mut parts| parts.pop()) {
            let message = match &*missing {
                "_" => "this `match` does not cover every value".to_owned(),
                _ => format!("this `match` does not cover `{missing}`"),
            };
            let mut diagnostic = Diagnostic::error(Code::Pattern, span, message)
                .with_help(format!("add the arm `{missing} => ..`"));
            if let TyKind::Adt(adt, _) = self.program[ty]
                && self.program[adt].is_open
            {
                let name = &self.program[adt].name;
                diagnostic = diagnostic.with_note(format!("the host may add variants to `{name}`"));
            }
            if arms.iter().any(|arm| arm.guard.is_some()) {
                diagnostic = diagnostic
                    .with_note("an arm with a guard does not count, since the guard may fail");
            }
            self.report(diagnostic);
        }
    }

    pub(super) fn require_irrefutable(&mut self, pattern: PatternId, help: &str) {
        if matches!(self.program[pattern].kind, PatternKind::Bind { inner: None, .. })
            || self.shallow(self.program[pattern].ty) == Ty::ERROR
        {
            return;
        }
        if let Some(missing) =
            self.uncovered(vec![vec![Some(pattern)]], 1).and_then(|mut parts| parts.pop())
        {
            let what =
                if missing == "_" { "every value".to_owned() } else { format!("`{missing}`") };
            let diagnostic = Diagnostic::error(
                Code::Pattern,
                self.program[pattern].span,
                format!("this pattern does not match {what}"),
            );
            self.report(diagnostic.with_help(help));
        }
    }

    /// A witness that no row matches: one pattern for each of the `width` columns, in reverse
    /// order. `None` means that the rows are exhaustive.
    fn uncovered(&mut self, rows: Vec<Row>, width: usize) -> Option<Vec<String>> {
        if rows.is_empty() {
            return Some(vec!["_".to_owned(); width]);
        }
        let rows = self.expand(rows);
        let bytes = matrix_bytes(rows.len(), width);
        let witness = self.hold(bytes).then(|| self.search(rows, width));
        self.release(bytes);
        witness?
    }

    fn search(&mut self, rows: Vec<Row>, width: usize) -> Option<Vec<String>> {
        if !self.work(rows.len() * (1 + width / 8))
            || rows.iter().any(|row| row.iter().all(Option::is_none))
        {
            return None;
        }
        let heads: Vec<&PatternKind> =
            rows.iter().filter_map(|row| Some(&self.program[(*row.last()?)?].kind)).collect();
        match column(&self.program, &heads) {
            Column::Split(constructors) => self.split(&rows, &constructors, width),
            Column::Missing(constructor) => {
                let rest = rows
                    .into_iter()
                    .filter_map(|mut row| row.pop()?.is_none().then_some(row))
                    .collect();
                let mut values = grow(|| self.uncovered(rest, width - 1))?;
                let wildcards =
                    |constructor| vec!["_".to_owned(); arity(&self.program, constructor)];
                values.push(constructor.map_or("_".to_owned(), |missing| {
                    describe(&self.program, missing, &wildcards(missing))
                }));
                Some(values)
            }
        }
    }

    fn split(
        &mut self,
        rows: &[Row],
        constructors: &[Constructor],
        width: usize,
    ) -> Option<Vec<String>> {
        // Sorting the rows by variant first keeps a match on a large enum linear.
        let mut by_tag = vec![Vec::new(); constructors.len()];
        let mut others = Vec::new();
        for row in rows {
            match row.last().copied().flatten().map(|head| &self.program[head].kind) {
                Some(PatternKind::Variant { variant, .. }) => {
                    by_tag.get_mut(self.program[*variant].tag as usize)?.push(row)
                }
                _ => others.push(row),
            }
        }
        constructors.iter().zip(by_tag).find_map(|(&constructor, own)| {
            let arity = arity(&self.program, constructor);
            if !self.work(others.len() * (1 + arity / 8))
                || !self.could_hold(matrix_bytes(own.len() + others.len(), width + arity))
            {
                return None;
            }
            let rows = own
                .iter()
                .chain(&others)
                .filter_map(|row| specialize(&self.program, row, constructor))
                .collect();
            let mut values = grow(|| self.uncovered(rows, width - 1 + arity))?;
            let parts: Vec<String> = values.drain(width - 1..).rev().collect();
            values.push(describe(&self.program, constructor, &parts));
            Some(values)
        })
    }

    /// Removes bindings and expands or-patterns, so that the first column holds only wildcards and
    /// constructors.
    fn expand(&mut self, mut todo: Vec<Row>) -> Vec<Row> {
        let mut rows = Vec::new();
        while let Some(mut row) = todo.pop() {
            let Some(&Some(head)) = row.last() else {
                rows.push(row);
                continue;
            };
            let heads = match &self.program[head].kind {
                PatternKind::Wildcard => vec![None],
                PatternKind::Bind { inner, .. } => vec![*inner],
                PatternKind::Or(alternatives) => alternatives.iter().copied().map(Some).collect(),
                _ => {
                    rows.push(row);
                    continue;
                }
            };
            if !self.could_hold(matrix_bytes(rows.len() + todo.len() + heads.len(), row.len())) {
                break;
            }
            row.pop();
            todo.extend(heads.into_iter().map(|head| row.iter().copied().chain([head]).collect()));
        }
        rows
    }
}

/// What a search holds for a matrix of this size, with its own frames on the stack.
fn matrix_bytes(rows: usize, width: usize) -> usize {
    const FRAMES: usize = 1024;
    FRAMES + rows.saturating_mul(size_of::<Row>() + (width + 2) * size_of::<Option<PatternId>>())
}

fn column(program: &Program, heads: &[&PatternKind]) -> Column {
    match heads.first() {
        Some(PatternKind::Tuple(parts)) => Column::Split(vec![Constructor::Tuple(parts.len())]),
        Some(PatternKind::Literal(Literal::Bool(_))) => {
            let absent = |&value: &bool| {
                !heads.iter().any(|head| matches!(head, PatternKind::Literal(Literal::Bool(own)) if *own == value))
            };
            match [true, false].into_iter().find(absent) {
                Some(value) => Column::Missing(Some(Constructor::Bool(value))),
                None => Column::Split(vec![Constructor::Bool(true), Constructor::Bool(false)]),
            }
        }
        Some(PatternKind::Variant { variant, .. }) => {
            let all = &program[program[*variant].adt].variants;
            let named: foldhash::HashSet<VariantId> = (heads.iter())
                .filter_map(|head| {
                    if let PatternKind::Variant { variant, .. } = head {
                        Some(*variant)
                    } else {
                        None
                    }
                })
                .collect();
            match all.iter().find(|variant| !named.contains(variant)) {
                Some(&variant) => Column::Missing(Some(Constructor::Variant(variant))),
                None if program[program[*variant].adt].is_open => Column::Missing(None),
                None => Column::Split(all.iter().copied().map(Constructor::Variant).collect()),
            }
        }
        Some(PatternKind::List { .. }) => list_column(heads),
        Some(head) if head.interval().is_some() => {
            integer_column(heads.iter().filter_map(|head| head.interval()).collect())
        }
        _ => Column::Missing(None),
    }
}

fn integer_column(mut intervals: Vec<(i64, i64)>) -> Column {
    intervals.sort_unstable();
    let is_bounded =
        intervals[0].0 != i64::MIN || intervals.iter().all(|interval| interval.1 != i64::MAX);
    if is_bounded {
        return Column::Missing(None);
    }
    let mut starts: Vec<i64> = intervals
        .iter()
        .flat_map(|&(first, last)| [Some(first), last.checked_add(1)])
        .flatten()
        .collect();
    starts.sort_unstable();
    starts.dedup();
    Column::Split(starts.into_iter().map(Constructor::Int).collect())
}

/// Splits a column of list patterns by length. All lists that are longer than any pattern inspects
/// behave alike, so they form one constructor.
fn list_column(heads: &[&PatternKind]) -> Column {
    let (mut exact, mut front, mut back) = (0, 0, 0);
    for head in heads {
        match head {
            PatternKind::List { before, rest: None, .. } => exact = exact.max(before.len() + 1),
            PatternKind::List { before, after, .. } => {
                (front, back) = (front.max(before.len()), back.max(after.len()))
            }
            _ => {}
        }
    }
    let longest = exact.max(front + back);
    Column::Split(
        (0..=longest).map(|length| Constructor::List { length, open: length == longest }).collect(),
    )
}

fn arity(program: &Program, constructor: Constructor) -> usize {
    match constructor {
        Constructor::Tuple(length) | Constructor::List { length, .. } => length,
        Constructor::Variant(variant) => program[variant].fields.len(),
        Constructor::Bool(_) | Constructor::Int(_) => 0,
    }
}

/// Specialises a row for `constructor`: its first pattern is replaced with that pattern's parts.
/// Returns `None` if the pattern cannot match the constructor.
fn specialize(program: &Program, row: &Row, constructor: Constructor) -> Option<Row> {
    let (head, rest) = row.split_last()?;
    let mut parts = vec![None; arity(program, constructor)];
    let length = parts.len();
    let mut place = |at: usize, pattern: PatternId| {
        let matches_all = matches!(
            program[pattern].kind,
            PatternKind::Wildcard | PatternKind::Bind { inner: None, .. }
        );
        if let Some(part) = parts.get_mut(at).filter(|_| !matches_all) {
            *part = Some(pattern);
        }
    };
    match (head.map(|head| &program[head].kind), constructor) {
        (None, _) => {}
        (Some(PatternKind::Tuple(own)), _) => {
            own.iter().enumerate().for_each(|(at, &part)| place(at, part))
        }
        (Some(PatternKind::Variant { fields, .. }), _) => {
            fields.iter().for_each(|&(at, part)| place(at as usize, part))
        }
        (Some(PatternKind::Literal(Literal::Bool(own))), Constructor::Bool(value))
            if *own == value => {}
        (Some(PatternKind::List { before, rest, after }), _) => {
            let gap = length
                .checked_sub(before.len() + after.len())
                .filter(|&gap| gap == 0 || rest.is_some())?;
            before.iter().enumerate().for_each(|(at, &part)| place(at, part));
            after.iter().enumerate().for_each(|(at, &part)| place(before.len() + gap + at, part));
        }
        (Some(own), Constructor::Int(value))
            if own.interval().is_some_and(|(first, last)| (first..=last).contains(&value)) => {}
        _ => return None,
    }
    Some(rest.iter().copied().chain(parts.into_iter().rev()).collect())
}

/// A pattern for the values made by `constructor` from `parts`.
fn describe(program: &Program, constructor: Constructor, parts: &[String]) -> String {
    let joined = parts.join(", ");
    let variant = match constructor {
        Constructor::Tuple(1) => return format!("({joined},)"),
        Constructor::Tuple(_) => return format!("({joined})"),
        Constructor::Bool(value) => return value.to_string(),
        Constructor::Int(value) => return value.to_string(),
        Constructor::List { open: false, .. } => return format!("[{joined}]"),
        Constructor::List { length: 0, .. } => return "[..]".to_owned(),
        Constructor::List { .. } => return format!("[{joined}, ..]"),
        Constructor::Variant(variant) => variant,
    };
    let (declared, adt) = (&program[variant], &program[program[variant].adt]);
    let is_bare = adt.is_struct || variant <= VariantId::ERR;
    let name = if is_bare {
        shortened(&declared.name).to_string()
    } else {
        format!("{}::{}", shortened(&adt.name), shortened(&declared.name))
    };
    match declared.shape {
        Shape::Unit => name,
        Shape::Tuple => format!("{name}({joined})"),
        Shape::Named => {
            let named = declared.fields.iter().zip(parts).filter(|(_, part)| *part != "_");
            let fields: String = named
                .map(|(field, part)| format!("{}: {part}, ", shortened(&field.name)))
                .collect();
            format!("{name} {{ {fields}.. }}")
        }
    }
}
