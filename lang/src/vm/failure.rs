//! A fault, with the calls that led to it.

use std::sync::Arc;

use super::ErrorTrace;
use crate::compile::{Program, SourceLocation};
use crate::diagnostic::{Diagnostic, Label};
use crate::hir::Name;
use crate::source::{Source, SourceId, Sources, Span};
use crate::store::Fault;

/// A long backtrace keeps this many of its innermost frames.
pub(super) const INNERMOST_FRAMES: usize = 12;
/// A long backtrace also keeps this many of its outermost frames.
pub(super) const OUTERMOST_FRAMES: usize = 6;

/// Why and where a call failed.
#[derive(Debug)]
pub struct Failure {
    pub fault: Fault,
    /// The places that the fault came with, if it was made from a host's error.
    labels: Vec<Label>,
    /// The frames in the user's own source, inlined ones too, the innermost first.
    pub frames: Vec<Frame>,
    /// How many calls were left out of the middle of `frames`.
    pub omitted: usize,
    /// How many frames come before those that were left out.
    pub omitted_after: usize,
    /// Where the `Err` came from, if one has ended a top level through `?`.
    pub error_trace: ErrorTrace,
    /// The texts that `frames` and the fault's labels point into. They may come from several
    /// programs.
    pub sources: Sources,
}

/// Where one running function had got to.
#[derive(Clone, Debug)]
pub struct Frame {
    pub function: Name,
    pub span: Span,
    /// The host function that called it back, if one did.
    pub called_by: Option<Name>,
}

impl Frame {
    pub(super) fn show(&self, sources: &Sources) -> String {
        let source = sources.get(self.span.source);
        let position = source.position(self.span.start);
        let (line, column) = (position.line, position.column);
        let own = format!("in {} at {}:{line}:{column}", self.function, source.name);
        match &self.called_by {
            Some(host) => format!("{own}\n  in {host}, a function of the host"),
            None => own,
        }
    }
}

impl Failure {
    /// A failure that has no frames yet.
    #[cold]
    pub fn new(fault: Fault) -> Box<Failure> {
        let mut sources = Sources::default();
        let labels = labels_of(&fault, &mut sources);
        let (frames, error_trace) = Default::default();
        Box::new(Failure {
            fault,
            labels,
            frames,
            omitted: 0,
            omitted_after: 0,
            error_trace,
            sources,
        })
    }

    /// Gives the failure another reason, and keeps its backtrace.
    pub(super) fn replace_fault(&mut self, fault: Fault) {
        self.labels = labels_of(&fault, &mut self.sources);
        self.fault = fault;
    }

    /// The innermost place in the user's own source.
    pub fn place(&self) -> Option<Span> {
        self.frames.first().map(|frame| frame.span)
    }

    /// The fault's own diagnostic, blamed on [`Failure::place`], with the backtrace as its last
    /// note. Its spans point into [`Failure::sources`].
    pub fn to_diagnostic(&self) -> Diagnostic {
        let (own, _) = self.fault.to_diagnostic();
        let primary = self.place().map(|span| Label { span, message: String::new() });
        let diagnostic = Diagnostic { primary, labels: self.labels.clone(), ..own };
        let diagnostic = self.error_trace.explain(diagnostic, &self.sources);
        if self.frames.len() <= 1 {
            return diagnostic;
        }
        let mut lines: Vec<String> =
            self.frames.iter().map(|frame| frame.show(&self.sources)).collect();
        if self.omitted > 0 {
            lines.insert(self.omitted_after, format!("... {} more calls ...", self.omitted));
        }
        diagnostic.with_note(format!("backtrace:\n  {}", lines.join("\n  ")))
    }

    /// Adds the frame of the instruction at `at`, and one for each call that was inlined there.
    /// They go outside the frames that the failure has so far.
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
        let source = intern(&mut self.sources, source);
        let span = Span { source, ..origin.span };
        self.frames.push(Frame { function: function.clone(), span, called_by: None });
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

/// The labels of a fault, with their spans translated to point into `sources`. The place that the
/// host's error blamed is the first of them, since a failure blames the script's call instead.
fn labels_of(fault: &Fault, sources: &mut Sources) -> Vec<Label> {
    let Some((diagnostic, own_sources)) = fault.original() else { return Vec::new() };
    let mut blamed = diagnostic.primary.clone();
    if let Some(label) = blamed.as_mut().filter(|label| label.message.is_empty()) {
        label.message = "the error comes from here".into();
    }
    let translate = |mut label: Label| {
        let (_, source) = own_sources.iter().find(|(id, _)| *id == label.span.source)?;
        label.span.source = intern(sources, source);
        Some(label)
    };
    blamed.into_iter().chain(diagnostic.labels.iter().cloned()).filter_map(translate).collect()
}

/// The id of `source` among `sources`, to which it is added if it is new.
pub(super) fn intern(sources: &mut Sources, source: &Arc<Source>) -> SourceId {
    let known = sources.iter().find(|(_, known)| Arc::ptr_eq(known, source)).map(|it| it.0);
    known.unwrap_or_else(|| sources.add(source.clone()))
}
