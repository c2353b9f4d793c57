//! `examples/digest`, on files whose hashes are published with the algorithm.

use lozenge::capability::Dir;
use lozenge::{AnyResource, Limits};
use lozenge_tests::run::run;

#[test]
fn the_example_digests_a_folder() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("empty", ""), ("one", "a"), ("six", "foobar")] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let engine = crate::forking().capabilities().build().unwrap();
    let script =
        engine.compile("digest.loz", include_str!("../../../examples/digest/digest.loz")).unwrap();
    let input = AnyResource::new(Dir::new(folder.path()).unwrap());
    let outcome = run(&engine, &script, Limits::default(), [("input".to_owned(), input)]);
    assert_eq!(
        outcome.output,
        "811c9dc5         0 empty\ne40c292c         1 one\nbf9cf968         6 six\n"
    );
}
