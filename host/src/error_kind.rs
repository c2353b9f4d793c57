//! The stable codes of diagnostics, as an enum that a host can match.

use std::fmt;

use lozenge_lang::diagnostic::Code;

/// When a diagnostic is found.
#[derive(PartialEq)]
enum Phase {
    BeforeRunning,
    WhileRunning,
}

/// Each kind has the name of its [`Code`]. A code that is missing here does not compile.
macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident: $phase:ident,)*) => {
        /// What kind of error or warning a [`Diagnostic`](crate::Diagnostic) is. It prints as its code.
        ///
        /// ```
        /// use lozenge::{Engine, ErrorKind};
        ///
        /// let error = Engine::new().eval::<i64>("[1, 2][5]").unwrap_err();
        /// let blame = match error.kind() {
        ///     ErrorKind::Fuel | ErrorKind::Timeout | ErrorKind::Memory => "too greedy",
        ///     kind if kind.is_refusal() => "refused",
        ///     _ => "crashed",
        /// };
        /// assert_eq!((blame, error.kind().code()), ("crashed", "index"));
        /// ```
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind { $($(#[$doc])* $kind,)* }

        impl ErrorKind {
            /// Every kind. Later releases may add more.
            pub const ALL: &[ErrorKind] = &[$(ErrorKind::$kind,)*];

            pub(crate) fn of(code: Code) -> ErrorKind {
                match code { $(Code::$kind => ErrorKind::$kind,)* }
            }

            pub(crate) fn to_lang(self) -> Code {
                match self { $(ErrorKind::$kind => Code::$kind,)* }
            }

            fn phase(self) -> Phase {
                match self { $(ErrorKind::$kind => Phase::$phase,)* }
            }
        }
    };
}

kinds! {
    /// The text is not Lozenge.
    Syntax: BeforeRunning,
    /// A name is unknown, private or declared twice.
    Name: BeforeRunning,
    /// A value has the wrong type, or the host's types do not fit the script's.
    Type: BeforeRunning,
    /// A pattern does not cover every value.
    Pattern: BeforeRunning,
    /// Something that may only be read is changed.
    Immutable: BeforeRunning,
    /// A variable may be read before it has a value.
    Uninitialized: BeforeRunning,
    /// Two values that must be separate may share something.
    Overlap: BeforeRunning,
    /// A value would outlive something that it reaches.
    Escape: BeforeRunning,
    /// A value reaches more than its written qualifier allows.
    Qualifier: BeforeRunning,
    /// A value is used after it was moved, or cannot be moved.
    Moved: BeforeRunning,
    /// Something that the script needs was not granted, or does not fit.
    Grant: BeforeRunning,
    /// The manifest is wrong, or a capability of it cannot be opened.
    Manifest: BeforeRunning,
    /// A native plugin cannot be loaded.
    Native: BeforeRunning,
    /// The source is larger or deeper than a limit allows.
    Limit: BeforeRunning,
    /// An integer overflowed, or was divided by zero.
    Arithmetic: WhileRunning,
    /// An index or a key is not in its collection.
    Index: WhileRunning,
    /// The script panicked, as when an assertion fails.
    Panic: WhileRunning,
    /// An `Err` ended the top level, `main` or a test.
    Error: WhileRunning,
    /// A host function or a conversion failed.
    Host: WhileRunning,
    /// The call ran out of fuel.
    Fuel: WhileRunning,
    /// The store ran out of memory.
    Memory: WhileRunning,
    /// Calls nested too deeply.
    Depth: WhileRunning,
    /// The call ran out of time, or was cancelled.
    Timeout: WhileRunning,
    /// A handle, a handler or an instance is gone, or belongs to another store.
    Stale: WhileRunning,
    /// State cannot be saved, restored or copied.
    State: WhileRunning,
    /// The audit saw a promise broken, which is a bug in the checker.
    Audit: WhileRunning,
    /// Lozenge broke one of its own invariants, which is a bug.
    Internal: WhileRunning,
    /// A warning: a `Result` or a computed value is dropped.
    UnusedResult: BeforeRunning,
    /// A warning: a change is never read, as when it is made to a copy.
    LostChange: BeforeRunning,
    /// A warning: an operand is copied before a later operand changes the original.
    StaleRead: BeforeRunning,
    /// A warning: something is declared and never used.
    Unused: BeforeRunning,
    /// A warning: some code can never run.
    Unreachable: BeforeRunning,
    /// A warning: the script uses something that the host has deprecated.
    Deprecated: BeforeRunning,
}

impl ErrorKind {
    /// The word that messages show and that `lozenge explain` takes, such as `overlap`.
    pub fn code(self) -> &'static str {
        self.to_lang().name()
    }

    /// Whether it is a verdict reached before running, rather than a failure while running.
    pub fn is_refusal(self) -> bool {
        self.phase() == Phase::BeforeRunning
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code())
    }
}
