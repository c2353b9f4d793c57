//! `Task`, the capability to pause a call.
//!
//! A task only wraps a function, which the machine supplies when the host starts one. So to the
//! checker and the compiler a pause is a call of unknown code, which is what it is.

use lozenge_lang::library::{
    Body, FunctionDecl, FunctionKind, ImplTarget, Library, Owner, Receiver, TypeBody, TypeDecl,
};

/// `lent` is always `None`. Its type gives a task the rules of a view of a resource: a parameter that
/// holds one is `any`, and is never kept. The machine makes values of this layout.
const TASK: &str = "struct Task<P <: Data> { step: fn(P), lent: Option<&CanThrow> }";

const OWNER: Owner = Owner::new("Task", "impl<P <: Data> Task<P>", ImplTarget::Named);

pub fn declare(library: &mut Library) {
    let doc = "The capability to pause a call with a `P`. The host supplies it as a function's first \
               argument. It is only lent, and overlaps every outside name, since any code may run during \
               a pause. Its fields are private.";
    library.add_type(TypeDecl::new("Task", doc, TypeBody::Script(TASK.into())));
    let mut add = |receiver, name, signature: &'static str, body: &str, doc| {
        let kind = FunctionKind::new(Some(OWNER), receiver);
        let function = FunctionDecl::new(kind, name, signature, Body::Script);
        library.add_function(function.with_text(format!("{signature} {{ {body} }}")).with_doc(doc));
    };
    add(
        Some(Receiver::Value),
        "pause",
        "fn pause(self, value: P)",
        "(self.step)(value)",
        "Gives `value` to the host, and returns at the task's next step.",
    );
    add(
        None,
        "from_fn",
        "fn from_fn(f: fn(P)) -> Task<P>^f",
        "Task { step: f, lent: None }",
        "A task that calls `f` in place of each pause, with which a test can run a behaviour.",
    );
}
