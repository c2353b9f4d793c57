//! A folder from which the host has taken some places out.

use std::path::Path;

use lozenge::capability::Dir;
use lozenge::manifest::Loader;
use lozenge::{Engine, Error, Grants, Store};
use tempfile::TempDir;

use crate::folder_with;
use crate::packages::{Mods, assert_says, enabled};

const DENIED: [&str; 4] = ["private", "a/keys/", "./note.txt", "later/still"];

fn folder() -> TempDir {
    let secrets = ["private/secret", "private/inner/secret", "a/keys/secret", "note.txt"];
    let open = ["open.txt", "a/open.txt", "b/private/open.txt", "privateer/open.txt"];
    let folder =
        folder_with(&[secrets.map(|it| (it, "secret")), open.map(|it| (it, "open"))].concat());
    #[cfg(unix)]
    for (link, target) in [
        ("to_private", "private"),
        ("to_secret", "private/secret"),
        ("to_new", "private/new"),
        ("to_a", "a"),
        ("b/up", "../to_private/inner"),
        ("b/chain", "up"),
        ("b/stray", "private/secret"),
        ("b/fine", "../open.txt"),
        ("b/loop", "loop"),
    ] {
        std::os::unix::fs::symlink(target, folder.path().join(link)).unwrap();
    }
    folder
}

fn run<T: lozenge::FromScript>(engine: &Engine, folder: &Path, script: &str) -> T {
    let grants = Grants::new().with("d", Dir::new(folder).unwrap().deny(DENIED).unwrap());
    Store::new(engine).eval(&format!("needs d: Dir; {script}"), grants).unwrap()
}

fn engine() -> Engine {
    Engine::builder().capabilities().threads(2).build().unwrap()
}

/// All files and folders, as a grant without `deny` sees them.
fn contents(folder: &Path) -> Vec<String> {
    let script = r#"needs d: Dir; [f"{d.list()}", f"{d.walk()?.map(|it| (it, d.read(it)))}"]"#;
    Store::new(&engine()).eval(script, Grants::new().with("d", Dir::new(folder).unwrap())).unwrap()
}

#[test]
fn no_method_reaches_a_denied_place_by_any_path() {
    let (folder, engine) = (folder(), engine());
    let before = contents(folder.path());
    let mut paths = vec!["private", "private/", "private/.", "private/secret", "private/new"];
    paths.extend(["./a//keys/secret", "b/../private/inner", "private/../open.txt", "note.txt"]);
    paths.extend(["later/still", "later/still/new", "gone/../private/secret"]);
    let mut only_followed = Vec::new();
    if cfg!(unix) {
        paths.extend([
            "to_private/secret",
            "to_private/",
            "to_a/keys",
            "b/chain/secret",
            "b/up/..",
        ]);
        only_followed.extend(["to_private", "to_secret", "to_new", "b/chain"]);
    }
    let follows = "read(P) read_lines(P) read_bytes(P) metadata(P) view(P) sub(P) open(P) create(P) \
        write(P,P) write_bytes(P,P.as_bytes()) create_dir(P) with_file(P,|_|1) lines(P) chunks(P,1) \
        copy(P,\"taken\") copy(\"open.txt\",P)";
    let moves = r#"remove(P) rename(P,"taken") rename("open.txt",P) rename("privateer",P)"#;
    for (calls, paths) in [(follows, [&paths[..], &only_followed].concat()), (moves, paths)] {
        for call in calls.split_whitespace() {
            let script = format!(
                r#"{paths:?}.map(|p| match d.{} {{ Ok(_) => p, Err(why) => why }})"#,
                call.replace('P', "p")
            );
            let errors: Vec<String> = run(&engine, folder.path(), &script);
            errors.iter().for_each(|error| assert_says(error, "the grant denies that place"));
        }
        let script = format!("{paths:?}.filter(|p| d.exists(p) || d.try_exists(p) != Ok(false))");
        assert_eq!(run::<Vec<String>>(&engine, folder.path(), &script), [""; 0]);
    }
    assert_eq!(contents(folder.path()), before);
}

#[test]
fn the_folders_above_a_denied_place_stay_where_they_are() {
    let (folder, engine) = (folder(), engine());
    for call in [
        r#"rename("a", "c")"#,
        r#"rename("b", "later")"#,
        r#"remove("a")"#,
        r#"write("later", "")"#,
    ] {
        let error: String = run(&engine, folder.path(), &format!("d.{call}.unwrap_err()"));
        assert_says(error, "it holds a place that the grant denies");
    }
}

#[test]
fn all_else_works_and_listings_show_only_that() {
    let script = r#"
        d.create_dir("later/other")?;
        d.write("later/other/new", d.read("b/private/open.txt")?)?;
        d.rename("privateer", "a/private")?;
        d.remove("a/open.txt")?;
        [d.list()?, d.walk()?, d.walk_readable()?.0, d.view("a")?.list()?]
            .map(|names| names.filter(|it| !it.starts_with("to_")).join(" "))
    "#;
    let links = if cfg!(unix) { "b/fine " } else { "" };
    let files = format!("a/private/open.txt {links}b/private/open.txt later/other/new open.txt");
    let listed: Vec<String> = run(&engine(), folder().path(), script);
    assert_eq!(listed, ["a b later open.txt", &files, &files, "private"]);
}

#[cfg(unix)]
#[test]
fn a_link_gains_nothing_by_being_moved_and_is_not_walked() {
    let script = r#"
        d.rename("b/stray", "moved")?;
        d.remove("to_private")?;
        let links = d.walk()?.filter(|it| it == "moved" || it.starts_with("to_"));
        f"{d.read("moved")} {links} {d.exists("b/loop")} {d.read("b/loop").is_err()}"
    "#;
    let shown: String = run(&engine(), folder().path(), script);
    assert_eq!(shown, r#"Err("cannot read `moved`: the grant denies that place") [] false true"#);
}

#[cfg(unix)]
#[test]
fn denying_a_link_denies_where_it_leads() {
    let folder = folder();
    let dir = Dir::new(folder.path()).unwrap().deny(["to_private", "to_a/keys"]).unwrap();
    let script =
        r#"needs d: Dir; ["private/secret", "a/keys/secret", "a/open.txt"].map(|it| d.exists(it))"#;
    let found: Vec<bool> =
        Store::new(&engine()).eval(script, Grants::new().with("d", dir)).unwrap();
    assert_eq!(found, [false, false, true]);
}

#[test]
fn folders_inside_their_halves_and_both_sides_of_a_par_keep_the_denial() {
    let script = r#"
        fn sees(a: &Dir) -> Bool {
            (0..200).any(|_| a.exists("keys") || a.read("keys/secret").is_ok())
                || a.walk().unwrap() != ["open.txt"]
        }
        let view = d.view("a")?;
        let (left, right) = par(|| sees(view), || sees(view));
        let nested = sees(d.sub(".")?.sub("b/../a")?);
        let half = split_dirs(d.sub("a")?, d.sub("b")?, |a, _| sees(a))?;
        [left, right, nested, half]
    "#;
    assert_eq!(run::<Vec<bool>>(&engine(), folder().path(), script), [false; 4]);
}

#[cfg(unix)]
#[test]
fn another_thread_cannot_swap_a_link_in_between_the_check_and_the_use() {
    let (folder, engine) = (folder(), engine());
    let swap = r#"for _ in 0..1500 {
        for name in ["to_secret", "open.txt"] { d.rename(name, "it")?; d.rename("it", name)?; }
    }"#;
    std::thread::scope(|scope| {
        let swapper = scope.spawn(|| run::<()>(&engine, folder.path(), swap));
        while !swapper.is_finished() {
            assert!(!run::<bool>(
                &engine,
                folder.path(),
                r#"(0..500).any(|_| d.read("it") == Ok("secret"))"#
            ));
        }
    });
}

#[test]
fn a_denied_place_is_separate_from_the_rest() {
    let (folder, engine) = (folder(), engine());
    let script = engine.compile("two.loz", "needs a: Dir; needs b: Dir;").unwrap();
    let open = |path: &str| Dir::new(folder.path().join(path)).unwrap();
    let rest = || open(".").deny(DENIED).unwrap();
    let verdict = |a: Dir, b: Dir| {
        let grants = Grants::new().with("a", a).with("b", b);
        Store::new(&engine).check_grants(&script, grants).err().map(|it| it.code())
    };
    for (path, is_separate) in [
        ("private", true),
        ("private/inner", true),
        ("a/keys", true),
        ("a", false),
        ("privateer", false),
        (".", false),
    ] {
        let expected = (!is_separate).then_some("overlap");
        assert_eq!(
            [verdict(rest(), open(path)), verdict(open(path), rest())],
            [expected; 2],
            "{path}"
        );
    }
    assert_eq!(verdict(rest(), open(".").deny(["b"]).unwrap()), Some("overlap"));

    let footprint = |dir: Dir| lozenge::Resource::footprint(&dir);
    for both in [
        footprint(rest()).and(footprint(open("."))),
        footprint(open("private")).and(footprint(rest())),
    ] {
        assert!(both.meets(&footprint(open("private/inner"))));
    }
}

fn load(capabilities: &str) -> Result<lozenge::manifest::Plugins, Error> {
    let mods = Mods::new(&format!(
        "capabilities:\n{capabilities}\nplugins:\n  a: {{ grants: {{ d: one }} }}\n  b: {{ grants: {{ d: two }} }}"
    ));
    let script =
        r#"needs d: Dir; assert(!d.exists("mods") && !d.exists("own")); d.write("f", "")?;"#;
    let manifest =
        mods.add("a", "", script).add("b", "", script).load_with(Loader::new(Engine::builder()))?;
    assert_eq!(enabled(&manifest), ["a", "b"]);
    let mut plugins = manifest.open()?;
    assert!(plugins.start_all().is_empty());
    Ok(plugins)
}

#[test]
fn a_manifest_may_grant_a_folder_without_what_must_not_be_written() {
    let with = |path: &str, deny: &str| {
        let keys = "type: dir, access: write, create: true";
        load(&format!(
            "  one: {{ {keys}, path: {path}, deny: [{deny}] }}\n  two: {{ {keys}, path: data/own }}"
        ))
    };
    with("data", "own").unwrap();
    assert_eq!(with("data", "own/inner").unwrap_err().code(), "overlap");
    let all = ["data/own", "mods", "lozenge.yaml", "lozenge.lock"];
    with(".", &all.join(", ")).unwrap();
    for missing in all {
        let others = all.map(|it| if it == missing { "other" } else { it });
        assert_eq!(with(".", &others.join(", ")).unwrap_err().code(), "overlap", "{missing}");
    }
    for (deny, expected) in [
        ("../x", "without `..`"),
        ("/x", "relative"),
        (".", "whole"),
        ("'*.key'", "patterns"),
        ("$HOME", "not expanded"),
    ] {
        let refusal = with("data", deny).unwrap_err();
        assert_eq!(refusal.diagnostics()[0].line(), Some(4));
        assert_says(refusal.to_string(), expected);
    }
}
