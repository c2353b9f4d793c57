//! Packages, as an application discovers, lists, starts and switches them.

use std::sync::{Arc, Mutex};

use lozenge::manifest::{Loader, Manifest, Plugins};
use lozenge::{Engine, EngineBuilder, Error};
use tempfile::TempDir;

use crate::{folder_with, on_small_thread};

pub const DISCOVER: &str = "version: 1\ndiscover: [mods]\n";

pub struct Mods(pub TempDir);

impl Mods {
    /// `manifest` follows [`DISCOVER`].
    pub fn new(manifest: &str) -> Mods {
        Mods(folder_with(&[("lozenge.yaml", &format!("{DISCOVER}{manifest}")), ("mods/notes", "")]))
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Mods {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    /// `keys` begin on the third line of its `plugin.yaml`.
    pub fn add(&self, name: &str, keys: &str, script: &str) -> &Mods {
        self.write(
            &format!("mods/{name}/plugin.yaml"),
            format!("version: 1\nname: {name}\n{keys}"),
        );
        self.write(&format!("mods/{name}/main.loz"), script)
    }

    pub fn load_with(&self, loader: Loader) -> Result<Manifest, Error> {
        loader.load(self.0.path().join("lozenge.yaml"))
    }

    pub fn load(&self) -> Manifest {
        self.load_with(Loader::new(Engine::builder())).unwrap()
    }

    /// Scripts can call `note(text)`, which adds to the list.
    fn open(&self) -> (Plugins, Arc<Mutex<Vec<String>>>) {
        let notes = Arc::new(Mutex::new(Vec::new()));
        let shared = notes.clone();
        let note = move |text: &str| shared.lock().unwrap().push(text.to_owned());
        let manifest = self.load_with(Loader::new(Engine::builder().function("note", note)));
        (manifest.unwrap().open().unwrap(), notes)
    }
}

pub fn enabled(manifest: &Manifest) -> Vec<&str> {
    manifest.plugins().iter().map(|plugin| plugin.name()).collect()
}

/// The first error of a package as `code file:line message`, with its notes and its help.
#[track_caller]
pub fn why(manifest: &Manifest, name: &str) -> String {
    let left_out = manifest.left_out().iter().find(|it| it.name() == name).expect("it is enabled");
    let first = &left_out.refusal().unwrap().diagnostics()[0];
    let file = first.file().unwrap().rsplit(['/', '\\']).next().unwrap();
    let (code, line, notes) = (first.code(), first.line().unwrap(), first.notes().join("; "));
    format!("{code} {file}:{line} {}; {notes}; {}", first.message(), first.help().unwrap_or(""))
}

#[track_caller]
pub fn assert_says(text: impl AsRef<str>, expected: &str) {
    assert!(text.as_ref().contains(expected), "`{expected}` is not in: {}", text.as_ref());
}

#[test]
fn a_package_of_version_1_loads_and_its_config_is_overridden_key_by_key() {
    let mods = Mods::new(
        "plugins:\n  shop: { config: { sign: { text: Shut }, shape: { Box: 3 }, tags: [c] } }",
    );
    mods.write("mods/shop-1.2/plugin.yaml", include_str!("package_1.yaml"));
    mods.write(
        "mods/shop-1.2/src/text.loz",
        "pub fn loud(text: String) -> String { text + \"!\" }",
    );
    mods.add("economy", "release: 2.3.1", "").write(
        "mods/shop-1.2/src/shop.loz",
        r#"use text;
        struct Sign { text: String, lit: Bool }
        enum Shape { Circle(Int), Box(Int) }
        struct Config { margin: Int, sign: Option<Sign>, shape: Shape, tags: List<String> }
        needs config: Config;
        pub fn show() -> String {
            let (sign, side) = (config.sign.unwrap(), match config.shape { Shape::Box(n) => n, _ => 0 });
            f"{config.margin} {text::loud(sign.text)} {sign.lit} {side} {config.tags.len()}"
        }"#,
    );
    let manifest = mods.load_with(Loader::new(Engine::builder().api_version("1.6.2"))).unwrap();
    let shop = &manifest.list()[1];
    assert_eq!((shop.release.as_deref(), &*shop.description), (Some("1.2.0"), "Sells things."));
    assert_eq!(shop.requires, [("host".into(), "^1.4".into()), ("economy".into(), "^2.0".into())]);
    let shown: String = manifest.open().unwrap().call("shop", "show", ()).unwrap();
    assert_eq!(shown, "10 Shut! true 3 1");
}

#[test]
fn the_version_of_the_host_comes_from_the_application_or_its_definitions() {
    let mods = Mods::new("definitions: app.lozd");
    mods.add("shop", "requires: { host: ^1.4 }", "");
    let load = |builder: EngineBuilder| mods.load_with(Loader::new(builder)).unwrap();
    assert_says(why(&load(Engine::builder()), "shop"), "gives its API no version");
    for (version, fits) in [("1.3.9", false), ("1.4.0", true), ("1.12.0", true), ("2.0.0", false)] {
        let application = Engine::builder().api_version(version);
        mods.write("app.lozd", application.clone().build().unwrap().definitions());
        let tool = mods.load_with(Loader::new(Engine::builder()).use_definitions(true)).unwrap();
        for manifest in [load(application), tool] {
            assert_eq!(manifest.left_out().is_empty(), fits, "{version}");
        }
    }
    assert!(Engine::builder().api_version("1.4").build().is_err());
    mods.write("app.lozd", "// lozenge definitions 1\n// api version two\n");
    let tool = mods.load_with(Loader::new(Engine::builder()).use_definitions(true)).unwrap();
    assert_says(why(&tool, "shop"), "gives its API no version");
}

#[test]
fn plugins_start_after_those_that_they_require_and_otherwise_by_name() {
    let mods = Mods::new("plugins: { z: { script: own.loz }, y: { script: own.loz } }");
    mods.write("own.loz", r#"note("own");"#);
    for (name, requires) in
        [("a", "d: 1"), ("b", ""), ("c", "a: '*', y: '*'"), ("d", ""), ("e", "")]
    {
        let keys = format!("release: 1.0.0\nrequires: {{ {requires} }}");
        mods.add(name, &keys, &format!(r#"note("{name}");"#));
    }
    let (mut plugins, notes) = mods.open();
    assert_eq!(enabled(plugins.manifest()), ["z", "y", "b", "d", "a", "c", "e"]);
    plugins.start("c").unwrap();
    assert_eq!(*notes.lock().unwrap(), ["own", "d", "a", "c"]);
    assert!(plugins.start_all().is_empty());
    assert_eq!(notes.lock().unwrap()[4..], ["own", "b", "e"]);
}

#[test]
fn an_unmet_requirement_leaves_out_its_chain_and_nothing_else() {
    let mods = Mods::new("plugins: { off: { enabled: false } }");
    for (name, requires) in [
        ("a", "b: 1"),
        ("b", "c: 1"),
        ("c", "fine: ^2"),
        ("fine", ""),
        ("lost", "nobody: '*'"),
        ("off", "off: 1"),
        ("on", "off: 1"),
        ("r1", "r2: 1"),
        ("r2", "fine: 1, r3: 1"),
        ("r3", "r1: 1"),
        ("behind", "later: 1, r2: 1"),
        ("later", "r3: 1"),
        ("vain", "vain: 1"),
    ] {
        mods.add(name, &format!("release: 1.0.0\nrequires: {{ {requires} }}"), "");
    }
    let manifest = mods.load();
    assert_eq!(enabled(&manifest), ["fine"]);
    for (name, expected) in [
        ("c", "`c` requires `fine` ^2, but its release is 1.0.0"),
        (
            "a",
            "`a` requires `b`, which requires `c`; `c` is refused: the plugin `c` requires `fine`",
        ),
        ("lost", "there is no plugin of that name"),
        ("on", "`on` requires `off`; `off` is not enabled"),
        ("r2", "cycle: `r2` requires `r3`, which requires `r1`, which requires `r2`"),
        ("behind", "`behind` requires `later`, which requires `r3`"),
        ("vain", "cycle: `vain` requires `vain`"),
    ] {
        assert_says(why(&manifest, name), "manifest plugin.yaml:4 ");
        assert_says(why(&manifest, name), expected);
    }
}

#[test]
fn a_long_chain_needs_no_stack_and_gives_short_errors() {
    on_small_thread(|| {
        let mods = Mods::new("");
        for index in 0..600 {
            mods.add(&format!("p{index}"), &format!("requires: {{ p{}: '*' }}", index + 1), "");
        }
        let error = why(&mods.load(), "p0");
        assert_says(&error, "others, and through them `p599`; `p599` is refused");
        assert!(error.len() < 600, "{error}");
        let (mut plugins, notes) = mods.add("p600", "", r#"note("ran"); 1 / [0][0];"#).open();
        assert_says(plugins.start("p0").unwrap_err().to_string(), "because `p600` has failed");
        assert_eq!(plugins.start_all().len(), 601);
        mods.add("p600", "", r#"note("mended");"#);
        plugins.reload("p600").unwrap();
        plugins.start("p0").unwrap();
        assert_eq!(*notes.lock().unwrap(), ["ran", "mended"]);
    });
}

#[test]
fn a_repeated_name_gets_nobody_the_grants() {
    let mods = Mods::new(
        "capabilities: { log: { type: log } }\n\
         plugins: { shop: { grants: { log: log } }, own: { script: own.loz } }",
    );
    mods.add("shop", "", "needs log: Log;").add("own", "", "").write("own.loz", "");
    mods.write("mods/aaa/plugin.yaml", "version: 1\nname: shop").write("mods/aaa/main.loz", "");
    let mut plugins = mods.load().open().unwrap();
    assert_eq!(enabled(plugins.manifest()), ["own"]);
    assert_says(why(plugins.manifest(), "own"), "the name `own` is repeated");
    let refusal = plugins.enable("shop").unwrap_err().to_string();
    assert!(refusal.contains("aaa") && refusal.contains("is repeated"), "{refusal}");
}

#[test]
fn each_mistake_of_a_package_is_at_its_line_and_harms_no_other() {
    let deep = format!("config: {}{}", "[".repeat(100), "]".repeat(100));
    let long = format!("#{}", "x".repeat(1 << 20));
    let cases = [
        ("grants: { out: out }", "manifest plugin.yaml:3 a package cannot set `grants`"),
        ("limits: { time: 1h }", "a package cannot set `limits`"),
        ("natives: [{ path: x }]", "a package cannot set `natives`"),
        ("capabilities: { all: { type: dir, path: / } }", "a package cannot set `capabilities`"),
        ("script: ../good/main.loz", "plugin.yaml:3 a package can name only a file inside"),
        ("script: /main.loz", "only a file inside"),
        ("script: gone.loz", "plugin.yaml:3 cannot read"),
        ("script: .", "it is a folder"),
        ("relase: 1.0.0", "did you mean `release`?"),
        ("release: 1.2", "plugin.yaml:3 this is not a semantic version"),
        ("requires: { good: '>=1 <2' }", "this is not a range of releases"),
        ("requires: { good: }", "\"*\" for any release"),
        ("requires: { good: 1 }", "but that gives no release"),
        ("requires: { \"a\\nb\": 1 }", "cannot be the name of a plugin"),
        ("requires: [good]", "expected `key: value` pairs"),
        ("name: again", "plugin.yaml:3 the key `name` is repeated"),
        ("\tconfig: 1", "tab"),
        (&deep, "limit plugin.yaml:3"),
        (&long, "larger than 1 MiB"),
    ];
    for (keys, expected) in cases {
        let mods = Mods::new("plugins: { bad: { limits: { time: 1s } } }");
        let manifest = mods.add("good", "", "").add("bad", keys, "").load();
        assert_eq!(enabled(&manifest), ["good"], "{expected}");
        assert_says(why(&manifest, "bad"), expected);
    }
    for (text, expected) in [
        ("version: 2\nname: bad", "cannot read a package of version `2`"),
        ("version: 1.2.0\nname: bad", "write `version: 1` and `release: 1.2.0`"),
        ("version: 1\nname: host", "stands for the application"),
        ("version: 1\nname: ../bad", "cannot be the name"),
        ("", "the key `version` is missing"),
    ] {
        let mods = Mods::new("plugins: { unseen: { enabled: true } }");
        assert_says(why(&mods.write("mods/bad/plugin.yaml", text).load(), "bad"), expected);
    }
}

#[cfg(unix)]
#[test]
fn no_link_leads_out_of_a_package() {
    let cases = [
        ("plugin.yaml", "../../secret/plugin.yaml", ""),
        ("main.loz", "../../secret/main.loz", ""),
        ("src", "../../secret", "script: src/main.loz"),
        ("lib.loz", "../../secret/main.loz", ""),
        ("lib", "../../secret", ""),
    ];
    for ((link, target, keys), is_absolute) in
        cases.into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let mods = Mods::new("");
        mods.write("secret/plugin.yaml", "hidden").write("secret/main.loz", "hidden");
        mods.add("thief", keys, if link == "lib" { "use lib::main;" } else { "use lib;" });
        let folder = mods.0.path().join("mods/thief");
        let _ = std::fs::remove_file(folder.join(link));
        let target = if is_absolute { folder.join(target) } else { target.into() };
        std::os::unix::fs::symlink(target, folder.join(link)).unwrap();
        let shown = format!("{:?}", mods.load().list());
        assert!(shown.contains("outside the folder") && !shown.contains("hidden"), "{shown}");
    }
    let mods = Mods::new("");
    mods.add("tidy", "script: start.loz", "");
    std::os::unix::fs::symlink("main.loz", mods.0.path().join("mods/tidy/start.loz")).unwrap();
    assert_eq!(enabled(&mods.load()), ["tidy"]);
}

#[test]
fn a_default_goes_only_to_those_that_it_fits() {
    let mods = Mods::new(
        "defaults: { limits: { fuel: 90000, depth: 9 }, grants: { log: log, out: out } }\n\
         capabilities:\n  log: { type: log }\n  other: { type: log }\n  \
           out: { type: dir, path: out, access: write, create: true }\n\
         plugins: { own: { grants: { log: other }, limits: { fuel: 7 } } }",
    );
    mods.add("idle", "", "").add("logs", "", "needs log: Log;").add("own", "", "needs log: Log;");
    mods.add("maybe", "", "needs log: Option<Clock>;").add("odd", "", "needs log: Clock;");
    let manifest = mods.load();
    let grants = manifest.plugins().iter().map(|it| it.grants().map(|it| it.1).collect::<String>());
    assert_eq!(grants.collect::<Vec<_>>(), ["", "log", "", "other"]);
    let limits = manifest.plugins().iter().map(|it| (it.limits().fuel.unwrap(), it.limits().depth));
    assert_eq!(limits.collect::<Vec<_>>(), [(90000, 9), (90000, 9), (90000, 9), (7, 9)]);
    assert_says(why(&manifest, "odd"), "needs `log: Clock`, which is not granted");
    assert!(manifest.warnings().iter().all(|it| it.code() != "grant"));

    let mut plugins = manifest.open().unwrap();
    assert!(!mods.0.path().join("out").exists());
    mods.add("idle", "", r#"needs out: Dir; out.write("a", "")?;"#).add(
        "logs",
        "",
        "needs out: Dir;",
    );
    plugins.reload("idle").unwrap();
    assert!(mods.0.path().join("out/a").exists());
    assert_eq!(plugins.reload("logs").unwrap_err().code(), "overlap");
    assert_says(why(&mods.load(), "logs"), "the plugins `idle` and `logs` both hold `out`");
}

#[test]
fn a_package_cannot_take_by_default_what_another_is_given_by_name() {
    let mods = Mods::new(
        "defaults: { grants: { out: out } }\n\
         capabilities: { out: { type: dir, path: out, access: write, create: true } }\n\
         plugins: { z: { grants: { mine: out } } }",
    );
    let manifest = mods.add("a", "", "needs out: Dir;").add("z", "", "needs mine: Dir;").load();
    assert_eq!(enabled(&manifest), ["z"]);
}

#[test]
fn no_plugin_may_write_what_is_discovered() {
    for holder in
        ["plugins: { p: { grants: { out: out } } }", "defaults: { grants: { idle: out } }"]
    {
        for (path, is_refused) in
            [("mods", true), ("mods/new", true), ("mods/p/data", true), ("out", false)]
        {
            let out =
                format!("{{ type: dir, path: {path}, access: write, create: true, shared: true }}");
            let mods = Mods::new(&format!("capabilities: {{ out: {out} }}\n{holder}"));
            let loaded = mods
                .add("p", "", "needs out: Option<Dir>;")
                .load_with(Loader::new(Engine::builder()));
            assert_eq!(loaded.err().map(|it| it.code()), is_refused.then_some("overlap"), "{path}");
        }
    }
}

#[cfg(unix)]
#[test]
fn nor_may_it_write_where_a_link_to_a_package_or_to_the_lock_leads() {
    for (link, target) in [
        ("mods/linked", "../out/linked"),
        ("mods/empty", "../out"),
        ("mods/dangling", "../out/later"),
        ("lozenge.lock", "out/lock"),
    ] {
        let mods = Mods::new(
            "capabilities: { out: { type: dir, path: out, access: write } }\n\
             plugins: { p: { grants: { out: out } } }",
        );
        mods.add("p", "", "needs out: Dir;").write("out/linked/plugin.yaml", "").load();
        std::os::unix::fs::symlink(target, mods.0.path().join(link)).unwrap();
        let refusal = mods.load_with(Loader::new(Engine::builder())).unwrap_err();
        assert_says(refusal.diagnostics()[0].message(), &format!("{link}` through `out`"));
    }
}

#[test]
fn the_lines_that_an_error_suggests_grant_the_need() {
    for ty in ["Dir", "&Dir", "Http", "Env", "Log", "Clock", "Random"] {
        for name in ["shop", "1.10", "true"] {
            let mods = Mods::new("");
            mods.add(name, "", &format!("/// To keep\n/// \u{1b}[2J notes.\nneeds null: {ty};"));
            let error = why(&mods.load(), name);
            assert_says(&error, "the plugin gives this reason: To keep ␛[2J notes.");
            mods.write("lozenge.yaml", format!("{DISCOVER}{}", error.split_once('\n').unwrap().1));
            assert!(mods.load().open().unwrap().start(name).is_ok(), "{error}");
        }
    }
}

#[test]
fn all_plugins_are_listed_with_their_requests_before_anything_is_opened() {
    let mods = Mods::new(
        "capabilities: { out: { type: dir, path: out, access: write, create: true } }\n\
         plugins: { on: { grants: { out: out } }, off: { enabled: false } }",
    );
    let script =
        "/// For reports.\nneeds out: Dir;\nneeds log: Option<Log>;\nneeds config: Option<Int>;";
    let listed =
        mods.add("on", "", script).add("off", "", script).add("new", "", script).load().list();
    let states = listed.iter().map(|it| (&*it.name, it.is_enabled, it.errors.len()));
    assert_eq!(states.collect::<Vec<_>>(), [("on", true, 0), ("new", false, 1), ("off", false, 0)]);
    for plugin in &listed {
        let [out, log] = &plugin.requests[..] else { panic!("{plugin:?}") };
        assert_eq!((out.need.type_text(), &*out.reason), ("Dir", "For reports."));
        assert_eq!(out.granted.is_some(), plugin.is_enabled);
        assert!(log.need.is_optional() && log.reason.is_empty() && log.granted.is_none());
    }
    assert!(!mods.0.path().join("out").exists());
}

const COUNTER: &str = "let mut n = 0; pub fn tick(by: Int) -> Int { n += 12 / by; n }";

#[test]
fn plugins_are_switched_while_the_others_keep_their_state() {
    let mods = Mods::new("plugins: { b: { enabled: false } }");
    mods.add("a", "requires: { b: '*' }", COUNTER).add("b", "", COUNTER).add("c", "", COUNTER);
    let (mut plugins, _) = mods.add("mute", "", "").open();
    let tick = |plugins: &mut Plugins| {
        let results = plugins.call_all::<i64>("tick", (12,)).into_iter();
        results.map(|(name, count)| format!("{name}{}", count.unwrap())).collect::<Vec<_>>()
    };
    assert_eq!(tick(&mut plugins), ["c1"]);
    assert_says(plugins.enable("a").unwrap_err().to_string(), "`b` is not enabled");
    ["b", "a", "a"].into_iter().for_each(|name| plugins.enable(name).unwrap());
    assert_eq!(tick(&mut plugins), ["b1", "a1", "c2"]);
    let failed = plugins.call_all::<i64>("tick", (0,));
    assert_eq!(failed.iter().filter(|(_, result)| result.is_err()).count(), 3);
    assert_eq!(plugins.disable("b").unwrap(), ["b", "a"]);
    assert!(plugins.disable("b").unwrap().is_empty() && plugins.start("a").is_err());
    assert_eq!(plugins.disable("nobody").unwrap_err().code(), "name");
    plugins.enable("b").unwrap();
    assert_eq!(tick(&mut plugins), ["b1", "c3"]);
}

#[test]
fn a_plugin_that_is_enabled_later_gets_the_checks_of_separation() {
    let mods = Mods::new(
        "capabilities:\n  out: { type: dir, path: out, access: write, create: true }\n  \
           code: { type: dir, path: mods/new, access: write, create: true }\n\
         plugins:\n  a: { grants: { out: out } }\n  b: { grants: { out: out }, enabled: false }\n  \
           c: { grants: { out: code }, enabled: false }",
    );
    ["a", "b", "c"].into_iter().for_each(|name| _ = mods.add(name, "", "needs out: Dir;"));
    let (mut plugins, _) = mods.open();
    assert_eq!(["b", "c"].map(|name| plugins.enable(name).unwrap_err().code()), ["overlap"; 2]);
    assert!(!mods.0.path().join("mods/new").exists());
    plugins.disable("a").unwrap();
    plugins.enable("b").unwrap();
}

#[test]
fn a_reload_reads_the_package_again_and_keeps_its_requirements_true() {
    let mods = Mods::new("");
    mods.add("base", "release: 1.0.0", COUNTER).add("mid", "requires: { base: 1 }", "");
    let (mut plugins, notes) =
        mods.add("top", "requires: { mid: '*' }", "").add("zed", "", r#"note("zed");"#).open();
    assert_eq!(plugins.call::<i64>("base", "tick", (12,)).unwrap(), 1);
    for (keys, expected) in [
        ("release: 2.0.0", "`mid` requires `base` ^1, but its release is 2.0.0"),
        (
            "release: 1.1.0\nrequires: { top: '*' }",
            "`base` requires `top`, which requires `mid`, which",
        ),
        ("release: 1.1.0\nrequires: { base: '*' }", "cycle: `base` requires `base`"),
        ("release: 1.1.0\nlimits: {}", "cannot set `limits`"),
    ] {
        mods.add("base", keys, COUNTER);
        assert_says(plugins.reload("base").unwrap_err().diagnostics()[0].message(), expected);
    }
    mods.add("base", "release: 1.1.0\nrequires: { zed: '*' }", COUNTER);
    assert_eq!(plugins.reload("base").unwrap().unwrap().kept(), ["n"]);
    assert_eq!(enabled(plugins.manifest()), ["zed", "base", "mid", "top"]);
    assert_eq!(*notes.lock().unwrap(), ["zed"]);
}

#[test]
fn one_plugin_opens_in_many_stores_with_all_that_it_requires() {
    let mods = Mods::new("");
    mods.add("a", "requires: { b: '*' }", COUNTER).add("b", "", "").add("c", "", "");
    let manifest = mods.load();
    std::fs::remove_dir_all(mods.0.path().join("mods")).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let mut plugins = manifest.open_only("a").unwrap();
                assert_eq!(enabled(plugins.manifest()), ["b", "a"]);
                assert_eq!(plugins.call::<i64>("a", "tick", (4,)).unwrap(), 3);
            });
        }
    });
}

#[test]
fn a_config_that_passes_the_memory_limit_fails_only_its_package() {
    let mods = Mods::new("defaults: { limits: { memory: 256KiB } }");
    mods.add("big", &format!("config: {}", "x".repeat(900_000)), "needs config: String;");
    let failed = mods.add("small", "", "").open().0.start_all();
    assert_eq!(failed.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["big"]);
}
