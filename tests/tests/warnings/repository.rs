//! The scripts that users read or copy have no warnings. The case runner sees to those of the manual.

use lozenge::Engine;
use lozenge::capability::Folder;
use lozenge_lang::check::{check_library, warnings};
use lozenge_tests::case::{files_below, repository};

const FOLDERS: [&str; 3] = ["examples", "tests/bench", "host/cli/src/tools/new"];

/// These are meant to be refused, or need a host of their own, which looks for warnings.
const LEFT_OUT: [&str; 5] = [
    "examples/refused",
    "examples/game",
    "examples/service",
    "examples/c-plugin",
    "examples/sqlite",
];

/// What the benchmarks give their scripts.
const DEFINITIONS: &str = "// lozenge definitions 2
resource Counter;
impl Counter {
    fn add(self, amount: Int) -> Int;
}
resource Borrower;
impl Borrower {
    fn add(self, amount: Int) -> Int;
}
resource Item;
impl Item {
    fn less(&self, other: &Item) -> Bool;
}
resource Player;
impl Player {
    get fn hp(&self) -> Int;
    set fn hp(self, value: Int);
}
resource World;
impl World {
    fn player(self, index: Int) -> Player^self;
    get fn tiles(&self) -> List<Int>;
    set fn tiles(self, value: List<Int>);
    get fn scores(&self) -> Map<Int, Int>;
    set fn scores(self, value: Map<Int, Int>);
}
fn add(a: Int, b: Int) -> Int;
fn look_up(key: Int) -> Int;
";

#[test]
fn the_examples_the_benchmarks_and_the_template_have_none() {
    let builder = Engine::builder().capabilities().definitions("hosts.lozd", DEFINITIONS);
    let (engine, root) = (builder.build().unwrap(), repository());
    for folder in FOLDERS {
        let mut scripts = files_below(&root.join(folder), "loz").unwrap();
        scripts.retain(|path| LEFT_OUT.iter().all(|it| !path.starts_with(root.join(it))));
        assert!(!scripts.is_empty(), "{folder} has no scripts");
        for path in scripts {
            let (name, source) = (path.to_string_lossy(), std::fs::read_to_string(&path).unwrap());
            let script = engine.compile_with(&name, &source, &Folder::beside(&path));
            let script = script.unwrap_or_else(|refusal| panic!("{refusal}"));
            assert!(script.warnings().is_empty(), "{}", script.warnings()[0]);
        }
    }
}

#[test]
fn the_built_ins_have_none() {
    let program = check_library(&lozenge_stdlib::library(), 0).program;
    let show = |it| lozenge::Diagnostic::from_lang(it, &program.sources).render(false);
    let found: String =
        warnings::check(&program, &lozenge_stdlib::library()).into_iter().map(show).collect();
    assert!(found.is_empty(), "{found}");
}
