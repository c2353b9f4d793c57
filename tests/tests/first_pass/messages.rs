//! Each script here has one mistake, and gets one message.

use crate::{Files, analyse};

fn render(scripts: &[&str], modules: &[(&str, &str)]) -> String {
    let message = |script: &&str| {
        let analysis = analyse(script, &Files(modules));
        let sources = &analysis.program.sources;
        let rendered: Vec<_> =
            analysis.diagnostics.iter().map(|found| found.render(sources, false)).collect();
        assert_eq!(rendered.len(), 1, "{script}\n{}", rendered.join("\n"));
        rendered.concat()
    };
    scripts.iter().map(message).collect::<Vec<_>>().join("\n\n")
}

#[test]
fn rust_habits() {
    let scripts = [
        "fn double(n: i64) -> Int { n * 2 }",
        "fn half(x: Int) -> Float { x as f64 / 2.0 }",
        "let names: Vec<String> = [];",
        "let mut names = Vec::new(); names.push(1);",
        "fn greet(name: &str) { print(name.len()); }",
        "let mut counts = HashMap::new(); counts.insert(1, 2);",
        "use std::collections::HashMap;\nlet counts: HashMap<Int, Int> = HashMap::new();",
        "enum Tree { Leaf, Node(Box<Tree>) }",
        "let shared = Rc::new(1);",
        "let largest = i64::MAX;",
        "println(\"hello\");",
        "print(\"{}\", 1);",
        "let mut xs = [1];\nlet doubled = xs.iter_mut().map(|x| x * 2);",
        "let mut counts = #{\"a\": 1};\nlet entry = counts.entry(\"b\");",
        "let large = [1, 2].filter(|x| *x > 1);",
        "let cell = Ref([1]);\ncell.borrow_mut().push(2);",
        "let first = \"abc\"[0];",
        "for c in \"abc\" { print(c); }",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn misspelt_names() {
    let scripts = [
        "let total = 1;\nprint(totl);",
        "print([1].contians(1));",
        "print([1].len);",
        "struct Point { left: Int }\nfn f(p: Point) -> Int { p.lfet }",
        "struct Point { left: Int }\nlet p = Point { lfet: 1 };",
        "struct Point { left: Int }\nfn f(p: Piont) {}",
        "struct Point { left: Int }\nimpl Point { fn get(self) -> Int { left } }",
        "enum Shape { Circle(Float) }\nlet s = Shape::Cirlce(1.0);",
        "enum Shape { Circle(Float) }\nlet s = Circle(1.0);",
        "print(json::encdoe(1));",
        "fn main() {\n    greet();\n    fn greet() {}\n}",
        "let cell = Ref(1);\nlet alias: Ref<Int>^cel = cell;",
        "print(\"1\".parse_int().abs());",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn wrong_types() {
    let scripts = [
        "fn area(r: Float) -> Float { r * 2 }",
        "fn mean(sum: Float, xs: List<Int>) -> Float { sum / xs.len() }",
        "fn one() -> Int { 1; }",
        "fn one() { 1 }",
        "fn sign(n: Int) -> Int { if n > 0 { 1 } }",
        "fn find(n: Int) -> Option<Int> { n }",
        "fn check(n: Int) -> Result<()> { print(n); }",
        "let n: Int = [1].first();",
        "let count = Ref(0);\nprint(count + 1);",
        "fn bump(n: &mut Int) { *n += 1; }\nlet mut n = 0;\nbump(n);",
        "fn add(a: Int, b: Int) -> Int { a + b }\nadd(1);",
        "print([\"a\"].enumerate().map(|i, s| i + s.len()));",
        "print([1, 2].join(\",\"));",
        "fn same<A>(a: A, b: A) -> Bool { a == b }",
        "fn main() { let n = \"1\".parse_int()?; }",
        "let mut xs = [];\nxs.push(xs);",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn changes_and_patterns() {
    let scripts = [
        "let xs = [1];\nxs.push(2);",
        "let count = Ref(0);\ncount = Ref(1);",
        "fn add(xs: List<Int>) { xs.push(1); }",
        "struct Tally { n: Int }\nimpl Tally { fn bump(self) { self.n += 1; } }",
        "let mut rows = [[1]];\nfor row in rows { row.push(2); }",
        "let mut groups = #{\"a\": [1]};\ngroups.get(\"a\").unwrap().push(2);",
        "enum Shape { Dot, Box { w: Int, open: Bool } }\nfn f(s: Shape) -> Int {\n    match s {\n        Shape::Dot => 0,\n        Shape::Box { w, open: true } => w,\n    }\n}",
        "let Some(n) = [1].first();",
        "let early = late_value();\nlet late = 1;\nfn late_value() -> Int { late }",
        "let a = 1;\nfn f() -> Int { a }\nlet a = 2;",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn changes_to_a_copy() {
    let bag = "enum Bag { Empty, Full(List<Int>) }\n";
    let scripts = [
        &format!(
            "{bag}let mut bag = Bag::Full([1]);\nif let Bag::Full(items) = bag {{ items.push(2); }}"
        ),
        &format!(
            "{bag}impl Bag {{ fn add(&mut self) {{\n    match *self {{ Bag::Full(items) => items.push(2), Bag::Empty => {{}} }}\n}} }}"
        ),
        "let slot = Ref(Some([1]));\nif let Some(items) = *slot { items.push(2); }",
        "let mut groups = #{\"a\": [1]};\nfor (_, group) in groups { group.push(2); }",
        "let mut rows = [[1]];\nrows.map(|row| row.push(2));",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn comparing_cells() {
    let scripts = [
        "let (a, b) = (Ref(1), Ref(1));\nprint(a == b);",
        "let a = Ref(1);\nprint([a].contains(a));",
        "print(Some(Ref(1)) == None);",
        "struct Account { name: String, balance: Ref<Int> }\nfn same(a: Account, b: Account) -> Bool { a == b }",
    ];
    insta::assert_snapshot!(render(&scripts, &[]));
}

#[test]
fn modules() {
    let modules = [
        (
            "util",
            "pub fn double(n: Int) -> Int { n * 2 }\nfn secret() {}\npub struct Token { id: Int }",
        ),
        ("first", "use second;"),
        ("second", "use lib::third;"),
        ("lib::third", "use first;"),
        ("outer", "use inner;"),
        ("inner", "use lib::gone;"),
        ("greedy", "needs limit: Int;"),
    ];
    let scripts = [
        "use first;",
        "use outer;",
        "use util::{duoble};\nduoble(1);",
        "use util;\nutil::secret();",
        "use util::Token;\nfn id(token: Token) -> Int { token.id }",
        "print(util::double(1));",
        "use greedy;",
    ];
    insta::assert_snapshot!(render(&scripts, &modules));
}
