//! Records the places of an [error trace](crate::store::trace), and shows them when an `Err` ends a run.

use std::sync::Arc;

use super::failure::intern;
use super::run::{Cursor, Exit, Run};
use super::{Failure, Frame};
use crate::compile::{Instruction, Program};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{Sources, Span};
use crate::store::trace::{FIRST_PLACES, TraceId, TracePlace};
use crate::store::{Fault, Heap, Word};

/// How many calls of built-ins are looked through for the script's own.
const MAX_BUILT_IN_CALLS: usize = 8;

/// Where an `Err` began, and each place that passed it on.
#[derive(Debug, Default)]
pub struct ErrorTrace {
    pub frames: Vec<Frame>,
    /// Whether the first frame is where the `Err` was made.
    has_origin: bool,
    /// How many places were left out, and how many frames come before them.
    pub omitted: (usize, usize),
}

impl ErrorTrace {
    /// The spans of its frames point into `sources`, to which their texts are added.
    pub fn of(heap: &Heap, id: TraceId, sources: &mut Sources) -> ErrorTrace {
        let trace = heap.trace(id);
        let has_origin = trace.has_origin && trace.places[0].source.strong_count() > 0;
        let frame = |TracePlace { function, source, span }| {
            let source = intern(sources, &source.upgrade()?);
            Some(Frame { function, span: Span { source, ..span }, called_by: None })
        };
        let known = trace.places.len();
        let frames: Vec<Frame> = trace.places.into_iter().filter_map(frame).collect();
        let after = if has_origin { frames.len().min(FIRST_PLACES) } else { 0 };
        ErrorTrace { omitted: (trace.omitted + known - frames.len(), after), frames, has_origin }
    }

    /// Adds the trace to the diagnostic, unless it says no more than the place that is blamed.
    pub fn explain(&self, mut diagnostic: Diagnostic, sources: &Sources) -> Diagnostic {
        let blamed = diagnostic.span().map(|span| (span.source, span.start));
        let is_elsewhere = |frame: &Frame| Some((frame.span.source, frame.span.start)) != blamed;
        if !self.frames.iter().any(is_elsewhere) {
            return diagnostic;
        }
        let line = |(position, frame): (usize, &Frame)| {
            let verb = if position == 0 && self.has_origin { "began" } else { "passed" };
            format!("{verb} {}", frame.show(sources))
        };
        let mut lines: Vec<String> = self.frames.iter().enumerate().map(line).collect();
        if let (omitted @ 1.., after) = self.omitted {
            let places = if omitted == 1 { "place" } else { "places" };
            lines.insert(after, format!("... {omitted} more {places} ..."));
        }
        if self.has_origin && is_elsewhere(&self.frames[0]) {
            diagnostic = diagnostic.with_label(self.frames[0].span, "the error began here");
        }
        diagnostic.with_note(format!("error trace:\n  {}", lines.join("\n  ")))
    }
}

/// The innermost place in a user's source that the instruction at `at` stands for.
fn own_place(program: &Program, at: usize) -> Option<TracePlace> {
    let mut origin = program.origins[at];
    loop {
        let inlining = origin.inlining.map(|it| &program.inlinings[it as usize]);
        let function = inlining.map_or_else(|| &program.routine_at(at).name, |it| &it.name);
        let source = program.sources.get(origin.span.source);
        if !source.builtin && !function.is_empty() {
            let (function, source) = (function.clone(), Arc::downgrade(source));
            return Some(TracePlace { function, source, span: origin.span });
        }
        origin = inlining?.call;
    }
}

impl Run<'_> {
    /// The place of the running instruction at `at`, or in a built-in that of the script's call.
    fn place(&self, cursor: &Cursor, at: usize) -> Option<TracePlace> {
        let program = &self.instances.running(cursor.instance).program;
        let links = self.stack.links.iter().rev().take(MAX_BUILT_IN_CALLS);
        // A link to position zero leaves the instance.
        let callers = links.map_while(|link| (link.pc as usize).checked_sub(1));
        [at].into_iter().chain(callers).find_map(|at| own_place(program, at))
    }

    /// Begins the trace of a `Result` that the native function called at `at` has given, if it is a new `Err`.
    #[inline(always)]
    pub(super) fn note_result(&self, heap: &mut Heap, cursor: &Cursor, at: usize, result: Word) {
        if heap.tag(result) == Word::ERR_TAG {
            self.note_error(heap, cursor, at, result);
        }
    }

    #[cold]
    #[inline(never)]
    fn note_error(&self, heap: &mut Heap, cursor: &Cursor, at: usize, error: Word) {
        if heap.count(error.as_key()) == 1
            && heap.trace_id(error) == TraceId::default()
            && let Some(place) = self.place(cursor, at)
        {
            heap.set_trace(error, heap.begin_trace(place));
        }
    }

    /// Carries out an instruction that has to do with an error trace.
    pub(super) fn operate_on_error(
        &mut self,
        heap: &mut Heap,
        program: &Program,
        cursor: &Cursor,
        instruction: &Instruction,
    ) -> Result<(), Exit> {
        let at = program.code.element_offset(instruction).unwrap_or_default();
        let mut r = self.stack.registers.window(cursor.base);
        let (dst, trace) = match *instruction {
            Instruction::MakeErr { dst, error, trace } => {
                let trace = TraceId(r[trace]);
                let error = heap.new_record(Word::ERR_TAG, &[r.take(error)])?;
                heap.set_trace(error, trace);
                r.put(dst, error);
                return Ok(());
            }
            Instruction::BeginTrace { dst } => {
                heap.meter.charge(1)?;
                (dst, self.place(cursor, at).map(|it| heap.begin_trace(it)).unwrap_or_default())
            }
            Instruction::ExtendTrace { dst, trace } => {
                let trace = TraceId(r[trace]);
                heap.meter.charge(trace.price())?;
                (dst, own_place(program, at).map_or(trace, |it| heap.extend_trace(trace, it)))
            }
            Instruction::Fail { message, trace } => {
                let message = String::from(heap.copy_str(heap.str(r.entry(message)))?);
                let mut failure = Failure::new(Fault::new(Code::Error, message));
                failure.add_frames(program, at);
                failure.error_trace = ErrorTrace::of(heap, TraceId(r[trace]), &mut failure.sources);
                self.stack.unwinding = Some(failure);
                return Err(Exit::Unwind);
            }
            _ => unreachable!("{instruction:?} has nothing to do with an error trace"),
        };
        self.stack.registers.window(cursor.base)[dst] = trace.0;
        Ok(())
    }
}
