//! Writes programs about objects that link to each other: rings, functions that link, closures that
//! are stored in the objects which they use, and loans and moves among all those.
//!
//! The types are few, so that most values can come to share something. A template has `$T` for an
//! expression of the type with that letter, `%T` for a variable that can be changed, and `@` for
//! a few statements.

use fastrand::Rng;

use super::synthesis::ERASE;
use crate::case::Case;

/// Each node links to something from its birth, so that a probe can always take a step.
const PRELUDE: &str = "needs left: Gauge;
struct Node { n: Int, edges: List<Ref<Node>>, cell: Ref<Int> }
struct Subject { hooks: Ref<List<fn()>> }
struct Chain<T> { value: T, next: Ref<Option<Chain<T>>> }
struct Hooks { all: List<fn()> }
fn node(cell: Ref<Int>) -> Ref<Node> { let it = Ref(Node { n: 0, edges: [], cell }); it.edges.push(it); it }
fn chain<T>(value: T) -> Chain<T> { let it = Chain { value, next: Ref(None) }; *it.next = Some(it); it }
fn tell(subject: Subject) { (*subject.hooks)[0](); }
fn boxed<T>(value: T) -> Ref<T> { Ref(value) }
fn apart(a: Top^fresh, b: Top^fresh) {}
";

/// The letter of a type, its spelling, and the templates of its values. The first needs no name.
#[rustfmt::skip]
const TYPES: [(char, &str, &[&str]); 11] = [
    ('N', "Ref<Node>", &[
        "node(Ref(0))", "node($C)", "$N.edges[0]", "($M)()", "Ref(Node { n: 1, edges: [$N], cell: $C })",
        "Ref(Node { n: 2, ..*$N })", "boxed(*$N)", "[$N, $N][1]", "[$N].map(|it| it.edges[0])[0]",
    ]),
    ('S', "Subject", &[
        "(Subject { hooks: Ref([|| {}]) })", "(Subject { hooks: Ref([$F]) })", "(Subject { hooks: $R })",
    ]),
    ('F', "fn()", &[
        "(|| {})", "(|| {\n@})", "(move || {\n@})", "(*$S.hooks)[0]", "$H.all[0]", "(|| { $?; })",
        "({ let own = Ref(0); || apart(own, $?) })",
    ]),
    ('C', "Ref<Int>", &["Ref(0)", "$N.cell", "$L.value"]),
    ('L', "Chain<Ref<Int>>", &["chain(Ref(0))", "chain($C)", "(*$L.next).unwrap()"]),
    ('H', "Hooks", &["(Hooks { all: [|| {}] })", "(Hooks { all: [$F] })"]),
    ('R', "Ref<List<fn()>>", &["Ref([|| {}])", "Ref([$F])", "$S.hooks"]),
    ('M', "fn() -> Ref<Node>", &["(|| node(Ref(0)))", "(|| $N)"]),
    ('P', "fn(Ref<Node>)", &[
        "(|it: Ref<Node>| {})", "(|it: Ref<Node>| it.edges.insert(0, $N))",
        "(|it: Ref<Node>| $N.edges.insert(0, it))",
        "({ let own = Ref(0); |it: Ref<Node>| apart(own, it) })", "(|it: Ref<Node>| apart(it, $?))",
    ]),
    ('G', "Gauge", &["left", "$G.sub()"]),
    ('T', "Top", &["erase_(0)", "erase_($?)"]),
];

/// The types of new variables, parameters and results, each as often as it is listed.
const COMMON: &str = "NNNNSSSFFCCLHRMPGT";

const STATEMENTS: [&str; 28] = [
    "$N.edges.insert(0, $N);",
    "$N.edges = [$N];",
    "$N.cell = $C;",
    "*$N = *$N;",
    "$S.hooks.insert(0, $F);",
    "$S.hooks.insert(0, $F);",
    "$S.hooks.insert(0, || { $?; });",
    "$R.insert(0, $F);",
    "*$L.next = Some($L);",
    "{ let it = $S; it.hooks.insert(0, { let own = Ref(0); || apart(own, it) }); tell(it); };",
    "%H.all.insert(0, || { $?; });",
    "%H.all.insert(0, $F);",
    "%N = $N;",
    "%S = $S;",
    "%F = $F;",
    "($P)($N);",
    "tell($S);",
    "($F)();",
    "apart($?, $?);",
    "{ $N.n += 1; print($N.n); };",
    "$G.poke(1);",
    "mem::swap(&mut $N.edges, &mut $N.edges);",
    "mem::swap(&mut %N, &mut $N.edges[0]);",
    "$N.edges.sort_by_key(|it| *$C);",
    "par(|| { $N.n += 1; }, || {\n@});",
    "par(|| tell($S), || {\n@});",
    "for _ in 0..2 {\n@};",
    "{\n@};",
];

/// How deeply expressions and blocks nest.
const DEPTH: u32 = 3;

struct Variable {
    name: String,
    /// The letter of its type. `A` is the type parameter of the function around it.
    ty: char,
    is_mutable: bool,
}

struct Function {
    name: String,
    /// The letter of each parameter's type, and whether it is `&mut`.
    params: Vec<(char, bool)>,
    result: char,
}

struct Writer {
    rng: Rng,
    names: u32,
    variables: Vec<Variable>,
    functions: Vec<Function>,
}

/// The program for this seed.
pub fn generate(seed: u64) -> Case {
    let rng = Rng::with_seed(seed);
    let mut writer = Writer { rng, names: 0, variables: Vec::new(), functions: Vec::new() };
    let mut code: String = (0..3).map(|_| writer.binding(1)).collect();
    for _ in 0..writer.rng.u32(1..=2) {
        code += &writer.function(DEPTH);
    }
    for _ in 0..writer.rng.u32(2..=4) {
        code += &writer.statement(DEPTH);
    }
    if writer.chance(20) {
        code = format!("fn main() {{\n{code}}}\n");
    }
    Case::of_files(format!("{PRELUDE}{ERASE}{code}"), Vec::new())
}

fn spelling(ty: char) -> &'static str {
    TYPES.iter().find(|it| it.0 == ty).map_or("A", |it| it.1)
}

impl Writer {
    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(0..100) < percent
    }

    fn any_type(&mut self) -> char {
        char::from(COMMON.as_bytes()[self.rng.usize(..COMMON.len())])
    }

    fn new_name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn declare(&mut self, ty: char, is_mutable: bool) -> String {
        let name = self.new_name();
        self.variables.push(Variable { name: name.clone(), ty, is_mutable });
        name
    }

    /// Writes code whose names end with it.
    fn nested<R>(&mut self, write: impl FnOnce(&mut Self) -> R) -> R {
        let sizes = (self.variables.len(), self.functions.len());
        let written = write(self);
        self.variables.truncate(sizes.0);
        self.functions.truncate(sizes.1);
        written
    }

    /// A variable that passes the test. The innermost ones are favoured.
    fn variable(&mut self, admits: impl Fn(&Variable) -> bool) -> Option<String> {
        let found: Vec<&Variable> = self.variables.iter().filter(|it| admits(it)).collect();
        let first = if self.rng.bool() { found.len().saturating_sub(2) } else { 0 };
        self.rng.choice(&found[first..]).map(|it| it.name.clone())
    }

    fn expand(&mut self, template: &str, depth: u32) -> Option<String> {
        let (mut text, mut rest) = (String::new(), template.chars());
        while let Some(next) = rest.next() {
            match next {
                '$' => text += &self.expression(rest.next()?, depth),
                '%' => {
                    let ty = rest.next()?;
                    text += &self.variable(|it| it.ty == ty && it.is_mutable)?;
                }
                '@' => text += &self.nested(|this| this.statements(depth)),
                _ => text.push(next),
            }
        }
        Some(text)
    }

    /// An expression of the type. `?` stands for any type.
    fn expression(&mut self, ty: char, depth: u32) -> String {
        if (depth == 0 || ty == '?' || self.chance(60))
            && let Some(name) = self.variable(|it| it.ty == ty || ty == '?')
        {
            return if self.chance(2) { format!("(move {name})") } else { name };
        }
        let Some(&(.., templates)) = TYPES.iter().find(|it| it.0 == ty) else {
            return "Ref(0)".to_string();
        };
        let written = depth.checked_sub(1).and_then(|depth| match self.rng.u32(0..12) {
            0 => self.expand(&format!("(if true {{ ${ty} }} else {{ ${ty} }})"), depth),
            1 => Some(format!("({})", self.block(ty, depth))),
            2 => Some(self.loan(ty, depth)),
            3..5 => self.call(|it| it.result == ty, depth),
            _ => {
                let template = self.rng.choice(templates)?;
                self.expand(template, depth)
            }
        });
        written.unwrap_or_else(|| templates[0].to_string())
    }

    fn block(&mut self, ty: char, depth: u32) -> String {
        self.nested(|this| {
            format!("{{\n{}{} }}", this.statements(depth), this.expression(ty, depth))
        })
    }

    fn loan(&mut self, ty: char, depth: u32) -> String {
        self.nested(|this| {
            let (owner, lent) = (this.expression('G', 0), this.declare('G', false));
            format!("{owner}.lend(|{lent}| {}).unwrap()", this.block(ty, depth))
        })
    }

    fn call(&mut self, admits: impl Fn(&Function) -> bool, depth: u32) -> Option<String> {
        let found: Vec<&Function> = self.functions.iter().filter(|it| admits(it)).collect();
        let function = self.rng.choice(found)?;
        let argument = |&(ty, is_lent): &(char, bool)| match ty {
            'A' => "$?".to_string(),
            _ if is_lent => format!("&mut %{ty}"),
            _ => format!("${ty}"),
        };
        let arguments: Vec<String> = function.params.iter().map(argument).collect();
        let template = format!("{}({})", function.name, arguments.join(", "));
        self.expand(&template, depth)
    }

    fn statements(&mut self, depth: u32) -> String {
        (0..self.rng.u32(1..=2)).map(|_| self.statement(depth)).collect()
    }

    fn statement(&mut self, depth: u32) -> String {
        let inner = depth.saturating_sub(1);
        let written = match self.rng.u32(0..20) {
            0..4 => None,
            4..7 => self.call(|_| true, inner).map(|call| call + ";"),
            7 if depth > 1 => Some(self.function(inner)),
            8 if depth > 0 => Some(self.loan('C', inner) + ";"),
            _ => {
                let template = STATEMENTS[self.rng.usize(..STATEMENTS.len())];
                (depth > 0 || !template.contains('@'))
                    .then(|| self.expand(template, inner))
                    .flatten()
            }
        };
        written.map_or_else(|| self.binding(inner), |text| text + "\n")
    }

    fn binding(&mut self, depth: u32) -> String {
        let ty = self.any_type();
        let value = self.expression(ty, depth);
        let is_mutable = ty == 'H' || self.chance(30);
        let written = if self.chance(15) { format!(": {}", spelling(ty)) } else { String::new() };
        let keyword = if is_mutable { "let mut" } else { "let" };
        format!("{keyword} {}{written} = {value};\n", self.declare(ty, is_mutable))
    }

    /// Declares a function, and calls it if its arguments can be had.
    fn function(&mut self, depth: u32) -> String {
        let (name, result) = (self.new_name(), self.any_type());
        let mut params = Vec::new();
        let text = self.nested(|this| {
            let is_generic = this.chance(20);
            let declared = (0..this.rng.u32(1..=3)).map(|position| {
                let ty = if is_generic && position == 0 { 'A' } else { this.any_type() };
                let is_lent = ty == 'H' || ty != 'A' && this.chance(8);
                params.push((ty, is_lent));
                let (param, ty) = (this.declare(ty, is_lent), spelling(ty));
                match this.rng.u32(0..12) {
                    _ if is_lent => format!("{param}: &mut {ty}"),
                    0..2 => format!("{param}: ({ty})^fresh"),
                    2 => format!("{param}: ({ty})^any"),
                    _ => format!("{param}: {ty}"),
                }
            });
            let declared = declared.collect::<Vec<_>>().join(", ");
            let written = if this.rng.bool() { spelling(result) } else { "_" };
            let (generics, body) =
                (if is_generic { "<A>" } else { "" }, this.block(result, depth - 1));
            format!("fn {name}{generics}({declared}) -> {written} {body}\n")
        });
        self.functions.push(Function { name: name.clone(), params, result });
        match self.call(|it| it.name == name, 1) {
            Some(call) => format!("{text}let {} = {call};\n", self.declare(result, false)),
            None => text,
        }
    }
}
