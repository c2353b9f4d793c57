//! A scratch folder in which to run the binary.

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::Value;

pub struct Project(tempfile::TempDir);

impl Project {
    /// A name that ends in `/` makes a folder.
    pub fn new(files: &[(&str, &str)]) -> Project {
        let project = Project(tempfile::Builder::new().prefix("projet d'été ").tempdir().unwrap());
        for (name, text) in files {
            match name.strip_suffix('/') {
                Some(folder) => std::fs::create_dir_all(project.path(folder)).unwrap(),
                None => project.write(name, text),
            }
        }
        project
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// All that a folder holds, sorted.
    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().unwrap();
        let mut names: Vec<_> =
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[cfg(unix)]
    pub fn link(&self, name: &str, target: impl AsRef<std::path::Path>) {
        std::os::unix::fs::symlink(target, self.path(name)).unwrap();
    }

    #[cfg(unix)]
    pub fn fifo(&self, name: &str) {
        assert!(Command::new("mkfifo").arg(self.path(name)).status().unwrap().success());
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lozenge"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
        command
    }

    pub fn text(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.text(&format!("{arguments} --json"))
    }

    /// Runs `text` as a script.
    pub fn script(&self, text: &str, flags: &str) -> Outcome {
        self.write("main.loz", text);
        self.run(&format!("run main.loz {flags}"))
    }

    /// Runs `text` as a manifest.
    pub fn manifest(&self, text: &str) -> Outcome {
        self.write("lozenge.yaml", text);
        self.run("run lozenge.yaml")
    }

    pub fn watch(&self, flags: &str) -> Watching {
        let (reader, writer) = std::io::pipe().unwrap();
        let mut command = self.command(&format!("run lozenge.yaml --watch {flags}"));
        let child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        Watching { child, lines: lines_of(reader) }
    }
}

fn lines_of(reader: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, lines) = channel();
    let mut read = BufReader::new(reader).lines().map_while(Result::ok);
    std::thread::spawn(move || read.try_for_each(|line| sender.send(line)));
    lines
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Outcome {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Outcome { status: output.status.code(), stdout, stderr }
    }

    pub fn diagnostics(&self) -> Vec<Value> {
        self.stderr.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    /// The lines printed by a run that succeeded without a warning.
    #[track_caller]
    pub fn printed(&self) -> Vec<&str> {
        assert_eq!((self.status, self.stderr.as_str()), (Some(0), ""));
        self.stdout.lines().collect()
    }

    /// Asserts the status and the one diagnostic, given as `code file:line`, and gives its message
    /// followed by its help.
    #[track_caller]
    pub fn only(&self, status: i32, expected: &str) -> String {
        let [found] = &self.diagnostics()[..] else { panic!("expected one diagnostic: {self:#?}") };
        let text = |key: &str| found[key].as_str().unwrap_or_default();
        let place = found["line"]
            .as_u64()
            .map_or(String::new(), |line| format!(" {}:{line}", text("file")));
        assert_eq!(
            (self.status, format!("{}{place}", text("code"))),
            (Some(status), expected.into()),
            "{found}"
        );
        format!("{} {}", text("message"), text("help"))
    }
}

#[track_caller]
pub fn assert_says(text: impl AsRef<str>, expected: &str) {
    assert!(text.as_ref().contains(expected), "`{expected}` is not in: {}", text.as_ref());
}

/// A `--watch` that is running.
pub struct Watching {
    pub child: Child,
    lines: Receiver<String>,
}

impl Watching {
    /// All that is written up to the first line that holds `expected`.
    #[track_caller]
    pub fn until(&self, expected: &str) -> String {
        /// Only a hang takes this long, and it should fail rather than block the other tests.
        const PATIENCE: Duration = Duration::from_secs(300);
        let mut seen = String::new();
        while !seen.contains(expected) {
            let Ok(line) = self.lines.recv_timeout(PATIENCE) else {
                panic!("no `{expected}` in: {seen}")
            };
            seen += &format!("{line}\n");
        }
        seen
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
