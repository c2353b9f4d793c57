//! Scripts, modules and manifests as people save them.

use crate::project::{Project, assert_says};

pub fn utf16(text: &str, split: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(split).collect()
}

const WAYS_TO_SAVE: [fn(&str) -> Vec<u8>; 7] = [
    |text| text.into(),
    |text| text.trim_end().into(),
    |text| format!("\u{feff}{text}").into(),
    |text| text.replace('\n', "\r\n").into(),
    |text| text.replace('\n', "\r").into(),
    |text| utf16(&text.replace('\n', "\r\n"), u16::to_le_bytes),
    |text| utf16(text, u16::to_be_bytes),
];

const MANIFEST: &str = "\
version: 1
plugins:
  one: &defaults
    script: mes plugins/résumé.loz
    config: é
    limits: &limits { memory: 64 MB, time: 50000 ms }
  two:
    <<: *defaults
    config: |
      a
      b
    limits: { <<: *limits, memory: 64MiB }
";
const SCRIPT: &str = "use util;\nneeds config: String;\nprint((config, util::lines()));\n";
const MODULE: &str = "pub fn lines() -> String { \"é\nß\" }\n";

fn saved(save: fn(&str) -> Vec<u8>, [manifest, script, module]: [&str; 3]) -> Project {
    let project = Project::new(&[]);
    project.write("lozenge.yaml", save(manifest));
    project.write("mes plugins/résumé.loz", save(script));
    project.write("mes plugins/util.loz", save(module));
    project
}

#[test]
fn the_result_is_the_same_however_the_files_are_saved() {
    for save in WAYS_TO_SAVE {
        let ran = saved(save, [MANIFEST, SCRIPT, MODULE]).run("run lozenge.yaml");
        assert_eq!(ran.printed(), [r#"("é", "é\nß")"#, r#"("a\nb\n", "é\nß")"#]);
    }
}

#[test]
fn so_is_the_place_of_an_error() {
    let manifest = MANIFEST.replace("config: é", "config: é\n    grants: { é: nothing }");
    let (script, module) = (format!("/* é */ oops;\n{SCRIPT}"), format!("{MODULE}/* 𝄞 */ oops;\n"));
    let cases = [
        ([&manifest, SCRIPT, MODULE], ("lozenge.yaml", 6, 18)),
        ([MANIFEST, &script, MODULE], ("mes plugins/résumé.loz", 1, 9)),
        ([MANIFEST, SCRIPT, &module], ("mes plugins/util.loz", 3, 9)),
    ];
    for (files, (file, line, column)) in cases {
        for save in WAYS_TO_SAVE {
            let ran = saved(save, files).run("check lozenge.yaml");
            let [error] = &ran.diagnostics()[..] else { panic!("{ran:?}") };
            assert_eq!(
                (&error["file"], &error["line"], &error["column"]),
                (&file.into(), &line.into(), &column.into())
            );
        }
    }
}

#[test]
fn a_legacy_code_page_is_named_with_its_place() {
    let project = Project::new(&[("imports.loz", "use main;")]);
    project.write("main.loz", b"print(1);\nprint(\"caf\xe9\");");
    project.write("lozenge.yaml", b"version: 1\n# caf\xe9\nplugins: {}");
    let script = project.run("run main.loz");
    assert_says(script.only(3, "syntax main.loz:2"), "legacy code page");
    assert_eq!((&script.diagnostics()[0]["column"], script.stdout.as_str()), (&11.into(), ""));
    assert_says(
        project.run("run lozenge.yaml").only(3, "manifest lozenge.yaml:2"),
        "legacy code page",
    );
    assert_says(project.run("run imports.loz").only(3, "name imports.loz:1"), "main.loz:2:11");
}
