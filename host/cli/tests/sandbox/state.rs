//! Plugins with `state:`, whose saves are killed, starved of room, and damaged.

use std::process::Stdio;

use crate::project::{Project, assert_says};

const MANIFEST: &str = "version: 1
plugins:
  count: { script: count.loz, state: state/count.json }
  other: { script: other.loz, state: state/other.json }
";
const COUNT: &str = "let mut runs = 0; fn main() { runs += 1; print(runs); }";
const OTHER: &str = "let hits = Ref(0); fn main() { *hits += 10; print(*hits); }";
const FILE: &str = "state/count.json";
const RUN: &str = "run lozenge.yaml";

/// A project that has run once.
fn project(count: &str) -> Project {
    let project =
        Project::new(&[("lozenge.yaml", MANIFEST), ("count.loz", count), ("other.loz", OTHER)]);
    assert_eq!(project.run(RUN).printed(), ["1", "10"]);
    project
}

fn messages(project: &Project) -> Vec<String> {
    let ran = project.run(RUN);
    assert_eq!(ran.status, Some(0), "{ran:?}");
    ran.diagnostics().iter().map(|it| it["message"].as_str().unwrap().into()).collect()
}

#[test]
fn state_lasts_from_run_to_run_unless_main_fails() {
    let project = project(COUNT);
    assert_eq!(project.run(RUN).printed(), ["2", "20"]);
    project.write("count.loz", "let mut runs = 0; fn main() { runs += 100; assert(runs < 0); }");
    assert_eq!(project.run(RUN).status, Some(1));
    project.write("count.loz", COUNT);
    assert_eq!(project.run(RUN).printed(), ["3", "40"]);
}

#[test]
fn what_a_plugin_changes_through_a_link_is_saved() {
    let manifest = MANIFEST.replace("script: other.loz,", "script: other.loz, links: [count],");
    let count = "let mut n = 0; pub fn add() -> Int { n += 1; n }";
    let other = "needs mod count; let mut sum = 0; fn main() { sum += count::add(); print(sum); }";
    let project = Project::new(&[("count.loz", count), ("other.loz", other)]);
    for sum in ["1", "3", "6"] {
        assert_eq!(project.manifest(&manifest).printed(), [sum]);
    }
}

#[test]
fn checking_and_testing_leave_the_state_alone() {
    let script = "let mut runs = 0; fn main() { runs += 1; print(runs); } fn test_fresh() { assert(runs == 0); }";
    let project = project(script);
    assert_eq!(project.text("test lozenge.yaml").status, Some(0));
    std::fs::remove_dir_all(project.path("state")).unwrap();
    for command in ["check", "test", "reach"] {
        assert_eq!(project.text(&format!("{command} lozenge.yaml")).status, Some(0));
        assert!(!project.path("state").exists());
    }
}

#[test]
fn a_damaged_file_fails_its_plugin_before_it_runs_and_stays_as_it_is() {
    let project =
        project("print(1); let mut runs = 0; fn main() { runs += 7; assert(runs == 7); }");
    let whole = project.read(FILE);
    for (damaged, words) in [
        (String::new(), "it is empty"),
        (whole[..whole.len() / 2].into(), "it is cut short, at line"),
        ("\0".repeat(whole.len()), "it is not JSON"),
        (format!("{whole}{whole}"), "trailing characters at line"),
        (whole.replace(": 7", ": 8"), "if you have edited it on purpose, remove its `checksum`"),
        (whole.replace(": 7", ": 7.5"), "line 5"),
        (whole.replace("\"version\": 1", "\"version\": 2"), "format version 2"),
        ("[1]".into(), "expected a snapshot"),
    ] {
        project.write(FILE, &damaged);
        let ran = project.run(RUN);
        assert_says(ran.only(1, "state"), words);
        assert!(ran.stdout.lines().count() == 1 && ran.stdout.ends_with("0\n"), "{ran:?}");
        assert_eq!(project.read(FILE), damaged);
    }
}

#[test]
fn a_file_may_be_saved_by_any_editor_and_edited_without_its_checksum() {
    let project = project(COUNT);
    let marked = format!("\u{feff}{}", project.read(FILE).replace('\n', "\r\n"));
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let edited = br#"{ "variables": { "runs": 1 }, "version": 1 }"#.to_vec();
    for bytes in [marked.into_bytes(), utf16, edited] {
        project.write(FILE, bytes);
        assert_eq!(project.run(RUN).printed()[0], "2");
    }
}

#[test]
fn values_that_no_longer_fit_are_kept_in_the_old_file() {
    let project = project(COUNT);
    let first = project.read(FILE);
    project.write("count.loz", "let mut runs = \"\"; fn main() { runs += \"a\"; print(runs); }");
    let [dropped, kept] = &messages(&project)[..] else { panic!("expected two warnings") };
    assert_says(dropped, "`count` did not get the saved `runs` back: `runs` was an `Int`");
    assert_says(kept, "kept beside it as `count.json.old`");
    assert_eq!(project.run(RUN).printed()[0], "aa");

    let second = project.read(FILE);
    project.write(
        "count.loz",
        "let mut hooks = [|| 1]; fn main() { hooks.push(|| 2); print(hooks.len()); }",
    );
    let [_, unsaved, kept] = &messages(&project)[..] else { panic!("expected three warnings") };
    assert_says(unsaved, "the variable `hooks` of `count` is not saved");
    assert_says(kept, "`count.json.old2`");
    assert_eq!(messages(&project), [""; 0]);
    assert_eq!(
        [project.read("state/count.json.old"), project.read("state/count.json.old2")],
        [first, second]
    );
}

#[test]
fn a_state_over_the_memory_limit_fails_its_plugin_and_stays() {
    let project = project("let mut xs = [0]; fn main() { print(xs.len()); xs = [1; 300_000]; }");
    let whole = project.read(FILE);
    assert_says(project.run("run lozenge.yaml --memory 1MiB").only(1, "memory"), "1 MiB");
    assert_eq!(project.read(FILE), whole);
}

#[test]
fn watching_holds_the_file_and_keeps_what_a_reload_or_an_editor_would_lose() {
    let project = project(
        "let runs = Ref(0); let mut spare = 0; fn main() { *runs += 1; spare += *runs; print(spare); }",
    );
    let watching = project.watch("");
    watching.until("watching for changes");
    let second = project.run(RUN);
    assert_eq!((second.status, &*second.stdout), (Some(1), ""));
    assert_says(second.stderr, "another process or plugin is using it");

    project.write("count.loz", "let mut runs = 0; fn main() { runs += 100; print(runs); }");
    assert_says(watching.until("count.json.old`"), "102");
    assert_says(project.read("state/count.json.old"), "spare");

    project.write(FILE, "edited");
    project.write("count.loz", "let mut runs = 0; fn main() { runs += 1000; print(runs); }");
    assert_says(watching.until("count.json.old2`"), "was changed while the plugin ran");
    assert_eq!(project.read("state/count.json.old2"), "edited");
    drop(watching);
    assert_eq!(project.run(RUN).printed()[0], "2102");
}

#[test]
fn no_plugin_may_write_a_state_file_or_have_that_of_another() {
    let project = Project::new(&[("a.loz", ""), ("b.loz", "needs out: Dir;"), ("data/", "")]);
    let manifest = |state: &str, rest: &str| {
        format!(
            "version: 1\ncapabilities:\n  data: {{ type: dir, path: data, access: write }}\nplugins:\n  \
             a: {{ script: a.loz, state: '{state}' }}\n  b: {{ {rest} }}\n"
        )
    };
    let writer = "script: b.loz, grants: { out: data }";
    let same = "script: a.loz, enabled: false, state: data/../a.json";
    for (state, rest, place, words) in [
        ("data/deep/a.json", writer, "overlap lozenge.yaml:6", "could change"),
        ("a.json", same, "overlap lozenge.yaml:6", "`a` and `b` have one state file"),
        ("state/", writer, "manifest lozenge.yaml:5", "names a file, and not a folder"),
        ("~/a.json", writer, "manifest lozenge.yaml:5", "`~` is not expanded"),
    ] {
        assert_says(project.manifest(&manifest(state, rest)).only(3, place), words);
    }
    assert_says(project.manifest(&manifest("a.loz", writer)).only(1, "state"), "it is empty");
    assert_says(project.manifest(&manifest("lozenge.yaml", writer)).only(1, "state"), "not JSON");
    project.manifest(&manifest("a.json", writer)).printed();
}

/// Each run adds one to every element, so a mixture of two states would show.
const LARGE: &str = "let mut runs = 0; let mut copies = [0; 60_000];
    fn main() { assert(copies == [runs; 60_000]); runs += 1; copies = [runs; 60_000]; print(runs); }";

#[test]
fn a_save_that_is_killed_leaves_the_old_state_or_the_new() {
    let project = project(LARGE);
    let (draft, mut runs, mut interrupted) = (project.path("state/.count.json.new"), 1, 0);
    // The process is killed once its draft has this many bytes, or else once the draft has gone.
    for bytes in [0, 1, 100_000, u64::MAX].into_iter().cycle().take(40) {
        let mut child = project.command(RUN).stdout(Stdio::null()).spawn().unwrap();
        let mut was_seen = false;
        while child.try_wait().unwrap().is_none() {
            match draft.metadata() {
                Ok(found) if found.len() < bytes => was_seen = true,
                Err(_) if !was_seen => {}
                _ => child.kill().unwrap(),
            }
        }
        let was_cut = draft.exists();
        runs += if was_cut { 1 } else { 2 };
        assert_eq!(project.run(RUN).printed()[0], runs.to_string());
        assert!(!draft.exists());
        interrupted += usize::from(was_cut);
        if interrupted >= 3 && bytes == u64::MAX {
            return;
        }
    }
    panic!("only {interrupted} saves were interrupted");
}

#[cfg(unix)]
#[test]
fn a_full_disk_leaves_the_old_state() {
    let project = project(LARGE);
    let (whole, names) = (project.read(FILE), project.names("state"));
    let mut full = crate::interrupted::after(&project, "ulimit -f 8", "run lozenge.yaml --json");
    let ran = crate::project::Outcome::of(&mut full);
    assert_says(ran.only(1, "state"), "cannot save the state file `state/count.json`");
    assert_eq!((project.read(FILE), project.names("state")), (whole, names));
    assert_eq!(project.run(RUN).printed(), ["2", "30"]);
}

#[cfg(unix)]
#[test]
fn a_file_keeps_its_mode_and_its_link_and_a_fifo_blocks_nothing() {
    use std::os::unix::fs::PermissionsExt;
    let project = project(COUNT);
    std::fs::rename(project.path(FILE), project.path("real.json")).unwrap();
    std::fs::set_permissions(project.path("real.json"), PermissionsExt::from_mode(0o640)).unwrap();
    project.link(FILE, "../real.json");
    assert_eq!(project.run(RUN).printed()[0], "2");
    assert_says(project.read("real.json"), "\"runs\": 2");
    assert_eq!(project.path("real.json").metadata().unwrap().permissions().mode() & 0o777, 0o640);

    std::fs::remove_file(project.path(FILE)).unwrap();
    project.fifo(FILE);
    assert_says(project.run(RUN).only(1, "state"), "it is a special file");
}
