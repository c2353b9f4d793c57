//! Accessors: the host functions that give a script a part of a resource.
//!
//! A call of an accessor runs it once, to learn whether the part is there, and then keeps it with
//! its arguments as the last step of a [path](lozenge_lang::store::part). Each use of the part runs
//! it again: see [`super::invoke`].

mod accessor_fn;
pub(crate) mod checkout;
pub(crate) mod choice;
mod found;

use std::any::Any;
use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::Arc;

use lozenge_lang::library::{HostKind, Shortcut};
use lozenge_lang::store::part::{Path, Route, Step};
use lozenge_lang::store::{Call, Fault, Heap, Native, NoReentry, Operands, Word};

pub use accessor_fn::AccessorFn;
use found::Location;
pub(crate) use found::missing_key;
pub use found::{Found, Parts};

use super::HostFunction;
use super::convention::Parameters;
use super::function::{Binding, Body};
use super::invoke::{borrowed_resource, invoke, write_result};
use super::parameter::Input;
use super::resource::wrong_type;
use crate::convert::Site;
use crate::convert::types::Kind;
use crate::loan::Borrow;
use crate::{Error, FromScript, IntoScript, Reader, Result, Type};

type ShapeOf<F, M> = <F as AccessorFn<M>>::Shape;
type PartOf<F, M> = <<F as AccessorFn<M>>::Found as Found<'static, ShapeOf<F, M>>>::Part;

impl HostFunction {
    /// A function that gives a part of the resource that it borrows, or a collection of [`Parts`].
    /// It runs again at each use of the part, so it must have no effects.
    ///
    /// ```
    /// use lozenge::{Engine, HostFunction, Members, Resource};
    ///
    /// struct Tree(Vec<Tree>);
    ///
    /// fn child(tree: &mut Tree, index: usize) -> Option<&mut Tree> { tree.0.get_mut(index) }
    ///
    /// impl Resource for Tree {
    ///     const NAME: &'static str = "Tree";
    ///
    ///     fn members() -> Members {
    ///         Members::new().declare(HostFunction::accessor("child", child))
    ///     }
    /// }
    ///
    /// let engine = Engine::builder().resource::<Tree>().build()?;
    /// assert!(engine.definitions().contains("-> Option<Tree^self>;"));
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn accessor<F: AccessorFn<M>, M: 'static>(name: &str, accessor: F) -> HostFunction {
        Accessor::<F, M, F, M> { find: accessor, view: None, markers: PhantomData }.declare(name)
    }

    /// As [`HostFunction::accessor`], with a second function that finds the same part through a `&`.
    /// That one runs wherever the part is only read, so that one call can view several parts of a
    /// resource.
    pub fn accessor_with_view<F, M, V, N>(name: &str, accessor: F, view: V) -> HostFunction
    where
        F: AccessorFn<M>,
        V: AccessorFn<N, Kept = F::Kept, Key = F::Key>,
        M: 'static,
        N: 'static,
    {
        Accessor { find: accessor, view: Some(view), markers: PhantomData }.declare(name)
    }
}

struct Accessor<F, M, V, N> {
    find: F,
    view: Option<V>,
    markers: PhantomData<fn(M, N)>,
}

impl<F: Clone, M, V: Clone, N> Clone for Accessor<F, M, V, N> {
    fn clone(&self) -> Self {
        Accessor { find: self.find.clone(), view: self.view.clone(), markers: PhantomData }
    }
}

/// An accessor with its arguments, and the key of one part among those that it finds.
struct Applied<F: AccessorFn<M>, M, V, N> {
    accessor: Accessor<F, M, V, N>,
    arguments: F::Kept,
    key: F::Key,
}

impl<F, M, V, N> Step for Applied<F, M, V, N>
where
    F: AccessorFn<M>,
    V: AccessorFn<N, Kept = F::Kept, Key = F::Key>,
{
    fn take<'a>(&'a self, whole: Borrow<'a>) -> Option<Borrow<'a>> {
        match (&self.accessor.view, &whole) {
            (Some(view), Borrow::View(_)) => view.find(whole, &self.arguments)?.select(&self.key),
            _ => self.accessor.find.find(whole, &self.arguments)?.select(&self.key),
        }
    }
}

/// An accessor borrows only its first argument.
struct Receiver<F, M>(F, M);

impl<F: AccessorFn<M>, M> Parameters<1> for Receiver<F, M> {
    const TYPES: &'static [Type; 1] = &[F::PARAMETERS[0]];
}

/// One call of an accessor, with its receiver borrowed.
struct Finding<'a, F: AccessorFn<M>, M> {
    whole: Borrow<'a>,
    arguments: &'a F::Kept,
    /// The script's value for `whole`.
    receiver: Word,
    root: Word,
    parent: Option<&'a Arc<Path>>,
    /// That of a path that ends with this accessor.
    route: Route,
    copies: &'a Copies,
}

/// Counts the copies of an accessor's arguments. Each part of a collection keeps one, and all are made
/// before the heap is charged for any.
struct Copies {
    bytes_each: usize,
    bytes: Cell<usize>,
    limit: usize,
}

impl Copies {
    /// Counts one more, and tells whether it may be made.
    #[inline(always)]
    fn admit(&self) -> bool {
        self.bytes.set(self.bytes.get().saturating_add(self.bytes_each));
        self.bytes.get() <= self.limit
    }

    #[cold]
    fn pay(&self, heap: &Heap) -> Result<(), Fault> {
        if self.bytes.get() > self.limit {
            return Err(heap.out_of_memory());
        }
        heap.meter.charge_bytes(self.bytes.get())
    }
}

impl<F, M, V, N> Accessor<F, M, V, N>
where
    F: AccessorFn<M>,
    V: AccessorFn<N, Kept = F::Kept, Key = F::Key>,
    M: 'static,
    N: 'static,
{
    fn declare(self, name: &str) -> HostFunction {
        let body = self.body::<false, (), _>(|accessor, finding, ()| accessor.describe(finding));
        let mut function = HostFunction::with_body(name, body);
        function.is_accessor = true;
        if const { F::Found::IS_COLLECTION && !<F::Key as FromScript>::TYPE.is_open() } {
            function.shortcuts = self.shortcuts();
        }
        function
    }

    /// The operations on a collection of parts that make at most one of them.
    fn shortcuts(&self) -> Vec<(Shortcut, Body)> {
        let length = |accessor: &Self, finding: Finding<'_, F, M>, ()| {
            Ok(accessor.found(finding.whole, finding.arguments)?.count())
        };
        let is_empty = move |accessor: &Self, finding: Finding<'_, F, M>, ()| {
            Ok(length(accessor, finding, ())? == 0)
        };
        let contains = |accessor: &Self, finding: Finding<'_, F, M>, key| {
            Ok(accessor.found(finding.whole, finding.arguments)?.select(&key).is_some())
        };
        let get = |accessor: &Self, finding: Finding<'_, F, M>, key| {
            Ok(accessor.element(finding, key)?.ok())
        };
        let element =
            |accessor: &Self, finding: Finding<'_, F, M>, key| Ok(accessor.element(finding, key)??);
        vec![
            (Shortcut::Length, self.body::<false, _, _>(length)),
            (Shortcut::IsEmpty, self.body::<false, _, _>(is_empty)),
            (Shortcut::ContainsKey, self.body::<true, _, _>(contains)),
            (Shortcut::Get, self.body::<true, _, _>(get)),
            (Shortcut::Element, self.body::<true, _, _>(element)),
        ]
    }

    #[inline(always)]
    fn found<'a>(
        &self,
        whole: Borrow<'a>,
        arguments: &'a F::Kept,
    ) -> Result<impl Found<'a, F::Shape, Key = F::Key, Made = F::Made>> {
        self.find.find(whole, arguments).ok_or_else(|| wrong_type(&F::PARAMETERS[0].to_string()))
    }

    /// The whole result of the accessor, with a path for each part in it.
    #[inline(always)]
    fn describe(&self, finding: Finding<'_, F, M>) -> Result<F::Made> {
        let Finding { mut whole, arguments, receiver, root, parent, route, copies } = finding;
        let (own, mut found) = (identity(whole.get()), None);
        let made = self.found(reborrow(&mut whole), arguments)?.describe(&mut |key, part| {
            // A method that returns its receiver, to chain calls, has effects and must run only once.
            // The receiver also stands in once the copies are too many, and then the call fails.
            if identity(part) == own || !copies.admit() {
                return Location::Same(receiver);
            }
            found = Some(identity(part));
            Location::Inside(root, self.path(parent, route, arguments, key))
        });
        if cfg!(debug_assertions) && found.is_some() && matches!(whole, Borrow::Exclusive(_)) {
            self.check_repeats(whole, arguments, receiver, found)?;
        }
        Ok(made)
    }

    /// Fails if each run of the accessor finds another part, as when it adds an element and returns
    /// that. The second run may still move the part, since a table can grow ahead of an insertion.
    fn check_repeats(
        &self,
        mut whole: Borrow<'_>,
        arguments: &F::Kept,
        receiver: Word,
        mut before: Option<Identity>,
    ) -> Result<()> {
        for _ in 0..2 {
            let mut last = None;
            self.found(reborrow(&mut whole), arguments)?.describe(&mut |_, part| {
                last = Some(identity(part));
                Location::Same(receiver)
            });
            if std::mem::replace(&mut before, last) == last {
                return Ok(());
            }
        }
        let message =
            "this method gives another part each time, but it runs again at each use of one";
        Err(Error::host(message).with_help(
            "a method that adds an element should return its key, by which an accessor then finds it",
        ))
    }

    /// One part of a collection, or else the failure of indexing with that key.
    #[inline(always)]
    fn element(
        &self,
        Finding { whole, arguments, root, parent, route, .. }: Finding<'_, F, M>,
        key: F::Key,
    ) -> Result<Result<PartOf<F, M>, Fault>> {
        let present = self.found(whole, arguments)?.require(&key);
        Ok(present
            .map(|()| Location::Inside(root, self.path(parent, route, arguments, key)).into()))
    }

    #[inline(always)]
    fn path(
        &self,
        parent: Option<&Arc<Path>>,
        route: Route,
        arguments: &F::Kept,
        key: F::Key,
    ) -> Arc<Path> {
        let last = Applied { accessor: self.clone(), arguments: arguments.clone(), key };
        Arc::new(Path { parent: parent.cloned(), route, last })
    }

    /// The route of this step alone, whose arguments hold that many bytes.
    #[inline(always)]
    fn route(&self, bytes: usize) -> Route {
        let changes =
            |parameters: &[Type]| matches!(borrowed_resource(&parameters[0]), Some((_, true)));
        let is_sync = |ty: Type| matches!(ty.0, Kind::Resource(ty, _) if ty.kind == HostKind::Resource { sync: true });
        Route {
            steps: 1,
            bytes: bytes + size_of::<Path<Applied<F, M, V, N>>>() + 2 * size_of::<usize>(),
            is_exclusive: changes(if self.view.is_some() { V::PARAMETERS } else { F::PARAMETERS }),
            is_sync: is_sync(<PartOf<F, M>>::TYPE),
            weigh_root: borrowed_resource(&F::PARAMETERS[0]).and_then(|(ty, _)| ty.weigh),
        }
    }

    /// A function that takes the accessor's arguments, and after them a `K` if `TAKES_KEY`.
    fn body<const TAKES_KEY: bool, K: FromScript + 'static, R: IntoScript + 'static>(
        &self,
        code: impl Fn(&Self, Finding<'_, F, M>, K) -> Result<R> + Copy + Send + Sync + 'static,
    ) -> Body {
        let accessor = self.clone();
        let bind = move |binding: Binding| {
            let accessor = accessor.clone();
            if const { F::PARAMETERS.len() + TAKES_KEY as usize > Operands::MAX } {
                return Native::new(move |call| accessor.run(&binding, call, code));
            }
            Native::direct(R::TYPE.is_boxed(), move |state, env, operands| {
                let count = F::PARAMETERS.len() + usize::from(TAKES_KEY);
                let mut words = [Word::UNIT; Operands::MAX];
                for (index, ty) in F::PARAMETERS.iter().chain([&K::TYPE]).take(count).enumerate() {
                    words[index] = operands.get(index, ty.is_boxed());
                }
                let args = &mut words[..count];
                let call = &mut Call { state, args, types: &[], env, vm: &mut NoReentry };
                accessor.run(&binding, call, code).map(Word::bits)
            })
        };
        Body { parameters: F::PARAMETERS, result: R::TYPE, is_async: false, bind: Arc::new(bind) }
    }

    #[inline(always)]
    fn run<K: FromScript, R: IntoScript>(
        &self,
        binding: &Binding,
        call: &mut Call<'_>,
        code: impl Fn(&Self, Finding<'_, F, M>, K) -> Result<R>,
    ) -> Result<Word, Fault> {
        invoke::<Receiver<F, M>, 1, true>(
            call,
            binding,
            #[inline(always)]
            |invocation| {
                let mut steps = || {
                    let (site, call) = (&Site::default(), &mut *invocation.call);
                    let (heap, receiver) = (&mut call.state.heap, call.args[0]);
                    let key = call.args.get(F::PARAMETERS.len()).copied().unwrap_or(Word::UNIT);
                    let input =
                        Input { heap, site, word: receiver, expected: None, detached: true };
                    let read = F::keep(input, binding, call.args)
                        .and_then(|kept| Ok((kept, Reader::convert::<K>(heap, site, None, key)?)));
                    let (arguments, key) = read.map_err(|error| binding.misfit_argument(error))?;
                    let own = self.route(site.read.get());
                    let (root, parent, route) = match heap.part(receiver) {
                        Some(part) => {
                            (part.root.into(), Some(part.path.clone()), part.path.route.then(own)?)
                        }
                        None => (receiver, None, own),
                    };
                    let (bytes_each, limit) = (site.read.get(), heap.memory_limit());
                    let copies = &Copies { bytes_each, bytes: Cell::new(0), limit };
                    invocation.check_out(0, None)?;
                    let result = invocation.with_sources(
                        #[inline(always)]
                        |mut sources| {
                            let whole =
                                sources.next(0)?.borrow.ok_or_else(|| wrong_type(&binding.name))?;
                            let (arguments, parent) = (&arguments, parent.as_ref());
                            code(
                                self,
                                Finding { whole, arguments, receiver, root, parent, route, copies },
                                key,
                            )
                        },
                    )?;
                    if copies.bytes.get() > bytes_each.min(limit) {
                        copies.pay(invocation.call.heap())?;
                    }
                    write_result(invocation.call.heap_mut(), site, None, result, &binding.name)
                };
                steps().map_err(Error::into_fault)
            },
        )
    }
}

#[inline(always)]
fn reborrow<'a>(whole: &'a mut Borrow<'_>) -> Borrow<'a> {
    match whole {
        Borrow::View(object) => Borrow::View(*object),
        Borrow::Exclusive(object) => Borrow::Exclusive(*object),
    }
}

/// A struct shares its address with its first field, so the type is part of an object's identity.
pub(super) type Identity = (usize, std::any::TypeId);

#[inline(always)]
pub(super) fn identity(object: &dyn Any) -> Identity {
    (std::ptr::from_ref(object).addr(), object.type_id())
}
