//! The script's side of each step, for each kind of value that can share a buffer.

pub struct Kind {
    /// It declares `Whole`, `empty`, `add` and `values_of`.
    prelude: &'static str,
    /// The names of the steps to choose from. One that stands twice is chosen more often.
    pub steps: &'static str,
    /// The steps that it takes in its own way, as names and bodies.
    own_steps: &'static [(&'static str, &'static str)],
    /// A length at which it is shared.
    pub length: i64,
    pub is_map: bool,
    pub holds_tokens: bool,
}

const STEPS: &[(&str, &str)] = &[
    ("assign", "vars[a] = vars[b]; 0"),
    ("slice", "vars[a] = vars[b][i..=j]; 0"),
    ("extend", "vars[a].extend(vars[b][j..]); 0"),
    ("truncate", "vars[a].truncate(j); 0"),
    ("push", "add(&mut vars[a], new); 0"),
    ("insert", "vars[a].insert(i, item(new)); 0"),
    ("insert_late", "vars[a].insert(j, item(new)); 0"),
    ("set", "vars[a][i] = item(new); 0"),
    ("change", "vars[a][j].value += 1; 0"),
    ("lend", "raise(&mut vars[a][j]); 0"),
    ("swap", "vars[a].swap(i, j); 0"),
    ("pop", "value(vars[a].pop().unwrap())"),
    ("pop_front", "value(vars[a].pop_front().unwrap())"),
    ("remove", "value(vars[a].remove(j))"),
    ("remove_early", "value(vars[a].remove(i))"),
    ("get", "value(vars[a][j])"),
    ("sum", "values_of(vars[a]).sum()"),
    ("equal", "if vars[a] == vars[b] { 1 } else { 0 }"),
    (
        "forked",
        "let old = vars[b];
        let (_, both) = par(|| old.len(), || { let mut more = old; add(&mut more, new); (more[..], more) });
        assert(both.0.len() == old.len() + 1);
        vars[a] = both.1;
        0",
    ),
];

const RECORDS: &str = "
    struct Item { token: Token, value: Int }
    fn item(new: (Int, Token)) -> Item { Item { token: new.1, value: new.0 % 26 } }
    fn value(item: Item) -> Int { item.value }
    fn raise(item: &mut Item) { item.value += 1; }";

const LIST_STEPS: &str = "assign assign slice slice extend truncate push push push insert insert \
    insert_late set change lend swap pop pop_front remove remove_early get get sum equal forked";

pub const KINDS: &[Kind] = &[
    Kind {
        prelude: "type Whole = List<Item>;
            fn empty() -> Whole { [] }
            fn add(whole: &mut Whole, new: (Int, Token)) { whole.push(item(new)); }
            fn values_of(whole: Whole) -> List<Int> { whole.map(value) }",
        steps: LIST_STEPS,
        own_steps: &[],
        length: 200,
        is_map: false,
        holds_tokens: true,
    },
    Kind {
        prelude: "type Whole = List<Int>;
            fn empty() -> Whole { [] }
            fn add(whole: &mut Whole, new: (Int, Token)) { whole.push(item(new)); }
            fn values_of(whole: Whole) -> List<Int> { whole }
            fn item(new: (Int, Token)) -> Int { new.0 % 26 }
            fn value(item: Int) -> Int { item }
            fn raise(item: &mut Int) { *item += 1; }",
        steps: LIST_STEPS,
        own_steps: &[("change", "vars[a][j] += 1; 0")],
        length: 200,
        is_map: false,
        holds_tokens: false,
    },
    Kind {
        prelude: "type Whole = Map<Int, Item>;
            fn empty() -> Whole { #{} }
            fn add(whole: &mut Whole, new: (Int, Token)) { whole[new.0] = item(new); }
            fn values_of(whole: Whole) -> List<Int> { whole.values().map(value) }",
        steps: "assign assign push push push change lend pop_front remove get sum forked",
        own_steps: &[
            ("pop_front", "value(vars[a].pop_front().unwrap().1)"),
            ("remove", "value(vars[a].remove(j).unwrap())"),
            (
                "forked",
                "let old = vars[b];
                vars[a] = par(|| old.len(), || { let mut more = old; add(&mut more, new); more }).1;
                0",
            ),
        ],
        length: 100,
        is_map: true,
        holds_tokens: true,
    },
    Kind {
        prelude: r#"type Whole = String;
            fn empty() -> Whole { "" }
            fn letter(new: (Int, Token)) -> String { String::from_code_point(97 + new.0 % 26).unwrap() }
            fn add(whole: &mut Whole, new: (Int, Token)) { *whole += letter(new); }
            fn values_of(whole: Whole) -> List<Int> { whole.bytes().map(|byte| byte - 97) }
            fn value(letter: String) -> Int { letter.as_bytes()[0] - 97 }"#,
        steps: "assign slice slice extend truncate push push format pop pop_front get equal forked",
        own_steps: &[
            ("extend", "vars[a] += vars[b][j..]; 0"),
            ("format", r#"vars[a] = f"{vars[a]}{letter(new)}"; 0"#),
            ("pop_front", "value(vars[a].remove(0))"),
            ("get", "vars[a].as_bytes()[j] - 97"),
        ],
        length: 1200,
        is_map: false,
        holds_tokens: false,
    },
    Kind {
        prelude: "type Whole = Bytes;
            fn empty() -> Whole { Bytes::new() }
            fn add(whole: &mut Whole, new: (Int, Token)) { whole.push(item(new)); }
            fn values_of(whole: Whole) -> List<Int> { whole.to_list() }
            fn item(new: (Int, Token)) -> Int { new.0 % 26 }
            fn value(item: Int) -> Int { item }",
        steps: "assign slice slice extend truncate push push pop get equal forked",
        own_steps: &[],
        length: 1200,
        is_map: false,
        holds_tokens: false,
    },
];

impl Kind {
    pub fn source(&self, variables: usize) -> String {
        let mut source = format!(
            "{} {}
            let mut vars = [empty(); {variables}];
            pub fn values(a: Int) -> List<Int> {{ values_of(vars[a]) }}
            pub fn refill(a: Int, items: List<(Int, Token)>) {{
                vars[a] = empty();
                for new in items {{ add(&mut vars[a], new); }}
            }}",
            self.prelude,
            if self.holds_tokens { RECORDS } else { "" },
        );
        let mut names: Vec<_> = self.steps.split(' ').collect();
        names.dedup();
        for name in names {
            let (_, body) = self.own_steps.iter().chain(STEPS).find(|it| it.0 == name).unwrap();
            let parameters = "a: Int, b: Int, i: Int, j: Int, new: (Int, Token)";
            source += &format!("pub fn {name}({parameters}) -> Int {{ {body} }}\n");
        }
        source
    }
}
