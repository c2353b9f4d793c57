//! Files that are read a piece at a time or copied, and a clock that sleeps.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant, SystemTime};

use lozenge::capability::{Clock, Dir};
use lozenge::{Engine, FromScript, Grants, Instance, Limits, Store};

use crate::folder_with;

const MEMORY: usize = 1 << 20;

fn store() -> (Engine, Store) {
    let engine = Engine::builder().capabilities().build().unwrap();
    let mut store = Store::new(&engine);
    store.set_limits(Limits::default().with_memory(MEMORY));
    (engine, store)
}

fn eval<T: FromScript>(dir: Dir, source: &str) -> lozenge::Result<T> {
    let (_, mut store) = store();
    let answer = store.eval(source, Grants::new().with("dir", dir));
    assert_eq!(store.live_objects(), 0);
    answer
}

fn viewing<T: FromScript>(folder: &Path, source: &str) -> lozenge::Result<T> {
    eval(Dir::read_only(folder).unwrap(), &format!("needs dir: &Dir; {source}"))
}

fn lines(bytes: &[u8]) -> Vec<Result<String, String>> {
    let folder = folder_with(&[]);
    std::fs::write(folder.path().join("a"), bytes).unwrap();
    viewing(folder.path(), r#"dir.lines("a")?.to_list()"#).unwrap()
}

#[test]
fn lines_are_the_same_however_the_file_was_saved() {
    let mut random = fastrand::Rng::with_seed(3);
    // Over these many lines, each kind of character and of ending meets the end of the buffer.
    let mut line = || {
        (0..random.usize(..60))
            .map(|_| random.choice(['a', 'é', '𝄞', '\u{a0d}']).unwrap())
            .collect()
    };
    let expected: Vec<String> = (0..2500).map(|_| line()).chain(["last".into()]).collect();
    for ending in ["\n", "\r\n", "\r"] {
        let text = expected.join(ending);
        let marked = format!("\u{feff}{text}{ending}");
        let utf16 = |split: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(split).collect();
        for bytes in
            [text.into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
        {
            let bytes: Vec<u8> = bytes;
            assert!(lines(&bytes).into_iter().map(Result::unwrap).eq(expected.iter().cloned()));
        }
    }
    assert_eq!(lines(b""), []);
    assert_eq!(lines(b"\xef\xbb\xbf"), []);
    assert_eq!(lines(b"\n\n"), [Ok(String::new()), Ok(String::new())]);
}

#[test]
fn what_is_not_text_is_an_error_with_its_line() {
    let [one, two, Err(legacy), four] = &lines(b"one\ntwo\ncaf\xe9 \nfour")[..] else { panic!() };
    assert!([one, two, four].iter().all(|line| line.is_ok()));
    assert!(legacy.contains("legacy code page") && legacy.ends_with("(line 3)"), "{legacy}");
    let [Err(unmarked)] = &lines(b"o\0n\0e\0\n\0t\0w\0o\0")[..] else { panic!() };
    assert!(unmarked.contains("UTF-16 without a byte-order mark"), "{unmarked}");
}

#[test]
fn a_file_of_many_times_the_memory_limit_streams_through_a_view() {
    let line = "x".repeat(255) + "\n";
    let folder =
        folder_with(&[("big", &line.repeat(16 * MEMORY / 256)), ("long", &"x".repeat(2 * MEMORY))]);
    let source = r#"(dir.lines("big")?.map(|it| it.unwrap().len() + 1).sum(),
                     dir.chunks("big", 100_000)?.map(|it| it.unwrap().len()).sum())"#;
    assert_eq!(
        viewing::<(usize, usize)>(folder.path(), source).unwrap(),
        (16 * MEMORY, 16 * MEMORY)
    );
    for greedy in [r#"dir.lines("long")?.count()"#, r#"dir.chunks("long", 1 << 40)?.count()"#] {
        assert_eq!(viewing::<i64>(folder.path(), greedy).unwrap_err().code(), "memory");
    }
    let (_, mut store) = store();
    store.set_limits(store.limits().with_fuel(100_000));
    let grants = Grants::new().with("dir", Dir::new(folder.path()).unwrap());
    let counted = store.eval::<i64>(r#"needs dir: &Dir; dir.lines("big")?.count()"#, grants);
    assert_eq!(counted.unwrap_err().code(), "fuel");

    let copy = r#"needs dir: Dir; dir.copy("big", "twin")?; dir.metadata("twin")?.size"#;
    assert_eq!(eval::<usize>(Dir::new(folder.path()).unwrap(), copy).unwrap(), 16 * MEMORY);
}

#[test]
fn a_stream_holds_a_descriptor_only_until_its_end() {
    let folder = folder_with(&[("a", "x")]);
    let source = r#"let done = (0..300).map(|_| { let it = dir.lines("a").unwrap(); it.count(); it }).len();
        (done, (0..300).map(|_| dir.chunks("a", 1)).filter(|it| it.is_ok()).len())"#;
    let (engine, _) = store();
    let grants = Grants::new().with("dir", Dir::new(folder.path()).unwrap());
    let counts = Store::new(&engine).eval(&format!("needs dir: &Dir; {source}"), grants);
    assert_eq!(counts.ok(), Some((300, 256)));
}

#[test]
fn a_denied_place_is_neither_streamed_nor_copied() {
    let folder = folder_with(&[("secret/a", "key"), ("open", "text")]);
    let source = r#"needs dir: Dir;
        [dir.lines("secret/a").err(), dir.chunks("secret/a", 1).err(), dir.copy("secret/a", "b").err(),
         dir.copy("open", "secret/a").err(), dir.copy("open", "secret").err()]"#;
    let dir = Dir::new(folder.path()).unwrap().deny(["secret"]).unwrap();
    for error in eval::<Vec<Option<String>>>(dir, source).unwrap() {
        assert!(error.as_ref().is_some_and(|it| it.contains("denies")), "{error:?}");
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("secret/a")).unwrap(), "key");
}

#[cfg(unix)]
#[test]
fn a_new_copy_is_as_private_as_its_source() {
    use std::os::unix::fs::PermissionsExt;
    let folder = folder_with(&[("a", "key")]);
    std::fs::set_permissions(folder.path().join("a"), PermissionsExt::from_mode(0o400)).unwrap();
    eval::<()>(Dir::new(folder.path()).unwrap(), r#"needs dir: Dir; dir.copy("a", "b")?"#).unwrap();
    assert_eq!(folder.path().join("b").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

fn sleeper(clock: Clock, limits: Limits) -> (Store, Instance) {
    let (engine, mut store) = store();
    let source = "needs clock: &Clock;
        pub fn nap(seconds: Float) -> Float { let began = clock.elapsed(); clock.sleep(seconds); clock.elapsed() - began }
        pub fn today() -> String { clock.timestamp().to_string() }";
    let script = engine.compile("nap.loz", source).unwrap();
    let plugin = store.instantiate(&script, Grants::new().with("clock", clock)).unwrap();
    store.set_limits(limits);
    (store, plugin)
}

#[test]
fn sleep_waits_within_the_limits() {
    let nap = |clock, limits, seconds: f64| {
        let (mut store, plugin) = sleeper(clock, limits);
        plugin.call::<f64>(&mut store, "nap", (seconds,)).map_err(|error| error.code())
    };
    let (free, hour) = (Limits::default(), Duration::from_secs(3600));
    assert!(nap(Clock::system(), free.with_fuel(1000).with_time(hour), 0.02).unwrap() >= 0.02);
    for none in [0.0, -1.0, f64::NAN] {
        assert!(nap(Clock::system(), free, none).is_ok());
    }
    for long in [1e9, f64::INFINITY] {
        assert_eq!(nap(Clock::system(), free.with_time(hour / 100_000), long), Err("timeout"));
        assert_eq!(nap(Clock::system(), free.with_fuel(1 << 30), long), Err("fuel"));
        assert_eq!(nap(Clock::fixed(SystemTime::UNIX_EPOCH), free, long), Ok(0.0));
    }
}

#[test]
fn sleep_leaves_the_thread_to_the_executor() {
    struct Unpark(std::thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    let task = &mut Context::from_waker(&waker);
    let (mut store, plugin) = sleeper(Clock::system(), Limits::default());
    assert!(pin!(plugin.call_async::<f64>(&mut store, "nap", (1e9,))).poll(task).is_pending());
    let (began, mut short) =
        (Instant::now(), pin!(plugin.call_async::<f64>(&mut store, "nap", (0.02,))));
    loop {
        match short.as_mut().poll(task) {
            Poll::Ready(slept) => {
                break assert!((0.02..=began.elapsed().as_secs_f64()).contains(&slept.unwrap()));
            }
            Poll::Pending => std::thread::park(),
        }
    }
}

#[test]
fn a_clock_gives_a_timestamp() {
    let time = SystemTime::UNIX_EPOCH + Duration::new(86_400, 5);
    let (mut store, plugin) = sleeper(Clock::fixed(time), Limits::default());
    assert_eq!(
        plugin.call::<String>(&mut store, "today", ()).unwrap(),
        "1970-01-02T00:00:00.000000005Z"
    );
}
