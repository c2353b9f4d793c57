//! What is opened and when, and how each kind of bad library is refused.

use lozenge::Engine;
use lozenge::manifest::Manifest;
use lozenge::native::Library;

use crate::support::{PROBE, Project, assert_fails};

fn manifest(natives: &str) -> String {
    format!("version: 1\nnatives:\n{natives}\nplugins: {{}}\n")
}

#[track_caller]
fn assert_refused(project: &Project, path: &str, cause: &str) {
    let error =
        assert_fails(project.check(&manifest(&format!("  - path: {path}"))), "native", cause);
    assert_eq!(error.diagnostics()[0].line(), Some(3));
}

#[test]
fn nothing_runs_without_the_opt_in_or_with_another_digest() {
    let project = Project::new();
    let mark = project.path("opened");
    project.compile(PROBE, "probe", &[&format!("MARK={mark:?}")]);
    let pinned = |digest: &str| manifest(&format!("  - {{ path: probe, sha256: '{digest}' }}"));

    let unasked = Manifest::load(project.write("lozenge.yaml", manifest("  - path: probe")));
    assert_fails(unasked, "native", "--allow-native");
    let error = assert_fails(project.check(&pinned(&"0".repeat(64))), "native", "its sha256 is ");
    assert!(!mark.exists());

    let message = error.diagnostics()[0].message();
    let digest = &message.split_once("its sha256 is ").unwrap().1[..64];
    project.check(&pinned(&digest.to_uppercase())).unwrap();
    assert!(mark.exists());
}

#[test]
fn the_digest_is_sha256() {
    let project = Project::new();
    let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_fails(
        Library::load_verified(project.write("abc", "abc"), abc),
        "native",
        "not a library",
    );
    assert_fails(
        Library::load_verified(project.write("abd", "abd"), abc),
        "native",
        "its sha256 is",
    );
}

#[test]
fn a_file_that_changes_does_not_change_what_was_loaded() {
    let project = Project::new();
    let answers = |library: &Library, function: &str| {
        let engine = Engine::builder().native(library).build().unwrap();
        engine.eval::<i64>(&format!("{function}(4)")).is_ok()
    };
    let path = project.compile(PROBE, "probe", &[r#"SIGNATURE="fn old(n: Int) -> Int""#]);
    let old = Library::load(&path).unwrap();
    let rebuilt = project.compile(PROBE, "rebuilt", &[r#"SIGNATURE="fn new(n: Int) -> Int""#]);
    std::fs::write(&path, std::fs::read(rebuilt).unwrap()).unwrap();
    let new = Library::load(&path).unwrap();
    std::fs::write(&path, "").unwrap();
    assert!(answers(&old, "old") && answers(&new, "new") && !answers(&new, "old"));
}

#[test]
fn the_prefix_and_the_suffix_are_added_when_missing() {
    let project = Project::new();
    let path = project.compile(PROBE, "probe", &[]);
    std::fs::create_dir(project.path("probe")).unwrap();
    let suffix = std::env::consts::DLL_SUFFIX;
    for name in ["probe", "libprobe", &format!("probe{suffix}"), &format!("libprobe{suffix}")] {
        assert_eq!(Library::load(project.path(name)).unwrap().path(), path);
    }
}

#[test]
fn a_file_that_is_no_library_is_refused() {
    let project = Project::new();
    assert_refused(&project, "absent", "no such file");
    std::fs::create_dir(project.path("folder")).unwrap();
    assert_refused(&project, "folder", "not a regular file");
    project.write("text", "These are words, and not machine code.\n".repeat(10));
    assert_refused(&project, "text", "not a library that this system can load");
    project.write("empty", "");
    assert_refused(&project, "empty", "not a library that this system can load");
    std::fs::File::create(project.path("huge")).unwrap().set_len((1 << 30) + 1).unwrap();
    assert_refused(&project, "huge", "larger than");
}

#[test]
#[cfg(all(target_os = "linux", target_pointer_width = "64", target_endian = "little"))]
fn a_library_that_would_crash_the_system_loader_is_refused() {
    let project = Project::new();
    let whole = std::fs::read(project.compile(PROBE, "probe", &[])).unwrap();
    for length in [20, 100, 5000] {
        project.write("part", &whole[..length]);
        assert_refused(&project, "part", "cut short");
    }
    project.compile(PROBE, "needy", &["UNDEFINED=nowhere"]);
    assert_refused(&project, "needy", "undefined symbol: nowhere");
}

#[test]
fn wrong_tables_are_refused_with_their_cause() {
    let project = Project::new();
    for (define, cause) in [
        ("ENTRY=something_else", "no entry symbol `lozenge_plugin`"),
        ("VERSION=.abi = 2", "built for ABI version 2, and this host has version 1"),
        ("VERSION=.abi = 1", "its table has no size"),
        ("VERSION=.abi = 1, .revision = 900, .size = 12", "needs ABI revision 900"),
        (r#"ERROR="no licence""#, "no licence"),
        ("SIGNATURE=NULL", "the signature of a function is missing"),
        (r#"SIGNATURE="fn \xff()""#, "is not UTF-8"),
        (r#"SIGNATURE="fn broken(x: Int""#, "its declaration `fn broken(x: Int"),
        (r#"SIGNATURE="(x: Int) -> Int""#, "its declaration `(x: Int) -> Int"),
        (r#"SIGNATURE="fn open(dir: Dir)""#, "`Dir`"),
        (r#"SIGNATURE="fn one() -> Int { 1 }""#, "without a body"),
        (r#"SIGNATURE="fn bump(n: &mut Int)""#, "`&mut` parameter"),
        (r#"SIGNATURE="fn all(spots: List<Spot>)""#, "cannot cross the ABI"),
        (r#"SIGNATURE="fn on(spot: Spot^*host)""#, "can keep only functions"),
        (r#"SIGNATURE="fn print(n: Int)""#, "already a function `print`"),
        (r#"OWNER="String""#, "`String`, which is not one of its types"),
        (r#"TYPE="List""#, "already a type `List`"),
        (r#"TYPE="Spot""#, "already a type `Spot`"),
        (r#"TYPE="Dir""#, "already a type `Dir`"),
        (r#"TYPE="two words""#, "not a name"),
        (r#"CONSTRUCTOR="dir""#, "the capability type `dir`, and there is already one"),
        (r#"OPTIONS="path String""#, "its declaration"),
        (r#"OPTIONS="access: String""#, "the manifest reads itself"),
    ] {
        project.compile(PROBE, "probe", &[define]);
        assert_refused(&project, "probe", cause);
    }
}

#[test]
fn two_libraries_cannot_have_one_type() {
    let project = Project::new();
    let one = Library::load(project.compile(PROBE, "one", &[])).unwrap();
    let two = Library::load(project.compile(PROBE, "two", &[r#"TYPE="Other""#])).unwrap();
    assert_fails(
        Engine::builder().native(&one).native(&two).build(),
        "native",
        "already a type `Spot`",
    );
    let both = project.check(&manifest("  - path: one\n  - path: two"));
    assert_eq!(
        assert_fails(both, "native", "already a type `Spot`").diagnostics()[0].line(),
        Some(4)
    );
}

#[test]
fn a_later_built_in_name_gives_way_to_that_of_a_library() {
    let project = Project::new();
    for name in ["BytesResponse", "Iter", "Task", "BinaryHeap", "time"] {
        let library = project.compile(PROBE, name, &[&format!("TYPE=\"{name}\"")]);
        let builder = Engine::builder().capabilities().native(&Library::load(library).unwrap());
        builder.build().unwrap().compile("a.loz", &format!("needs it: {name};")).unwrap();
    }
}

#[test]
fn no_plugin_may_be_able_to_write_the_library() {
    let project = Project::new();
    std::fs::create_dir(project.path("native")).unwrap();
    let built = project.compile(PROBE, "probe", &[]);
    std::fs::rename(&built, project.path("native").join(built.file_name().unwrap())).unwrap();
    project.write("main.loz", "needs out: Dir;");
    let manifest = "
        version: 1
        natives: [{ path: native/probe }]
        capabilities: { out: { type: dir, path: native, access: write } }
        plugins: { main: { script: main.loz, grants: { out: out } } }";
    assert_fails(project.check(manifest), "overlap", "libprobe");
}
