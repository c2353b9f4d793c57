//! An output that takes nothing holds a call only until its deadline, or until it is cancelled.

use std::io::{self, Write};
use std::time::Duration;

use lozenge::{Engine, Grants, Limits, Store};

/// Calls a function at each attempt to write, and takes the bytes if that says so.
struct Waiting<F>(F);

impl<F: FnMut() -> bool> Write for Waiting<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if (self.0)() { Ok(bytes.len()) } else { Err(io::ErrorKind::Interrupted.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn an_interrupted_write_is_tried_again_while_the_call_may_go_on() {
    let engine = Engine::new();
    let script = engine.compile("p.loz", "print(1);").unwrap();
    let mut store = Store::new(&engine);
    let mut attempts = 0;
    let canceller = store.canceller();
    store.set_output(Waiting(|| false));
    store.set_limits(Limits::default().with_time(Duration::from_millis(20)));
    assert_eq!(store.instantiate(&script, Grants::new()).unwrap_err().code(), "timeout");
    store.set_limits(Limits::default());
    store.set_output(Waiting(move || {
        attempts += 1;
        if attempts > 3 {
            canceller.cancel();
        }
        attempts == 3
    }));
    store.instantiate(&script, Grants::new()).unwrap();
    assert_eq!(store.instantiate(&script, Grants::new()).unwrap_err().code(), "timeout");
}
