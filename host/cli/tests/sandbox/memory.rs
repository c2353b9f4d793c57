//! Under `memory: 64MiB`, the whole process stays below 160 MiB whatever a script does.

use crate::project::Project;

const PEAK_KIB: usize = 160 * 1024;
const SOURCE_BYTES: usize = 1 << 20;

/// With `--watch` the process outlives its plugin, so Linux can still be asked for its peak. The
/// script comes as a reload, which the process also outlives if it is refused. It must not succeed.
fn assert_bounded(script: &str) {
    let manifest =
        "{version: 1, capabilities: {data: {type: dir, path: data, access: write}}, plugins:
        {p: {script: code/p.loz, grants: {data: data}, limits: {memory: 64MiB, time: unlimited}}}}";
    let project = Project::new(&[("code/p.loz", ""), ("lozenge.yaml", manifest), ("data/", "")]);
    let watching = project.watch("");
    watching.until("watching");
    project.write("code/draft", script);
    std::fs::rename(project.path("code/draft"), project.path("code/p.loz")).unwrap();
    let said = watching.until("was not reloaded");
    let shown = &script[..script.floor_char_boundary(200)];
    assert!(
        !["name", "type", "syntax"].iter().any(|code| said.contains(&format!("error[{code}]"))),
        "{said}"
    );
    let status = std::fs::read_to_string(format!("/proc/{}/status", watching.child.id())).unwrap();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    let peak: usize = peak.unwrap().parse().unwrap();
    assert!(peak < PEAK_KIB, "{peak} KiB for: {shown}");
}

#[test]
#[cfg_attr(debug_assertions, ignore = "takes minutes without --release")]
fn no_greedy_script_passes_the_bound() {
    include_str!("greedy.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
        .for_each(assert_bounded);
}

#[test]
fn nor_does_one_huge_request() {
    for script in
        ["[0; 4000000000];", "\"x\".repeat(4000000000);", "let mut s = \"x\"; loop { s = s + s; }"]
    {
        assert_bounded(script);
    }
}

#[test]
#[cfg_attr(debug_assertions, ignore = "takes minutes without --release")]
fn nor_does_a_dense_source_that_then_fills_the_memory() {
    let statements = ["a;", "[a];", "||a;", "a+a;", "let a=a;", "{}", "None;", "Ref(a);", "(a,a);"];
    let calls = ["print(a);", "a.abs();", "assert(a>0);", "assert_eq(a,a);", "[a].rev().first();"];
    let (first, last) = ("let a = 1;", "let mut xs = []; loop { xs.push([1]); }");
    for statement in statements.into_iter().chain(calls) {
        // The largest sources are refused unread, so smaller ones are the greater danger.
        for eighths in [1, 2, 4, 6, 8] {
            let count = SOURCE_BYTES * eighths / 8 / statement.len();
            assert_bounded(&format!("{first}{}{last}", statement.repeat(count)));
        }
    }
}

/// `piece` for each number below `count`, with that number in place of each `#`.
fn numbered(count: usize, piece: &str) -> String {
    (0..count).map(|number| piece.replace('#', &number.to_string())).collect()
}

#[test]
fn nor_does_a_short_source_that_is_costly_to_check() {
    let n = numbered;
    let cells = format!("{} fn all() -> _ {{ [{}] }}", n(3000, "let c#=Ref(0);"), n(3000, "c#,"));
    let generic = format!("fn f<{}>() {{}} {}", n(2000, "A#,"), n(3000, "f();"));
    let chain: String =
        (0..4500).map(|i| format!("needs d{}:Dir^{{fresh,d{i}}};", i + 1)).collect();
    for script in [
        format!("fn f({}) {{}} let r = Ref(0); f({});", n(1000, "a#:Top^fresh,"), n(1000, "r,")),
        format!("needs data: Dir; fn f({}) {{}} f({});", n(1700, "a#:Dir,"), n(1700, "data,")),
        format!("needs d0: Dir; {chain}"),
        format!("{cells} {}", n(6000, "Ref(all());")),
        format!("let t = ({}); {}", n(3000, "1,"), n(4000, "let (..) = t;")),
        format!("fn f({}) {{ {} [{}]; }}", n(9000, "v#:Int,"), n(200, "||"), n(9000, "v#,")),
        n(9000, "let c#=Ref(0);") + &format!("{} [{}];", n(240, "||"), n(9000, "c#,")).repeat(2),
        format!(
            "let t = ({}); {} panic(\"end\");",
            n(3000, "1,"),
            n(2500, "struct S#; (t, S#) == (t, S#);")
        ),
        format!("let a = 1; {} {generic}", n(70_000, "[a];")),
        generic,
    ] {
        assert_bounded(&script);
    }
}
