//! Each file in `misuse/` must not compile, and has the messages that it gets beside it.

#[test]
fn misuse_is_a_compile_error() {
    trybuild::TestCases::new().compile_fail("tests/misuse/*.rs");
}
