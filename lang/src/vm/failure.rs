//! A fault, with the calls that led to it.

use std::sync::Arc;

use crate::compile::{Program, SourceLocation};
use crate::diagnostic::Diagnostic;
use crate::hir::Name;
use crate::source::{Sources, Span};
use crate::store::Fault;

/// A long backtrace keeps this many of its innermost frames.
pub(super) const INNERMOST_FRAMES: usize = 12;
/// And this many of its outermost.
pub(super) const OUTERMOST_FRAMES: usize = 6;

/// Why and where a call failed.
#[derive(Debug)]
pub struct Failure {
    pub fault: Fault,
    /// The frames in the user's own source, inlined ones too, the innermost first.
    pub frames: Vec<Frame>,
    /// How many calls were left out of the middle of `frames`.
    pub omitted: usize,
    /// How many frames come before those that were left out.
    pub omitted_after: usize,
    /// The texts that `frames` point into. They may come from several programs.
    pub sources: Sources,
}

/// Where one running function had got to.
#[derive(Clone, Debug)]
pub struct Frame {
    pub function: Name,
    pub span: Span,
}

impl Failure {
    /// A failure that has no frames yet.
    #[cold]
    pub fn new(fault: Fault) -> Box<Failure> {
        let sources = Sources::default();
        Box::new(Failure { fault, frames: Vec::new(), omitted: 0, omitted_after: 0, sources })
    }

    /// The innermost place in the user's own source.
    pub fn place(&self) -> Option<Span> {
        self.frames.first().map(|frame| frame.span)
    }

    /// Its spans point into [`Failure::sources`], and its note is the backtrace.
    pub fn to_diagnostic(&self) -> Diagnostic {
        let (code, message) = (self.fault.code(), self.fault.message());
        let Some(place) = self.place() else { return Diagnostic::unplaced(code, message) };
        let diagnostic = Diagnostic::error(code, place, message);
        if self.frames.len() == 1 {
            return diagnostic;
        }
        let mut lines: Vec<String> = self.frames.iter().map(|frame| self.show(frame)).collect();
        if self.omitted > 0 {
            lines.insert(self.omitted_after, format!("... {} more calls ...", self.omitted));
        }
        diagnostic.with_note(format!("backtrace:\n  {}", lines.join("\n  ")))
    }

    fn show(&self, frame: &Frame) -> String {
        let source = self.sources.get(frame.span.source);
        let position = source.position(frame.span.start);
        format!("in {} at {}:{}:{}", frame.function, source.name, position.line, position.column)
    }

    /// Adds the frames that the instruction at `at` stands for, outside those that it has.
    pub(super) fn add_frames(&mut self, program: &Program, at: usize) {
        let mut origin = program.origins[at];
        while let Some(inlining) = origin.inlining {
            let inlining = &program.inlinings[inlining as usize];
            self.add_frame(program, &inlining.name, origin);
            origin = inlining.call;
        }
        self.add_frame(program, &program.routine_at(at).name, origin);
    }

    fn add_frame(&mut self, program: &Program, function: &Name, origin: SourceLocation) {
        let source = program.sources.get(origin.span.source);
        // Adapters have no name: they stand for no call that the author wrote.
        if source.builtin || function.is_empty() {
            return;
        }
        let known =
            self.sources.iter().find(|(_, known)| Arc::ptr_eq(known, source)).map(|it| it.0);
        let source = known.unwrap_or_else(|| self.sources.add(source.clone()));
        self.frames
            .push(Frame { function: function.clone(), span: Span { source, ..origin.span } });
        if self.frames.len() > INNERMOST_FRAMES + OUTERMOST_FRAMES {
            self.omit(1);
            self.frames.remove(self.omitted_after);
        }
    }

    /// Notes that calls were left out here. There is only one gap, so this widens an earlier one.
    pub(super) fn omit(&mut self, calls: usize) {
        if self.omitted == 0 {
            self.omitted_after = self.frames.len().min(INNERMOST_FRAMES);
        }
        self.omitted += calls;
    }

    /// As [`Failure::omit`], for calls outside all the frames so far.
    pub(super) fn skip(&mut self, calls: usize) {
        self.omit(calls);
        self.omitted += self.frames.drain(self.omitted_after..).len();
    }
}
