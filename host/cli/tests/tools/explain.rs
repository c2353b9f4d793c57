//! Runs the examples that `lozenge explain` prints. Those in Rust are doctests of `lozenge-tests`.

use lozenge::ErrorKind;

use crate::project::{Outcome, Project, assert_says};

fn block<'a>(example: &'a str, language: &str) -> Option<&'a str> {
    example.split_once(&format!("```{language}\n"))?.1.split("```").next()
}

fn run(example: &str) -> Option<Outcome> {
    let project = Project::new(&[("script.loz", block(example, "lozenge")?)]);
    block(example, "yaml").into_iter().for_each(|manifest| project.write("lozenge.yaml", manifest));
    let command = block(example, "console").unwrap_or("lozenge run script.loz");
    Some(project.run(command.trim_start_matches("lozenge ")))
}

#[test]
fn each_example_gives_its_code_and_each_mended_one_runs() {
    let project = Project::new(&[]);
    for code in ErrorKind::ALL.iter().map(|kind| kind.code()).chain(["usage"]) {
        let page = project.text(&format!("explain {code}")).printed().join("\n");
        // Only a bug in Lozenge gives these.
        let Some((wrong, mended)) = page.split_once("### Mended") else {
            assert!(["audit", "internal"].contains(&code), "{code}");
            continue;
        };
        let (Some(refused), Some(accepted)) = (run(wrong), run(mended)) else {
            assert_says(block(wrong, "rust").unwrap(), &format!("code(), \"{code}\""));
            continue;
        };
        let found = refused.diagnostics();
        assert!(
            !found.is_empty() && found.iter().all(|it| it["code"] == code),
            "{code}: {refused:#?}"
        );
        assert_eq!(refused.status == Some(1), wrong.contains("### Fails"), "{code}");
        assert_eq!(refused.status == Some(0), wrong.contains("### Warned of"), "{code}");
        accepted.printed();
    }
}

#[test]
fn codes_are_listed_and_guessed() {
    let project = Project::new(&[]);
    assert_eq!(project.text("explain").printed().len(), ErrorKind::ALL.len() + 1);
    assert_eq!(project.text("explain error[Overlap]:").printed()[0], "## overlap");
    let misspelt = project.text("explain overlpa");
    assert_eq!(misspelt.status, Some(2));
    assert_says(misspelt.stderr, "did you mean `overlap`?");
}
