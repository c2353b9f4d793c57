//! The examples that the README shows, copied so that the checkout stays as it is.

use std::path::Path;

use crate::project::{Project, assert_says};
use crate::saved::utf16;

pub fn copy_of(example: &str, files: &[&str]) -> Project {
    let project = Project::new(&[]);
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    for file in files {
        let name = format!("examples/{example}/{file}");
        project.write(&name, std::fs::read(root.join(&name)).unwrap());
    }
    project
}

#[test]
fn the_word_count_is_right_on_a_folder_of_odd_files() {
    let project = copy_of("wordcount", &["lozenge.yaml", "plugins/wordcount.loz"]);
    project.write("docs/a.txt", "\u{feff}The cat, the CAT;\r\n\"don't\" -- the\tend");
    project.write("docs/sous dossier/été.md", utf16("Été: the 2 cats", u16::to_le_bytes));
    project.write("docs/empty", "");
    project.write("docs/image.png", b"\x89PNG\0\0the");
    let counted = [
        "11 words, 7 different, in 3 files",
        "      4 the",
        "      2 cat",
        "      1 2",
        "      1 cats",
        "      1 don't",
        "      1 end",
        "      1 été",
    ];
    let ran = project.run("run examples/wordcount/lozenge.yaml");
    let printed = ran.printed();
    assert!(printed[0].starts_with("skipped: cannot read `image.png`"), "{ran:?}");
    assert_eq!(printed[1..], counted);
    assert_eq!(project.read("examples/wordcount/out/report.txt"), counted.join("\n") + "\n");
}

#[test]
fn both_refused_plugins_are_refused_for_their_own_reason() {
    let project = copy_of("refused", &["lozenge.yaml", "keep_file.loz", "alias_dir.loz"]);
    let ran = project.run("run examples/refused/lozenge.yaml");
    let codes: Vec<_> = ran.diagnostics().iter().map(|it| it["code"].clone()).collect();
    assert_eq!((ran.status, codes), (Some(3), vec!["escape".into(), "overlap".into()]));
    assert!(!project.path("examples/refused/out").exists());
}

#[test]
fn the_mods_of_the_game_are_checked_tested_and_reviewed_without_it() {
    let mods = ["bounty", "guard", "monsters"];
    let mods = mods.map(|name| ["plugin.yaml", "main.loz"].map(|it| format!("mods/{name}/{it}")));
    let files = mods.iter().flatten().map(String::as_str).chain(["lozenge.yaml", "game.lozd"]);
    let project = copy_of("game", &files.collect::<Vec<_>>());
    let printed = |command: &str, file: &str| {
        project.text(&format!("{command} examples/game/{file}")).printed().join("\n")
    };
    for file in ["lozenge.yaml", "mods/guard/main.loz"] {
        assert_eq!(printed("check --deny-warnings", file), "");
        assert_says(printed("reach", file), "bounty: mod");
    }
    assert_says(printed("test", "lozenge.yaml"), "bounty::test_each_hunter_has_a_purse ... ok");
    assert!(!project.path("examples/game/save").exists());

    let keeper = "let mut kept = None;\npub fn update(world: World) { kept = Some(world); }";
    project.write("examples/game/mods/guard/main.loz", keeper);
    let refused = project.run("check examples/game/mods/guard/main.loz");
    refused.only(3, "escape examples/game/mods/guard/main.loz:2");
}
