//! `split_files` and `split_dirs` on names that only the system can tell apart, and beside a host's own.

use lozenge::Engine;

use crate::project::Project;

#[cfg(unix)]
#[test]
fn links_do_not_make_two_of_one() {
    let project = Project::new(&[("data/a/inner/f", ""), ("data/b/f", "")]);
    std::fs::hard_link(project.path("data/a/inner/f"), project.path("data/hard")).unwrap();
    project.link("data/soft", "a/inner/f");
    project.link("data/folder", "a/inner");
    project.link("data/a/out", "../b");
    project.link("data/dangling", "later");
    let script = r#"
        needs data: Dir;
        let files = |a, b| split_files(data.open(a).unwrap(), data.open(b).unwrap(), |a, b| ()).is_ok();
        let dirs = |a, b| split_dirs(data.sub(a).unwrap(), data.sub(b).unwrap(), |a, b| ()).is_ok();
        print(["hard", "soft", "folder/f", "b/f"].map(|other| files("a/inner/f", other)));
        print([dirs("a", "folder"), dirs("folder", "a/inner"), dirs("a/out", "b"), dirs("folder", "b")]);
        print(split_files(data.create("dangling")?, data.create("later")?, |a, b| ()).is_ok());
        print(split_dirs(data.sub("a")?, data.sub("b")?, |a, b| a.write("out/f", "x").is_ok())?);
    "#;
    let expected = ["[false, false, false, true]", "[false, false, false, true]", "false", "false"];
    assert_eq!(project.script(script, "--grant data=dir:data").printed(), expected);
}

#[test]
fn a_hosts_own_function_keeps_its_name() {
    let own = |n: i64| n + 1;
    for builder in [
        Engine::builder().capabilities().function("split_files", own),
        Engine::builder().function("split_files", own).capabilities().capabilities(),
    ] {
        assert_eq!(builder.build().unwrap().eval::<i64>("split_files(1)").unwrap(), 2);
    }
}

#[test]
fn an_application_with_its_own_dir_has_no_split_of_it() {
    let definitions = "// lozenge definitions 1\nstruct Dir { name: String }";
    let engine = Engine::builder().capabilities().definitions("app", definitions).build().unwrap();
    assert_eq!(engine.compile("a.loz", "let split = split_dirs;").unwrap_err().code(), "name");
}
