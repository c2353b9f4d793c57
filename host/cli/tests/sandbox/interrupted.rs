//! Signals, full disks, stalled readers and a lack of descriptors.

use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::project::{Outcome, Project, assert_says};

const RUN: &str = "run main.loz --grant data=dir:data";
/// Replaces `a` once a file `go` is in the other folder.
const WAITING: &str = r#"needs data: Dir; needs flags: Dir;
    print("started");
    data.with_file("a", |file| {
        file.write("new").unwrap();
        flags.write("ready", "").unwrap();
        while !flags.exists("go") {}
    })?;"#;

/// The command, run by a shell that has first done `setup`.
pub fn after(project: &Project, setup: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("{setup}; exec \"$0\" {arguments}"));
    command.arg(env!("CARGO_BIN_EXE_lozenge")).current_dir(project.path("")).stdin(Stdio::null());
    command
}

/// Starts a script, and waits until it has made the file `flags/ready`.
fn started(script: &str, setup: &str) -> (Project, Child) {
    let project = Project::new(&[("main.loz", script), ("data/a", "old"), ("flags/", "")]);
    let mut command = after(&project, setup, &format!("{RUN} --grant flags=dir:flags"));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    // A line on either stream would flush the output that the signal must not lose.
    while !project.path("flags/ready").exists() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(5));
    }
    (project, child)
}

fn send(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id().cast_signed()), signal).unwrap();
}

/// Whether the tests were started with the signal ignored, as in the background of a script.
fn is_ignored(signal: Signal) -> bool {
    let suicide = format!("kill -{} $$", signal as i32);
    Command::new("sh").args(["-c", &suicide]).status().unwrap().success()
}

#[test]
fn a_signal_keeps_the_output_and_the_old_file() {
    for signal in
        [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().filter(|&it| !is_ignored(it))
    {
        let (project, child) = started(WAITING, ":");
        send(&child, signal);
        let ended = child.wait_with_output().unwrap();
        assert_eq!(
            (ended.status.signal(), &ended.stdout[..]),
            (Some(signal as i32), &b"started\n"[..])
        );
        assert_eq!(project.names("data"), ["a"]);
        assert_eq!(project.read("data/a"), "old");
    }
}

#[test]
fn a_signal_that_the_parent_ignores_stays_ignored() {
    let (project, child) = started(WAITING, "trap '' HUP INT");
    send(&child, Signal::SIGHUP);
    send(&child, Signal::SIGINT);
    project.write("flags/go", "");
    assert!(child.wait_with_output().unwrap().status.success());
    assert_eq!(project.read("data/a"), "new");
}

#[test]
fn a_stalled_reader_does_not_hold_off_a_signal() {
    let script = r#"needs data: Dir; needs flags: Dir;
        print("x".repeat(100000)); flags.write("ready", "")?; loop { print("more"); }"#;
    let (_project, mut child) = started(script, ":");
    send(&child, Signal::SIGTERM);
    assert_eq!(child.wait().unwrap().signal(), Some(Signal::SIGTERM as i32));
}

#[test]
fn a_draft_is_never_listed_and_blocks_nothing_once_it_is_abandoned() {
    let (project, mut child) = started(WAITING, ":");
    std::fs::remove_file(project.path("data/a")).unwrap();
    let look = || {
        let script = r#"needs top: Dir;
            print((top.view("data")?.list()?, top.view("data")?.walk_readable()?.0));
            print((top.walk()?, top.remove("data").is_ok()));"#;
        project.script(script, "--grant top=dir:.").printed().join(" ")
    };
    let while_running = look();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(while_running, r#"([], []) (["flags/ready", "main.loz"], false)"#);
    assert_eq!(project.names("data").len(), 1);
    assert_eq!(look(), r#"([], []) (["flags/ready", "main.loz"], true)"#);
}

#[test]
fn a_full_disk_leaves_the_old_file() {
    let script = r#"needs data: Dir;
        let text = "x".repeat(100000);
        print(data.write("a", text).is_err());
        print(data.with_file("a", |file| file.write(text)).is_err());
        print(data.with_file("a", |file| { let _ = file.write(text); }).is_err());
        print(attempt(|t| data.with_file("a", |file| { if file.write(text).is_err() { t.throw("full"); } })));"#;
    let project = Project::new(&[("main.loz", script), ("data/a", "old")]);
    let ran = Outcome::of(&mut after(&project, "ulimit -f 8", RUN));
    assert_eq!(ran.printed(), ["true", "true", "true", r#"Err("full")"#]);
    assert_eq!(project.names("data"), ["a"]);
    assert_eq!(project.read("data/a"), "old");
}

#[test]
fn new_and_fmt_leave_nothing_half_written_on_a_full_disk() {
    let project = Project::new(&[("a.loz", "print( 1 );"), ("empty/", "")]);
    for arguments in ["new deep/plugin", "new empty", "fmt a.loz"] {
        assert_eq!(Outcome::of(&mut after(&project, "ulimit -f 0", arguments)).status, Some(2));
        assert_eq!(project.names(""), ["a.loz", "empty"]);
    }
    assert_eq!(project.read("a.loz"), "print( 1 );");
    project.text("new deep/plugin").printed();
    project.text("new empty").printed();
}

#[test]
fn a_lack_of_descriptors_hides_no_file() {
    let script = r#"needs data: Dir;
        let mut files = [];
        while let Ok(file) = data.open("a") { files.push(move file); }
        print((data.exists("a"), data.exists("b"), data.try_exists("in/a").is_err(), data.walk().is_err()));
        print(data.exists("in/a"));"#;
    let project = Project::new(&[("main.loz", script), ("data/a", ""), ("data/in/a", "")]);
    let ran = Outcome::of(&mut after(&project, "ulimit -n 40", &format!("{RUN} --json")));
    assert_says(ran.only(1, "host main.loz:5"), "open files");
    assert_eq!(ran.stdout, "(true, false, true, true)\n");
}

#[test]
fn a_manifest_that_runs_out_of_descriptors_creates_nothing() {
    let (mut capabilities, mut plugins) = (String::new(), String::new());
    for n in 0..60 {
        capabilities +=
            &format!("  c{n}: {{type: dir, path: out/{n}/x, access: write, create: true}}\n");
        plugins += &format!("  p{n}: {{script: p.loz, grants: {{it: c{n}}}}}\n");
    }
    let manifest = format!("version: 1\ncapabilities:\n{capabilities}plugins:\n{plugins}");
    let project =
        Project::new(&[("m.yaml", &manifest), ("p.loz", "needs it: Dir;"), ("out/1/", "")]);
    assert_eq!(Outcome::of(&mut after(&project, "ulimit -n 40", "run m.yaml")).status, Some(3));
    assert_eq!(project.names("out"), ["1"]);
    assert!(project.names("out/1").is_empty());
}

/// Runs the command with a standard output that is not read until it has ended.
fn unread(project: &Project, arguments: &str) -> Outcome {
    let mut command = project.command(arguments);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let stderr = io::read_to_string(child.stderr.take().unwrap()).unwrap();
    let status = child.wait().unwrap().code();
    Outcome { status, stdout: io::read_to_string(child.stdout.take().unwrap()).unwrap(), stderr }
}

#[test]
fn a_stalled_reader_does_not_defeat_the_time_limit() {
    let manifest = "{version: 1, plugins: {p: {script: main.loz, limits: {time: 300ms}}}}";
    let project = Project::new(&[("m.yaml", manifest)]);
    for script in [
        r#"loop { print("x".repeat(1000)); }"#,
        r#"[1, 2].par_map(|_| { for _ in 0..1000000000 { print("x".repeat(1000)); } });"#,
        r#"needs log: Log; loop { log.info("x".repeat(1000)); }"#,
    ] {
        project.write("main.loz", script);
        let grant = if script.starts_with("needs") { "--grant log=log" } else { "" };
        unread(&project, &format!("run main.loz --json --time 300ms --threads 2 {grant}"))
            .only(1, "timeout main.loz:1");
    }
    project.write(
        "main.loz",
        r#"fn main() { loop { print("x".repeat(1000)); } } fn test_it() { main(); }"#,
    );
    unread(&project, "run m.yaml --json").only(1, "timeout main.loz:1");
    assert_eq!(unread(&project, "test m.yaml --no-capture").status, Some(1));
}

#[test]
fn nor_does_a_stalled_reader_of_the_log() {
    let script = r#"needs log: Log; loop { log.info("x".repeat(1000)); }"#;
    let project = Project::new(&[("main.loz", script)]);
    let mut command = project.command("run main.loz --time 300ms --grant log=log");
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn output_and_log_records_arrive_whole_and_in_order() {
    let script =
        r#"needs log: Log; for n in 0..300 { print(f"{n} ".repeat(n)); log.info(f"{n}"); }"#;
    let project = Project::new(&[("main.loz", script)]);
    let (mut reader, writer) = io::pipe().unwrap();
    let mut command = project.command("run main.loz --grant log=log");
    let mut child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
    drop(command);
    let mut both = String::new();
    reader.read_to_string(&mut both).unwrap();
    assert!(child.wait().unwrap().success());
    let expected = (0..300).map(|n| format!("{}\n[INFO log] {n}\n", format!("{n} ").repeat(n)));
    assert!(both == expected.collect::<String>());
}
