//! The REPL, fed through a pipe.

use crate::project::{Project, assert_says};

#[test]
fn values_print_with_their_types() {
    let input = "let a = 2 // no semicolon\nfn twice(n: Int) -> Int {\n  n * a\n}\ntwice(\n21)\nprint(\"hi\")\n\
                 let cell = Ref(1);\n:type || *cell\n:type panic(\"not run\")\n:quit\n3";
    let outcome = Project::new(&[]).fed("repl", input);
    assert_eq!(outcome.printed(), ["42: Int", "hi", "(fn() -> Int)^cell", "Never"]);
}

#[test]
fn an_error_loses_nothing() {
    let input =
        "let mut xs = [1];\nlet xs = nope;\nxs.push(2); xs[9]\nloop {}\n1 2\n:nope\nxs\n(1,";
    let outcome = Project::new(&[]).fed("repl --fuel 10000", input);
    assert_eq!(outcome.stdout, "[1, 2]: List<Int>\n");
    for said in ["[name]", "[index]", "[fuel]", "found `2`", "`:nope`", "the end of the file"] {
        assert_says(&outcome.stderr, said);
    }
}

#[test]
fn promises_hold_across_lines() {
    let input = "needs data: Dir;\nlet alias = data;\nfn copy(a: Dir, b: Dir) {}\ncopy(data, alias)\n\
                 let file = data.create(\"a\")?;\nfile.close()\nfile.write(\"late\")\ndata.list()";
    let outcome = Project::new(&[("data/", "")]).fed("repl --grant data=dir:data", input);
    assert_says(&outcome.stderr, "error[overlap]");
    assert_says(&outcome.stderr, "error[moved]");
    assert_says(&outcome.stdout, "Ok([\"a\"]): Result<List<String>>");
}
