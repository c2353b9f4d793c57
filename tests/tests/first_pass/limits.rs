//! Programs that are short to write and costly to check end in one `limit`.

use std::sync::Arc;

use lozenge_lang::check::{Loader, NoModules, Request, check};
use lozenge_lang::diagnostic::Code;
use lozenge_lang::source::Source;

use crate::analyse;

fn codes(text: &str, loader: &dyn Loader) -> Vec<Code> {
    let diagnostics = analyse(text, loader).diagnostics;
    diagnostics.iter().filter(|it| it.is_error()).map(|error| error.code).collect()
}

/// `first`, and then `line(1)` to `line(count)`.
fn lines(first: &str, count: usize, line: impl Fn(usize) -> String) -> String {
    (1..=count).fold(first.to_owned(), |text, number| text + "\n" + &line(number))
}

#[test]
fn types_that_double() {
    let programs: [fn(usize) -> String; 4] = [
        |count| lines("let a0 = 1;", count, |n| format!("let a{n} = (a{0}, a{0});", n - 1)),
        |count| lines("type T0 = Int;", count, |n| format!("type T{n} = (T{0}, T{0});", n - 1)),
        |count| {
            lines("fn f0<A>(x: A) -> A { x }", count, |n| {
                format!("fn f{n}<A>(x: A) -> _ {{ (f{0}(x), f{0}(x)) }}", n - 1)
            })
        },
        // Here each type is still small when it is made, and grows as later lines fill it in.
        |count| {
            lines("let mut a0 = None;", count, |n| {
                format!("let mut a{n} = None; a{} = Some((a{n}, a{n}));", n - 1)
            })
        },
    ];
    for program in programs {
        assert_eq!(codes(&program(6), &NoModules), []);
        assert_eq!(codes(&program(100), &NoModules), [Code::Limit]);
    }
}

#[test]
fn types_that_deepen() {
    let program = |count| lines("let a0 = 1;", count, |n| format!("let a{n} = [a{}];", n - 1));
    assert_eq!(codes(&program(511), &NoModules), []);
    assert_eq!(codes(&program(512), &NoModules), [Code::Limit]);
}

#[test]
fn a_match_that_takes_exponential_time() {
    // Each arm fixes one of the first columns and one of the last, so no arm is settled early.
    let program = |half: usize| {
        let arm = |at: usize, value: bool, other: bool| {
            let mut parts = vec!["_".to_owned(); 2 * half];
            (parts[at], parts[half + at]) = (value.to_string(), other.to_string());
            format!("({}) => 0,", parts.join(", "))
        };
        let arms = (0..half).flat_map(|at| [arm(at, true, false), arm(at, false, true)]);
        let last = [arm(half - 1, true, true), arm(half - 1, false, false)];
        let ty = vec!["Bool"; 2 * half].join(", ");
        format!(
            "fn f(t: ({ty})) -> Int {{ match t {{ {} }} }}",
            arms.chain(last).collect::<String>()
        )
    };
    assert_eq!(codes(&program(4), &NoModules), []);
    assert_eq!(codes(&program(40), &NoModules), [Code::Limit]);
}

/// `m1` imports `m2`, and so on up to this number.
struct Chain(usize);

impl Loader for Chain {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let number: usize = path[0][1..].parse().unwrap();
        let text = if number < self.0 { format!("use m{};", number + 1) } else { String::new() };
        Ok(Some(Source::new(path[0], text)))
    }
}

#[test]
fn a_long_chain_of_imports() {
    assert_eq!(codes("use m1;", &Chain(4096)), []);
    assert_eq!(codes("use m1;", &Chain(4097)), [Code::Limit]);
}

/// Every module is this text.
struct Always(String);

impl Loader for Always {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        Ok(Some(Source::new(path[0], &*self.0)))
    }
}

#[test]
fn a_source_too_dense_for_the_default_memory_is_refused_unread() {
    let dense = "||1;".repeat(1 << 19);
    assert_eq!(codes(&dense, &NoModules), [Code::Limit]);
    assert_eq!(codes("use a; use b;", &Always(dense)), [Code::Limit]);
}

#[test]
fn generic_calls_up_to_the_source_limit_fit_in_the_checkers_memory() {
    let library = lozenge_stdlib::library();
    let codes = |count| {
        let text =
            lines("let mut all = [];", count, |n| format!("all.push(Some({n}));")) + "print(all);";
        let entries = [Arc::new(Source::new("script.loz", text))];
        let request = Request { memory: 64 << 20, ..Request::new(&library, &NoModules, &entries) };
        check(request).diagnostics.iter().map(|found| found.code).collect::<Vec<_>>()
    };
    assert_eq!(codes(43_500), []);
    assert_eq!(codes(43_600), [Code::Limit]);
}
