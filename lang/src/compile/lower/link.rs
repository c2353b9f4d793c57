//! Lowers a call through a link, and the function values that such calls run.
//!
//! The store checks the arguments and gives the other script's function as a value. Calling that is
//! then like any call into another instance, so it takes no Rust stack and may wait.

use super::call::Given;
use super::{Lowering, Operand, Root, UNIT};
use crate::compile::body::Class;
use crate::diagnostic::Code;
use crate::hir::FnId;
use crate::store::{Call, Fault, HostStore, Native, Word};

fn store<'a>(call: &Call<'a>) -> Result<&'a dyn HostStore, Fault> {
    call.env.store.ok_or_else(|| Fault::new(Code::Host, "a link can only be used in a store"))
}

impl Lowering<'_> {
    pub(super) fn call_link(&mut self, id: FnId, given: Vec<Given>, class: Class) -> Operand {
        let source = self.source;
        let lent = given.iter().zip(&source[id].params).map(|(given, param)| {
            Given::Value(if source.is_data(source[param.var].ty) { UNIT } else { given.value() })
        });
        let enter = Native::new(move |call| store(call)?.enter_link(call, id));
        let function = self.call_native(id, enter, &[], lent.collect(), Class::Boxed);
        let result = self.call_value(function, given, Vec::new(), class);
        let leave = Native::new(|call| store(call)?.leave_link(call).map(|()| Word::UNIT));
        self.call_native(id, leave, &[], Vec::new(), Class::Scalar);
        result
    }

    /// Gives the function a value, if another script could call it.
    pub(super) fn make_linkable(&mut self, id: FnId) {
        let function = &self.source[id];
        if self.source.is_data(function.result)
            && self.source.link_key(id).is_some()
            && !self.options.keep_globals
        {
            let routine = self.root(Root::Value(id));
            self.program.linkable.insert(id, routine);
        }
    }
}
