//! Lowers the places that lie in a resource, and the [shortcuts](Shortcut) into the host's
//! collections.
//!
//! To change such a place, its value is read into a variable, changed there, and written back. That
//! happens after all its operands have been evaluated, so no value is held across other code, unless
//! it is lent. Writing can fail, so it has no landing pad: after a failure the resource keeps the
//! value that it had.
//!
//! The checker keeps the script's own code from a resource while a place in it is lent. It cannot see
//! the handlers of other instances, or what runs while a task pauses. So where either can happen, the
//! resource is marked for that time.

use super::call::Given;
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::{MarkResource, UnmarkResource};
use crate::compile::body::{Class, Label, Variable};
use crate::hir::{ExprId, ExprKind, FnId};
use crate::library::Shortcut;
use crate::store::Native;

/// The root of a place that lies in a resource, with its operands evaluated.
#[derive(Clone, Copy)]
pub struct HostRoot {
    getter: FnId,
    /// `None` for an element of the getter's collection, which shortcuts read and write.
    setter: Option<FnId>,
    pub receiver: Variable,
    key: Option<Variable>,
    class: Class,
}

/// The mark on a resource in which a place is lent.
pub struct ResourceMark {
    resource: Variable,
    outer_pad: Option<Label>,
}

impl HostRoot {
    fn arguments(self, value: Option<Operand>) -> Vec<Given> {
        let operands = [self.receiver].into_iter().chain(self.key).map(Operand::Variable);
        operands.chain(value).map(Given::Value).collect()
    }
}

impl Lowering<'_> {
    /// If the place is a field or an index of a resource, or an element that has shortcuts, evaluates
    /// its operands.
    pub(super) fn host_root(&mut self, id: ExprId) -> Option<HostRoot> {
        let (getter, setter, receiver, key) = match self.source[id].kind {
            ExprKind::HostPlace { getter, setter, receiver, key } => {
                (getter, Some(setter), receiver, key)
            }
            ExprKind::Index { base, index } => match self.source[base].kind {
                ExprKind::HostPlace { getter, receiver, key: None, .. } => {
                    self.shortcut(getter, Shortcut::SetElement)?;
                    (getter, None, receiver, Some(index))
                }
                _ => return None,
            },
            _ => return None,
        };
        let (receiver, key) = (self.loaded(receiver), key.map(|key| self.loaded(key)));
        Some(HostRoot { getter, setter, receiver, key, class: self.class(self.source[id].ty) })
    }

    /// Reads the value into a new variable, which the caller may change.
    pub(super) fn read_host(&mut self, root: HostRoot) -> Variable {
        let (given, class) = (root.arguments(None), root.class);
        let value = match self
            .shortcut(root.getter, Shortcut::Element)
            .filter(|_| root.setter.is_none())
        {
            Some(code) => self.call_native(root.getter, code, &[], given, class),
            None => self.gather(class, |this, to| this.invoke(root.getter, &[], given, class, to)),
        };
        self.copy(value, class)
    }

    pub(super) fn write_host(&mut self, root: HostRoot, value: Operand) {
        let given = root.arguments(Some(value));
        match (root.setter, self.shortcut(root.getter, Shortcut::SetElement)) {
            (Some(setter), _) => {
                self.invoke(setter, &[], given, Class::Scalar, Destination::Discard)
            }
            (None, Some(code)) => {
                _ = self.call_native(root.getter, code, &[], given, Class::Scalar)
            }
            (None, None) => unreachable!("an element is a root only if it has shortcuts"),
        }
    }

    pub(super) fn mark_resource(&mut self, root: HostRoot) -> Option<ResourceMark> {
        let others_may_run = self.source.has_reentrant_host || self.plan.may_pause;
        let resource = others_may_run.then_some(root.receiver)?;
        self.run(MarkResource { resource });
        Some(ResourceMark { resource, outer_pad: self.begin_try() })
    }

    pub(super) fn unmark_resource(&mut self, ResourceMark { resource, outer_pad }: ResourceMark) {
        self.end_try_finally(outer_pad, |this| this.run(UnmarkResource { resource }));
    }

    fn shortcut(&self, function: FnId, wanted: Shortcut) -> Option<Native> {
        self.source[function].declaration.as_ref()?.shortcut(wanted).cloned()
    }

    /// Lowers an index into one of the host's collections, or a call of one of its methods, if there
    /// is a shortcut for that.
    pub(super) fn take_shortcut(&mut self, id: ExprId) -> Option<Operand> {
        let source = self.source;
        let (wanted, mut collection, rest) = match &source[id].kind {
            ExprKind::Index { base, index } => {
                (Shortcut::Element, *base, std::slice::from_ref(index))
            }
            ExprKind::Call { callee, args, .. } => {
                let ExprKind::Function(method) = source[*callee].kind else { return None };
                let (first, rest) = args.split_first()?;
                (Shortcut::of(source[method].declaration.as_ref()?)?, *first, rest)
            }
            _ => return None,
        };
        if let ExprKind::Lend(place) = source[collection].kind {
            collection = place;
        }
        let (function, own) = match &source[collection].kind {
            ExprKind::HostPlace { getter, receiver, key: None, .. } => {
                (*getter, std::slice::from_ref(receiver))
            }
            ExprKind::Call { callee, args, .. } => match source[*callee].kind {
                ExprKind::Function(function) => (function, &args[..]),
                _ => return None,
            },
            _ => return None,
        };
        let code = self.shortcut(function, wanted)?;
        let given = own.iter().chain(rest).map(|&arg| Given::Value(self.value(arg))).collect();
        Some(self.call_native(function, code, &[], given, self.class(source[id].ty)))
    }
}
