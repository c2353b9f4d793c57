//! Each script of `messages.loz` has one mistake, and gets one message.

use lozenge_tests::case::in_script;

use crate::{analyse_case, errors};

#[test]
fn each_mistake_gets_one_message_with_a_way_round() {
    for case in in_script("", include_str!("messages.loz")) {
        let name = case.name.trim_start_matches('/');
        let analysis = analyse_case(&case);
        assert!(analysis.qualifiers.is_some(), "{name} fails in the first pass");
        let errors = errors(&analysis);
        assert_eq!(errors.len(), 1, "{name}\n{}", errors.join("\n"));
        assert!(errors[0].contains("= help: "), "{name} gives no way round");
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(name, format!("{}\n\n{}", case.text().trim_end(), errors[0]));
        });
    }
}

/// The scripts that need a host to keep a handler are mended in `host/handlers.rs`.
#[test]
fn each_help_has_been_followed_to_a_case_that_runs() {
    let mut mended = in_script("", include_str!("../../cases/helps/qualifiers.loz"));
    mended.extend(in_script("", include_str!("../../cases/helps/webs.loz")));
    for case in in_script("", include_str!("messages.loz")) {
        let runs = mended.iter().any(|it| it.name == case.name && it.source().contains("\n//> "));
        assert!(runs || case.source().contains("on_event("), "{} is not mended", case.name);
    }
}

#[test]
fn no_help_asks_to_widen_a_qualifier_that_is_not_written() {
    for case in lozenge_tests::case::all().unwrap().iter().filter(|it| !it.text().contains('^')) {
        for error in errors(&analyse_case(case)) {
            assert!(!error.contains("widen") && !error.contains("written qualifier"), "{error}");
        }
    }
}
