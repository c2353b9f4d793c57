//! Ends the process cleanly when it is told to end.
//!
//! Invariant: each file that was being replaced keeps its old content and loses its draft, what was
//! printed is written, and the parent still sees that the signal ended the process.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::output;

pub use system::watch;

/// Holds off the end of the process while the result lives. If that has begun, this never returns.
pub fn defer() -> MutexGuard<'static, ()> {
    static ENDING: Mutex<()> = Mutex::new(());
    ENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

fn clean_up() {
    std::mem::forget(defer());
    lozenge::tooling::discard_drafts();
    output::seal();
}

#[cfg(unix)]
mod system {
    use nix::sys::signal::{SigSet, Signal, raise};

    /// Must be called before any thread is started, since threads inherit what this blocks. Ctrl-C is
    /// left alone if the command `has_own_interrupt`.
    pub fn watch(has_own_interrupt: bool) {
        // A write past `ulimit -f` then fails as one to a full disk does, and kills nothing.
        let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
        let ignored = ignored();
        let ending: SigSet = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM]
            .into_iter()
            .filter(|&signal| ignored & bit(signal) == 0)
            .filter(|&signal| !(has_own_interrupt && signal == Signal::SIGINT))
            .collect();
        let waiter = std::thread::Builder::new().name("lozenge-signals".into());
        if ending.thread_block().is_ok() && waiter.spawn(move || wait(ending)).is_err() {
            let _ = ending.thread_unblock();
        }
    }

    fn wait(ending: SigSet) {
        let signal = loop {
            if let Ok(signal) = ending.wait() {
                break signal;
            }
        };
        super::clean_up();
        let _ = SigSet::from(signal).thread_unblock().and_then(|()| raise(signal));
        // The first process of a container is not ended by a signal that it does not handle.
        std::process::exit(128 + signal as i32);
    }

    fn bit(signal: Signal) -> u64 {
        1 << (signal as u32 - 1)
    }

    /// The signals that the parent had this process ignore, as `nohup` does. Linux delivers those to
    /// a thread that waits for them, where other systems discard them.
    fn ignored() -> u64 {
        if !cfg!(any(target_os = "linux", target_os = "android")) {
            return 0;
        }
        let status = std::fs::read("/proc/self/status").unwrap_or_default();
        let status = String::from_utf8_lossy(&status);
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
        // Without an answer, those that are commonly ignored are left as they are.
        mask.map_or(bit(Signal::SIGHUP) | bit(Signal::SIGINT), |mask| mask as u64)
    }
}

#[cfg(not(unix))]
mod system {
    /// The status with which Windows ends a process for Ctrl-C.
    const CONTROL_C_EXIT: i32 = 0xC000_013A_u32.cast_signed();

    /// Ctrl-C is left alone if the command `has_own_interrupt`.
    pub fn watch(has_own_interrupt: bool) {
        if !has_own_interrupt {
            // Without a handler the process still ends, only not as cleanly.
            let _ = ctrlc::set_handler(|| {
                super::clean_up();
                std::process::exit(CONTROL_C_EXIT);
            });
        }
    }
}
