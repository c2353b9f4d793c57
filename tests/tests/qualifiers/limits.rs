//! Both sides of each limit, on a thread with a small stack.

use lozenge_lang::check::qualifiers::{self, MAX_ERRORS, MAX_TYPE_DEPTH, MAX_TYPE_SIZE, Options};
use lozenge_lang::diagnostic::Code;

use crate::{accepted, analyse, analyse_case, errors};

#[path = "../../bench/checker/workloads.rs"]
mod workloads;

fn errors_of(source: String) -> Vec<String> {
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    thread.spawn(move || errors(&analyse(&source))).unwrap().join().unwrap()
}

fn assert_limit(source: String, words: &str) {
    let errors = errors_of(source);
    assert!(
        matches!(&errors[..], [error] if error.starts_with("error[limit]") && error.contains(words)),
        "{errors:?}"
    );
}

#[test]
fn a_tracked_type_has_a_largest_size() {
    // The tuple is one node, and each `Ref<Int>` two.
    let tuple = |size: u32| {
        format!(
            "let c = Ref(0); let t = ({}{});",
            "c, ".repeat((size as usize - 2) / 2),
            "1, ".repeat(1 + size as usize % 2)
        )
    };
    assert_eq!(errors_of(tuple(MAX_TYPE_SIZE)), [""; 0]);
    assert_limit(tuple(MAX_TYPE_SIZE + 1), "tracked parts");
}

#[test]
fn a_tracked_type_has_a_greatest_depth() {
    let nested = |depth: u32| {
        let levels = (1..depth).map(|level| format!("let c{} = [c{level}];\n", level + 1));
        format!("let c1 = Ref(0);\n{}let mut last = c{depth};", levels.collect::<String>())
    };
    assert_eq!(errors_of(nested(MAX_TYPE_DEPTH)), [""; 0]);
    assert_limit(nested(MAX_TYPE_DEPTH + 1), "levels deep");
}

/// Each walk of the function carries the cell's type one variable further.
#[test]
fn work_is_bounded() {
    let relay = |length: usize| {
        let variables = (0..=length).map(|index| format!("let mut v{index} = None;\n"));
        let copies = (0..length).map(|index| format!("v{index} = v{};\n", index + 1));
        let body: String = variables.chain(copies).collect();
        format!("fn relay() {{\n{body}v{length} = Some(Ref(0));\n}}")
    };
    let codes = |length, base_steps| -> Vec<Code> {
        let program = accepted(&relay(length)).program;
        let (_, diagnostics) =
            qualifiers::check(&program, Options { base_steps, ..Options::default() });
        diagnostics.iter().map(|diagnostic| diagnostic.code).collect()
    };
    assert_eq!(codes(3, 0), []);
    assert_eq!(codes(60, 0), [Code::Limit]);
}

/// Wherever the memory runs out, the pass must say so, and must not go on to a verdict.
#[test]
fn too_little_memory_changes_no_verdict_but_to_limit() {
    let mut cut_short = 0;
    for case in lozenge_tests::case::all().unwrap() {
        let analysis = analyse_case(&case);
        if analysis.qualifiers.is_none() || analysis.program.exprs.len() > 1000 {
            continue;
        }
        let within = |memory| {
            qualifiers::check(&analysis.program, Options { memory, ..Options::default() }).1
        };
        let verdict = within(usize::MAX);
        // The search ends at the least memory that is enough, where the pass stops the latest.
        let (mut short, mut enough) = (0_usize, 1 << 20);
        while enough - short > 64 {
            let memory = short.midpoint(enough);
            match within(memory) {
                found if found == verdict => enough = memory,
                found => {
                    assert!(matches!(&found[..], [it] if it.code == Code::Limit), "{}", case.name);
                    (short, cut_short) = (memory, cut_short + 1);
                }
            }
        }
    }
    assert!(cut_short > 1000);
}

#[test]
fn a_call_holds_memory_in_proportion_to_its_arguments() {
    let params: String = (0..1000).map(|i| format!("a{i}: Top^fresh, ")).collect();
    let source = format!("fn f({params}) {{}} let r = Ref(0); f({});", "r, ".repeat(1000));
    let options = Options { memory: 2 << 20, ..Options::default() };
    let (_, found) = qualifiers::check(&analyse(&source).program, options);
    assert!(matches!(&found[..], [error] if error.code == Code::Overlap), "{found:?}");
}

#[test]
fn a_long_block_of_loans_takes_linear_work() {
    let step = "let p = &mut xs[0]; *p += 1; for x in &mut xs { *x += 1; }\n";
    let source = format!("let mut xs = [1];\n{}", step.repeat(2000));
    let options = Options { base_steps: 0, ..Options::default() };
    assert_eq!(qualifiers::check(&analyse(&source).program, options).1, []);
}

#[test]
fn a_name_is_lent_through_only_so_many_others() {
    let chain = |length| format!("let mut p = 1; {}*p += 1;", "let p = &mut p; ".repeat(length));
    assert_eq!(errors_of(chain(100)), [""; 0]);
    assert_limit(chain(101), "lent through");
}

#[test]
fn only_so_many_errors_are_explained() {
    let mistakes = |count| {
        format!(
            "fn two(a: Top^fresh, b: Top^fresh) {{}}\nlet c = Ref(0);\n{}",
            "two(c, c);\n".repeat(count)
        )
    };
    assert_eq!(errors_of(mistakes(MAX_ERRORS)).len(), MAX_ERRORS);
    assert_eq!(errors_of(mistakes(MAX_ERRORS + 1)).len(), MAX_ERRORS);
}

#[test]
fn the_benchmark_programs_get_their_verdicts() {
    for workload in workloads::WORKLOADS {
        let errors = errors_of((workload.write)(workload.size / 20));
        match workload.past_limit {
            true => assert!(errors[0].starts_with("error[limit]"), "{}: {errors:?}", workload.name),
            false => assert_eq!(errors, [""; 0], "{}", workload.name),
        }
    }
}
