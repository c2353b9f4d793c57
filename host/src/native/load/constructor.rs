//! Calls a plugin's constructor, which makes a resource from options while no script is running.

#![allow(unsafe_code)]

use lozenge_lang::store::{self, State, Word};

use super::frame::{Caller, Running};
use super::object::{ResourceType, collect_footprint};
use super::table::Data;
use super::tracked::Tracked;
use crate::convert::Site;
use crate::convert::types::Passing;
use crate::native::codec::Codec;
use crate::native::interface::{ConstructorDecl, Form, Signature};
use crate::native::wire::Arena;
use crate::native::{Grant, abi, codec};
use crate::{AnyResource, Error, Footprint, Result, Value, Writer};

type Plan =
    unsafe extern "C" fn(*mut abi::Call, *const abi::Grant, *mut abi::Footprint) -> abi::Status;

pub(crate) struct Constructor {
    name: String,
    pub(crate) resource: String,
    /// The type of its options, which is a struct.
    pub(crate) options: store::Type,
    plan: Option<Plan>,
    open: unsafe extern "C" fn(*mut abi::Call, *const abi::Grant) -> abi::Status,
    data: Data,
    resources: &'static [ResourceType],
}

impl Constructor {
    pub(super) fn new(
        row: &abi::Constructor,
        ConstructorDecl { name, resource, .. }: &ConstructorDecl,
        options: store::Type,
        resources: &'static [ResourceType],
    ) -> Result<Constructor, String> {
        let open = row.open.ok_or_else(|| format!("the constructor `{name}` has no `open`"))?;
        let (name, resource, data) = (name.clone(), resource.clone(), Data(row.data));
        Ok(Constructor { name, resource, options, plan: row.plan, open, data, resources })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Checks the options, and tells what the resource would touch. It creates nothing.
    pub(crate) fn plan(&self, options: &Value, grant: &Grant) -> Result<Footprint> {
        let Some(plan) = self.plan else { return Ok(Footprint::default()) };
        let (outcome, footprint) = collect_footprint(|sink| {
            // SAFETY: the grant has the options that the plugin declared, and outlives the call.
            let code = |call, grant| unsafe { plan(call, grant, sink) };
            self.run(&mut State::default(), options, grant, Form::Plain(store::Type::Unit), code)
        });
        outcome.and(footprint)
    }

    pub(crate) fn open(&self, options: &Value, grant: &Grant) -> Result<AnyResource> {
        let mut state = State::default();
        let result = Form::Object(self.resource.as_str().into(), Passing::Owned);
        // SAFETY: as in `plan`.
        let code = |call, grant| unsafe { (self.open)(call, grant) };
        let word = self.run(&mut state, options, grant, result, code)?;
        codec::withdraw(&mut state.heap, word)
    }

    /// The options are written to a heap and read back. That fills in those that were left out, and
    /// gives the plugin each value in the one form that its type has.
    fn run(
        &self,
        state: &mut State,
        options: &Value,
        grant: &Grant,
        result: Form,
        code: impl FnOnce(*mut abi::Call, *const abi::Grant) -> abi::Status,
    ) -> Result<Word> {
        let none = Value::Record(Vec::new());
        let options = if *options == Value::Unit { &none } else { options };
        state.heap.set_memory_limit(usize::MAX);
        let options =
            Writer::convert(&mut state.heap, &Site::default(), Some(&self.options), options)?;
        let mut arena = Arena::default();
        let options = Codec {
            heap: &mut state.heap,
            types: &[],
            side: &mut Tracked::new(self.resources, None),
        }
        .send(options, &Form::Plain(self.options.clone()), &mut arena)?;
        let folder = std::path::absolute(grant.path(".")).map_err(Error::host)?;
        let grant = abi::Grant {
            size: size_of::<abi::Grant>() as u32,
            read_only: grant.read_only.into(),
            options: &options,
            folder: arena.c_string(folder.into_os_string().into_encoded_bytes()),
        };
        let signature = Signature { name: self.name.clone(), parameters: Vec::new(), result };
        let running =
            Running::new(Caller::Host(&mut state.heap), &signature, self.resources, Vec::new());
        Ok(running.run(self.data, |call| code(call, &grant))?)
    }
}
