//! What the host gives a script for its `needs`.

use std::collections::HashMap;
use std::fmt;

use lozenge_lang::diagnostic::{self as lang, Code, Label};
use lozenge_lang::store::{self, Heap, Word};

use super::Store;
use super::separation::Subject;
use crate::convert::Site;
use crate::convert::fit::{Fit, Flow};
use crate::error::guarded;
use crate::{
    AnyHandle, Diagnostic, Error, Instance, IntoScript, Need, Result, Script, Type, Writer,
};

type Convert = dyn FnOnce(&mut Heap, &Site<'_>, Option<&store::Type>) -> Result<Word> + Send;

struct Grant {
    ty: Type,
    read_only: bool,
    convert: Box<Convert>,
}

impl Grant {
    /// Whether it is the `T` for a `needs` of an `Option<T>`, and not the `Option` itself.
    fn is_payload(&self, script: &Script, need: &Need) -> bool {
        let (interface, fit) = (script.interface(), Fit::new(script.interface().types(), &[]));
        let fits = |ty| fit.fits(&self.ty, ty, Flow::ToScript);
        need.optional.is_some_and(|ty| fits(ty) && !fits(interface.globals[&need.var].ty))
    }
}

/// What a script is given for its `needs`, by name. It gets nothing else, and nothing that it did
/// not ask for. A `needs x: Option<T>` may be granted a `T`, and is `None` if it is granted nothing.
///
/// ```
/// use lozenge::{Engine, Grants, Store};
///
/// let engine = Engine::new();
/// let script = engine.compile("limit.loz", "needs limit: Int; pub let twice = 2 * limit;")?;
/// let mut store = Store::new(&engine);
/// assert_eq!(store.instantiate(&script, Grants::new()).unwrap_err().code(), "grant");
///
/// let plugin = store.instantiate(&script, Grants::new().with("limit", 21))?;
/// assert_eq!(plugin.get::<i64>(&mut store, "twice")?, 42);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Grants(HashMap<String, Grant>, Vec<(String, Instance)>);

impl Grants {
    /// Nothing yet.
    pub fn new() -> Grants {
        Grants::default()
    }

    /// Grants plain data, a [`Handle`](crate::Handle), a resource itself, or a container of them.
    pub fn with<T: IntoScript + Send + 'static>(self, name: &str, value: T) -> Grants {
        self.add(name, value, false)
    }

    /// Grants a resource for reading only: the script must ask for a view, as in `needs x: &Dir`.
    pub fn view(self, name: &str, handle: impl Into<AnyHandle>) -> Grants {
        self.add(name, handle.into(), true)
    }

    /// Links the script's `needs mod name` to an instance of the same store. The link follows that
    /// instance through its reloads.
    ///
    /// ```
    /// use lozenge::{CompileOptions, Engine, Grants, Store};
    ///
    /// let engine = Engine::new();
    /// let economy = engine.compile("economy.loz", "pub let mut coins = 0; pub fn earn(n: Int) { coins += n; }")?;
    /// let links = [("economy", &economy)];
    /// let source = "needs mod economy; economy::earn(5);";
    /// let shop = engine.compile_with_options("shop.loz", source, CompileOptions::new().links(&links))?;
    ///
    /// let mut store = Store::new(&engine);
    /// let economy = store.instantiate(&economy, Grants::new())?;
    /// store.instantiate(&shop, Grants::new().link("economy", economy))?;
    /// assert_eq!(economy.get::<i64>(&mut store, "coins")?, 5);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn link(mut self, name: &str, instance: Instance) -> Grants {
        self.1.push((crate::script::link_name(name), instance));
        self
    }

    pub(super) fn linked(&self, name: &str) -> Option<Instance> {
        self.1.iter().rfind(|link| link.0 == name).map(|link| link.1)
    }

    fn add<T: IntoScript + Send + 'static>(
        mut self,
        name: &str,
        value: T,
        read_only: bool,
    ) -> Grants {
        let convert: Box<Convert> =
            Box::new(|heap, site, expected| Writer::convert(heap, site, expected, value));
        self.0.insert(name.into(), Grant { ty: T::TYPE, read_only, convert });
        self
    }

    /// Fails unless there is a grant of the right type for `need`.
    fn fit(&self, script: &Script, need: &Need) -> Result<()> {
        let (name, ty) = (need.name(), need.type_text());
        let refuse = |message| lang::Diagnostic::error(Code::Grant, need.span(), message);
        match self.0.get(name) {
            None if need.is_optional() => Ok(()),
            None => {
                let missing =
                    refuse(format!("the script needs `{name}: {ty}`, which was not granted"));
                let needed = |granted: &&str| script.needs().iter().any(|it| it.name() == *granted);
                let spare = self.0.keys().map(String::as_str).filter(|granted| !needed(granted));
                Err(script.refuse(match lang::closest(name, spare) {
                    Some(near) => missing.with_help(format!("there is a grant called `{near}`")),
                    None => missing,
                }))
            }
            Some(grant)
                if let Some(resource) = need.resource()
                    && grant.read_only
                    && !need.is_view() =>
            {
                let refusal = refuse(format!("`{name}` is granted only for reading"));
                Err(script.refuse(refusal.with_help(format!("write `{}`", need.as_view(resource)))))
            }
            Some(grant) if grant.is_payload(script, need) => Ok(()),
            Some(grant) => {
                let ty = script.interface().globals[&need.var].ty;
                script.convertible(&format!("`{name}`"), need.span(), ty, &grant.ty, Flow::ToScript)
            }
        }
    }
}

impl fmt::Debug for Grants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        map.entries(self.0.iter().map(|(name, grant)| (name, grant.ty)));
        map.entries(self.1.iter().map(|(name, instance)| (name, instance))).finish()
    }
}

impl Store {
    /// The owned values of the script's needs, once they have passed every check. Those of the first
    /// ones may be `known` already, and are borrowed.
    pub(super) fn grant(
        &mut self,
        script: &Script,
        grants: &mut Grants,
        known: &[Word],
    ) -> Result<Vec<Word>> {
        if script.needs().is_empty() {
            return Ok(Vec::new());
        }
        let needs = &script.needs()[known.len()..];
        let refusals = needs.iter().filter_map(|need| grants.fit(script, need).err());
        let refusals: Vec<Diagnostic> = refusals.flat_map(|it| it.diagnostics().to_vec()).collect();
        if !refusals.is_empty() {
            return Err(refusals.into());
        }
        let mut words: Vec<Word> = known.iter().map(|&word| self.heap().retain(word)).collect();
        let written = needs.iter().try_for_each(|need| {
            words.push(self.write_grant(script, need, grants)?);
            Ok(())
        });
        let subject = Subject { script, instance: None, function: None, value: None };
        let checked =
            written.and_then(|()| self.inspector().check(subject, &words, |_| false).map(drop));
        checked.inspect_err(|_| self.heap_mut().release_all(&words))?;
        Ok(words)
    }

    fn write_grant(&mut self, script: &Script, need: &Need, grants: &mut Grants) -> Result<Word> {
        if need.is_optional() && !grants.0.contains_key(need.name()) {
            return Ok(Word::NONE);
        }
        let taken = || Error::new(Code::Grant, "it was granted already");
        let word = grants.0.remove(need.name()).ok_or_else(taken).and_then(|grant| {
            let site = Site { roots: Some(&self.roots), ..Site::default() };
            let (is_payload, whole) = (grant.is_payload(script, need), need.description());
            let payload = is_payload.then(|| whole.part(Word::SOME_TAG, 0)).transpose()?;
            let expected = grant.ty.is_open().then(|| payload.as_ref().unwrap_or(whole));
            let heap = &mut self.machine.state.heap;
            let word = guarded("into_script", || (grant.convert)(heap, &site, expected))??;
            Ok(if is_payload { heap.new_record(Word::SOME_TAG, &[word])? } else { word })
        });
        word.map_err(|error| {
            let error = error.converting(format_args!("the grant `{}`", need.name()), Code::Grant);
            let primary = Some(Label { span: need.span(), message: String::new() });
            script.refuse(lang::Diagnostic { primary, ..error.first().clone() })
        })
    }
}
