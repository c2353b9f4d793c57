//! Each script of `messages.loz` has one mistake, and gets one message.

use lozenge_tests::case::in_script;

use crate::{analyse, errors};

#[test]
fn each_mistake_gets_one_message_with_a_way_round() {
    for case in in_script("", include_str!("messages.loz")) {
        let name = case.name.trim_start_matches('/');
        let analysis = analyse(case.source());
        assert!(analysis.qualifiers.is_some(), "{name} fails in the first pass");
        let errors = errors(&analysis);
        assert_eq!(errors.len(), 1, "{name}\n{}", errors.join("\n"));
        assert!(errors[0].contains("= help: "), "{name} gives no way round");
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(name, format!("{}\n\n{}", case.source().trim_end(), errors[0]));
        });
    }
}
