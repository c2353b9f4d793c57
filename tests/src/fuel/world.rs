//! Runs a case with every capability: a scratch folder, a server on loopback, and a log and an
//! output that go nowhere.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use anyhow::Result;
use lozenge::capability::{Clock, Dir, Env, Http, Log, Random};
use lozenge::{Engine, Grants, Instance, Limits, Store};
use tempfile::TempDir;

pub struct World {
    pub engine: Engine,
    origin: String,
    memory: usize,
    n: usize,
}

/// A script whose inputs have been made.
pub struct Running {
    pub store: Store,
    instance: Instance,
    _folders: [TempDir; 2],
}

impl World {
    /// The inputs grow with `n`, and fit in `memory` if that is 128 times as much.
    pub fn new(memory: usize, n: usize) -> Result<World> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let origin = format!("http://{}", listener.local_addr()?);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A client that meets its deadline hangs up.
                std::thread::spawn(move || answer(&stream).ok());
            }
        });
        if log::set_logger(&Discard).is_ok() {
            log::set_max_level(log::LevelFilter::Debug);
        }
        let engine = Engine::builder().capabilities().threads(1).build()?;
        Ok(World { engine, origin, memory, n })
    }

    pub fn start(&self, source: &str) -> Result<Running> {
        let script = self.engine.compile("case.loz", source)?;
        let (mut store, folder) = (Store::new(&self.engine), tempfile::tempdir()?);
        let other = tempfile::tempdir()?;
        store.set_limits(Limits::default().with_memory(self.memory));
        store.set_output(io::sink());
        let mut grants = Grants::new();
        for need in script.needs() {
            grants = match need.name() {
                "n" => grants.with("n", self.n as i64),
                "origin" => grants.with("origin", self.origin.clone()),
                "dir" => grants.with("dir", store.insert(Dir::new(folder.path())?)),
                "other" => grants.with("other", store.insert(Dir::new(other.path())?)),
                "http" => grants.with("http", store.insert(Http::new([&self.origin])?)),
                "env" => grants.with("env", store.insert(Env::new(["PATH"]))),
                "clock" => grants.with("clock", store.insert(Clock::system())),
                "random" => grants.with("random", store.insert(Random::seeded(1))),
                "logger" => grants.with("logger", store.insert(Log::new("case"))),
                _ => grants,
            };
        }
        let instance = store.instantiate(&script, grants)?;
        Ok(Running { store, instance, _folders: [folder, other] })
    }
}

impl Running {
    pub fn repeat(&mut self, rounds: u32, time: Duration) -> lozenge::Result<()> {
        self.store.set_limits(self.store.limits().with_time(time));
        self.instance.call(&mut self.store, "repeat", (i64::from(rounds),))
    }
}

/// Answers a request for `/HEADERS/BYTES` with that many headers, and that many bytes of text.
fn answer(mut stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        let Some(first) = head.first() else { return Ok(()) };
        let sent = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        io::copy(&mut reader.by_ref().take(sent.unwrap_or(0)), &mut io::sink())?;
        let mut numbers = first.split(['/', ' ']).filter_map(|part| part.parse::<u64>().ok());
        let (headers, bytes) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
        let headers: String = (0..headers).map(|n| format!("x{n}: {:v<400}\r\n", "")).collect();
        let head = format!("HTTP/1.1 200 OK\r\n{headers}content-length: {bytes}\r\n\r\n");
        stream.write_all(head.as_bytes())?;
        io::copy(&mut io::repeat(b'a').take(bytes), &mut stream)?;
    }
}

/// A logger that does the work of formatting each record.
struct Discard;

impl log::Log for Discard {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with(Log::TARGET_PREFIX)
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            std::hint::black_box(record.args().to_string());
        }
    }

    fn flush(&self) {}
}
