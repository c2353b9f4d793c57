//! Programs that stress the checker, each at any size.

/// A family of programs.
pub struct Workload {
    pub name: &'static str,
    /// The larger of the two sizes that are measured.
    pub size: usize,
    pub write: fn(usize) -> String,
    /// The checker must refuse it with `limit`, and otherwise must accept it.
    pub past_limit: bool,
}

const fn accepted(name: &'static str, size: usize, write: fn(usize) -> String) -> Workload {
    Workload { name, size, write, past_limit: false }
}

const fn refused(name: &'static str, size: usize, write: fn(usize) -> String) -> Workload {
    Workload { name, size, write, past_limit: true }
}

pub const WORKLOADS: &[Workload] = &[
    accepted("plain data", 2_000, plain_data),
    accepted("closures and cells", 2_000, closures_and_cells),
    accepted("alias chain", 10_000, alias_chain),
    accepted("alias chain in a function", 10_000, alias_chain_in_a_function),
    accepted("mutual recursion", 2_000, mutual_recursion),
    accepted("deep calls with state", 10_000, deep_calls_with_state),
    accepted("one list of hooks", 10_000, one_list_of_hooks),
    accepted("moves", 10_000, moves),
    accepted("nested closures", 2_000, nested_closures),
    accepted("linked types", 2_000, linked_types),
    accepted("one large web", 2_000, one_large_web),
    refused("doubling tuples", 1_000, doubling_tuples),
    refused("doubling closures", 1_000, doubling_closures),
];

const APART: &str = "fn apart(a: Top^fresh, b: Top^fresh) {}\n";

fn repeat(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

fn plain_data(size: usize) -> String {
    repeat(size, |i| {
        format!(
            "struct Item{i} {{ name: String, count: Int }}
impl Item{i} {{
    fn add(&mut self, more: Int) {{ self.count += more; }}
}}
fn total{i}(items: List<Item{i}>, limit: Int) -> Int {{
    let mut sum = 0;
    let mut names = [];
    for item in items {{
        if item.count > limit && item.name.len() > 0 {{
            sum += item.count * 2;
            names.push(item.name);
        }}
    }}
    sum + names.map(|name| name.len()).sum()
}}
let mut item{i} = Item{i} {{ name: \"a\", count: {i} }};
item{i}.add(1);
print(f\"total: {{total{i}([item{i}], 3)}}\");
"
        )
    })
}

/// Each type is a tree with parent pointers, and also links to the type before it.
fn linked_types(size: usize) -> String {
    let pieces = repeat(size, |i| {
        format!(
            "struct Node{i} {{ parent: Option<Ref<Node{i}>>, children: List<Ref<Node{i}>>, other: Option<Ref<Node{}>> }}
fn node{i}() -> Ref<Node{i}> {{ Ref(Node{i} {{ parent: None, children: [], other: None }}) }}
fn add{i}(parent: Ref<Node{i}>) -> Ref<Node{i}> {{
    let child = node{i}();
    child.parent = Some(parent);
    parent.children.push(child);
    child
}}
let root{i} = node{i}();
apart(add{i}(add{i}(root{i})), node{i}());
",
            i.saturating_sub(1)
        )
    });
    format!("{APART}{pieces}")
}

/// Webs are merged from the last to the first, through a chain of functions that store closures.
fn one_large_web(size: usize) -> String {
    let nodes = repeat(size, |i| {
        format!(
            "let node{i} = Ref(Node {{ edges: [], hooks: [] }});
let count{i} = Ref(0);
fn link{}(a: Ref<Node>, b: Ref<Node>) {{ link{i}(b, a); a.hooks.push(|| b.edges.clear()); }}
node{i}.hooks.push(|| {{ *count{i} += 1; }});
",
            i + 1
        )
    });
    let links = repeat(size - 1, |i| {
        let last = size - 1 - i;
        format!("link{i}(node{last}, node{});\napart(node{last}, Ref(0));\n", last - 1)
    });
    format!(
        "{APART}struct Node {{ edges: List<Ref<Node>>, hooks: List<fn()> }}
fn link0(a: Ref<Node>, b: Ref<Node>) {{ a.edges.push(b); }}
{nodes}{links}"
    )
}

fn closures_and_cells(size: usize) -> String {
    let pieces = repeat(size, |i| {
        format!(
            "struct Bus{i} {{ handlers: List<fn(String)> }}
impl Bus{i} {{
    fn on(&mut self, handler: fn(String)) {{ self.handlers.push(handler); }}
    fn emit(self, event: String) {{
        for handler in self.handlers {{ handler(event); }}
    }}
}}
fn counter{i}(start: Int) -> fn() -> Int {{
    let mut count = start;
    || {{ count += 1; count }}
}}
let next{i} = counter{i}(0);
let seen{i} = Ref([]);
let mut bus{i} = Bus{i} {{ handlers: [] }};
bus{i}.on(|event| seen{i}.push(f\"{{event}} {{next{i}()}}\"));
bus{i}.emit(\"start\");
let cells{i} = [1, 2, 3].map(|n| Ref(n));
apart(cells{i}, bus{i});
"
        )
    });
    format!("{APART}{pieces}")
}

fn alias_chain(size: usize) -> String {
    let links = repeat(size, |i| {
        format!("let a{} = a{i}; apart(a{i}, other); let _: Ref<Int>^a0 = a{i};\n", i + 1)
    });
    format!("{APART}let other = Ref(0);\nlet a0 = Ref(0);\n{links}")
}

fn alias_chain_in_a_function(size: usize) -> String {
    let links = repeat(size, |i| format!("    let a{} = a{i};\n", i + 1));
    format!("fn chain(a0: Ref<Int>) -> Ref<Int> {{\n{links}    a{size}\n}}\n")
}

/// Each function passes on a separate cell and a kept callback, and returns a tracked value.
fn mutual_recursion(size: usize) -> String {
    let functions = repeat(size, |i| {
        let next = (i + 1) % size;
        let end = if next == 0 { "hooks.push(hook); shared" } else { "cell" };
        format!(
            "fn f{i}(cell: Ref<Int>^fresh, hook: fn(), n: Int) -> Ref<Int> {{
    if n == 0 {{ {end} }} else {{ f{next}(cell, hook, n - 1) }}
}}
"
        )
    });
    format!("let shared = Ref(0);\nlet mut hooks = [];\n{functions}f0(Ref(1), || {{}}, 9);\n")
}

/// Each function reaches the state of all those before it, and each is called from the top level.
fn deep_calls_with_state(size: usize) -> String {
    let functions = repeat(size, |i| {
        let this = i + 1;
        format!(
            "let mut calls{this} = 0;
fn f{this}(cell: Ref<Int>^fresh) {{ calls{this} += 1; f{i}(cell); }}
f{this}(given);
"
        )
    });
    format!("let given = Ref(0);\nfn f0(cell: Ref<Int>^fresh) {{}}\n{functions}")
}

fn one_list_of_hooks(size: usize) -> String {
    let hooks = repeat(size, |i| format!("let c{i} = Ref(0);\nhooks.push(|| *c{i});\n"));
    format!("let mut hooks = [];\n{hooks}print(hooks.map(|hook| hook()).sum());\n")
}

fn moves(size: usize) -> String {
    let turns = repeat(size, |i| {
        format!("    let c{i} = Ref(0);\n    if all.len() > {i} {{ all.push(move c{i}); }}\n")
    });
    format!("fn collect() -> Int {{\n    let mut all = [];\n{turns}    all.len()\n}}\n")
}

fn nested_closures(size: usize) -> String {
    format!("let cell = Ref(0);\n{}", format!("{}cell;\n", "|| ".repeat(16)).repeat(size))
}

fn doubling_tuples(size: usize) -> String {
    let lines = repeat(size, |i| format!("let t{} = (t{i}, t{i});\n", i + 1));
    format!("let t0 = Ref(0);\n{lines}")
}

fn doubling_closures(size: usize) -> String {
    let lines = repeat(size, |i| format!("let t{} = || Ref((t{i}, t{i}));\n", i + 1));
    format!("let t0 = Ref(0);\n{lines}")
}
