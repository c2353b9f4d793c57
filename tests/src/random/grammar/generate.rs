//! Expands the grammar into one program. The same seed gives the same program.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::function::Signature;
use super::rules::{Part, RULES, Rule};
use super::scope::{Kind, Path, Variable, palette};
use super::types::{Letters, Type};

/// How deep expressions nest in a statement of the top level.
pub(super) const DEPTH: u32 = 3;
/// How many rules are tried for one hole.
const ATTEMPTS: usize = 8;

pub(super) struct Generator {
    pub rng: Rng,
    names: u32,
    /// The types that this program is about, with their parts. Few types make for many aliases.
    pub palette: Vec<Type>,
    pub variables: Vec<Variable>,
    pub functions: Vec<Signature>,
    pub context: Context,
}

/// What the text around a hole allows.
#[derive(Clone, Default)]
pub(super) struct Context {
    pub result: Option<Type>,
    pub in_loop: bool,
    pub at_top_level: bool,
}

/// One template, while it is being filled.
#[derive(Default)]
struct Expansion {
    text: String,
    letters: Letters,
    /// By the name of the hole that declared it.
    declared: BTreeMap<&'static str, Variable>,
    not_yet_in_scope: Vec<Variable>,
    /// How many variables were in scope before it.
    outer: usize,
    /// Its names enter the scope after it, and not as soon as a body begins.
    is_let: bool,
}

impl Generator {
    pub fn new(seed: u64) -> Generator {
        let mut rng = Rng::with_seed(seed);
        let palette = palette(&mut rng);
        let context = Context { at_top_level: rng.u32(0..3) > 0, ..Context::default() };
        let (variables, functions) = Default::default();
        Generator { rng, names: 0, palette, variables, functions, context }
    }

    pub fn program(&mut self) -> String {
        let (mut text, at_top_level) = (String::new(), self.context.at_top_level);
        // State for the rest to share and to store things in.
        let declarations = RULES.iter().filter(|rule| rule.declares).take(2).collect::<Vec<_>>();
        for _ in 0..self.rng.u32(2..=5) {
            let rule = self.pick(&declarations).copied();
            text.extend(rule.and_then(|rule| self.expand(rule, Letters::new(), 1)).map(line));
        }
        for _ in 0..self.rng.u32(3..=10) {
            text += &self.statement(DEPTH);
        }
        text.extend(self.variables.iter().map(|it| format!("print({});\n", it.digest())));
        if at_top_level { text } else { format!("fn main() {{\n{text}}}\n") }
    }

    pub fn new_name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(0..100) < percent
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        self.rng.choice(items)
    }

    /// Favours the last items, which are the names of the innermost scope.
    pub fn pick_recent<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        let recent = if self.rng.bool() { items.len().saturating_sub(3) } else { 0 };
        self.pick(&items[recent..])
    }

    pub fn statement(&mut self, depth: u32) -> String {
        self.by_rule(&Type::parse("Statement"), depth).map(line).unwrap_or_default()
    }

    /// Statements whose names stay in scope.
    pub fn block(&mut self, depth: u32) -> String {
        let statements = (0..self.rng.u32(1..=1 + depth)).map(|_| self.statement(depth));
        format!("\n{}", statements.collect::<String>())
    }

    pub fn expression(&mut self, ty: &Type, depth: u32) -> String {
        let reads = self.chance(if depth == 0 { 85 } else { 40 });
        let read = reads.then(|| self.path(ty, &mut Letters::new(), |_| true)).flatten();
        let built = read.or_else(|| (depth > 0).then(|| self.by_rule(ty, depth)).flatten());
        built.unwrap_or_else(|| if ty.head == "Int" { self.integer() } else { ty.literal() })
    }

    fn integer(&mut self) -> String {
        match self.rng.u32(0..200) {
            0 => i64::MAX.to_string(),
            1 => (1i64 << 32).to_string(),
            2..10 => format!("(-{})", self.rng.u32(1..9)),
            10..16 => self.rng.u32(100..70_000).to_string(),
            _ => self.rng.u32(0..6).to_string(),
        }
    }

    fn by_rule(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let is_statement = ty.head == "Statement";
        let candidates =
            RULES.iter().filter(|rule| (rule.result.head == "Statement") == is_statement);
        let candidates: Vec<(&Rule, Letters)> = candidates
            .filter(|rule| rule.result.head.len() == 1 || rule.result.head == ty.head)
            .filter_map(|rule| {
                let mut letters = Letters::new();
                rule.result.matches(ty, &mut letters).then_some((rule, letters))
            })
            .collect();
        let total: u32 = candidates.iter().map(|(rule, _)| rule.weight).sum();
        (0..ATTEMPTS).find_map(|_| {
            let mut left = self.rng.u32(0..total);
            let (rule, letters) = candidates.iter().find(|(rule, _)| {
                left.checked_sub(rule.weight).map(|rest| left = rest).is_none()
            })?;
            self.expand(rule, letters.clone(), depth)
        })
    }

    fn expand(&mut self, rule: &'static Rule, letters: Letters, depth: u32) -> Option<String> {
        let (outer, functions, context) =
            (self.variables.len(), self.functions.len(), self.context.clone());
        let mut expansion =
            Expansion { letters, outer, is_let: rule.declares, ..Expansion::default() };
        let filled = rule.parts.iter().try_for_each(|part| match part {
            Part::Text(text) => {
                self.pass(text, &mut expansion);
                Some(())
            }
            Part::Hole(hole, ty) => self.fill(hole, ty.as_ref(), depth, &mut expansion),
        });
        self.context = context;
        self.variables.append(&mut expansion.not_yet_in_scope);
        if filled.is_none() || !rule.declares {
            self.variables.truncate(outer);
            self.functions.truncate(functions);
        }
        filled.map(|()| expansion.text)
    }

    fn pass(&mut self, text: &str, expansion: &mut Expansion) {
        if !expansion.is_let && text.contains([';', '{', '|', '>']) {
            self.variables.append(&mut expansion.not_yet_in_scope);
        }
        if text.contains('|') {
            self.context = Context::default();
        }
        self.context.at_top_level &= !text.contains('{');
        expansion.text += text;
    }

    fn fill(
        &mut self,
        hole: &'static str,
        ty: Option<&Type>,
        depth: u32,
        expansion: &mut Expansion,
    ) -> Option<()> {
        let Expansion { text, letters, declared, not_yet_in_scope, outer, .. } = expansion;
        let inner = depth.saturating_sub(1);
        match (hole, ty) {
            ("", Some(ty)) => {
                let ty = self.resolve(ty, letters)?;
                text.push_str(&self.expression(&ty, inner));
            }
            ("of", Some(ty)) => {
                let ty = self.in_palette(ty, letters)?;
                text.push_str(&self.expression(&ty, inner));
            }
            ("name", Some(ty)) => text.push_str(&self.path(ty, letters, |path| path.is_whole)?),
            ("own", Some(ty)) => text.push_str(&self.path(ty, letters, Path::may_be_owned)?),
            ("read", Some(ty)) => text.push_str(&self.path(ty, letters, |_| true)?),
            ("place", Some(ty)) => text.push_str(&self.path(ty, letters, |path| path.is_place)?),
            ("call", Some(ty)) => text.push_str(&self.call(ty, letters, inner)?),
            ("type", Some(ty)) => {
                text.push_str(&self.resolve(ty, letters)?.spell(&mut String::new))
            }
            ("x" | "y" | "z" | "m" | "lent", Some(ty)) => {
                let kind = match hole {
                    "m" => Kind::Mutable,
                    "lent" => Kind::Lent,
                    _ => Kind::Fixed,
                };
                let variable =
                    Variable { name: self.new_name(), ty: self.resolve(ty, letters)?, kind };
                text.extend([if kind == Kind::Mutable { "mut " } else { "" }, &variable.name]);
                not_yet_in_scope.push(variable.clone());
                declared.insert(hole, variable);
            }
            ("x" | "y" | "z" | "m" | "lent", None) => text.push_str(&declared[hole].name),
            ("end", None) => self.variables.truncate(*outer),
            ("statement" | "block", None) if depth == 0 => return None,
            ("statement", None) => text.push_str(&self.nested(|this| this.statement(inner))),
            ("block", None) => text.push_str(&self.nested(|this| this.block(inner))),
            ("function", None) if depth < 2 => return None,
            ("function", None) => text.push_str(&self.function(inner)),
            ("qualifier", None) => text.push_str(&self.qualifier(false)),
            ("parameter", None) => text.push_str(&self.qualifier(true)),
            ("result", None) => {
                text.push_str(&self.expression(&self.context.result.clone()?, inner))
            }
            ("digest", None) => text.push_str(&self.pick_recent(&self.variables.clone())?.digest()),
            ("loop", None) => self.context.in_loop = true,
            ("looping", None) => self.context.in_loop.then_some(())?,
            ("int", None) => text.push_str(&self.integer()),
            ("divisor", None) => {
                text.push_str(self.pick(&["2", "3", "4", "7", "10", "64", "(-3)", "(-1)"])?)
            }
            ("key", None) => text.push_str(self.pick(&[
                "\"a\"",
                "\"b\"",
                "\"a key too long to sit inside its slot\"",
            ])?),
            _ => panic!("the grammar has an unknown hole, `{hole}`"),
        }
        Some(())
    }

    /// Generates text whose names end with it.
    pub fn nested<R>(&mut self, generate: impl FnOnce(&mut Self) -> R) -> R {
        let (variables, functions, context) =
            (self.variables.len(), self.functions.len(), self.context.clone());
        self.context.at_top_level = false;
        let generated = generate(self);
        self.variables.truncate(variables);
        self.functions.truncate(functions);
        self.context = context;
        generated
    }
}

fn line(text: String) -> String {
    text + "\n"
}
