//! The fields and the index of a resource. Each is a getter, and perhaps a setter.

pub(crate) mod choice;
mod collection;

use lozenge_lang::library::{Role, Selector, Shortcut};

pub use collection::Collection;

use super::function::Body;
use super::{HostFunction, Members, Owner, Parts};
use crate::convert::detach::Copied;
use crate::{Abort, Crosses, FromScript, IntoScript};

/// A resource whose fields scripts can use. [`#[derive(Fields)]`](derive@crate::Fields) implements
/// it, and `#[resource(fields)]` adds them to the type's members.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no fields for scripts",
    note = "put `#[derive(lozenge::Fields)]` on the struct"
)]
pub trait Fields {
    /// The fields, in the order in which editors list them.
    fn fields() -> Vec<HostField>;
}

/// A field of a resource, for a type that does without [`#[derive(Fields)]`](derive@crate::Fields).
/// It is given by two functions that borrow it from the resource.
///
/// ```
/// use lozenge::{Engine, HostField, Members, Resource};
///
/// struct Bag { coins: u32, items: Vec<String> }
///
/// impl Resource for Bag {
///     const NAME: &'static str = "Bag";
///
///     fn members() -> Members {
///         Members::new()
///             .field(HostField::data("coins", |it: &Bag| &it.coins, |it| &mut it.coins).read_only())
///             .field(HostField::collection("items", |it: &Bag| &it.items, |it| &mut it.items))
///     }
/// }
///
/// let engine = Engine::builder().resource::<Bag>().build()?;
/// engine.compile("shop.loz", r#"needs bag: Bag; if bag.coins > 3 { bag.items.push("map"); }"#)?;
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct HostField {
    /// The getter that takes a view.
    reader: HostFunction,
    /// The setter, or for parts the getter that takes the whole resource.
    writer: Option<HostFunction>,
}

/// Plain data that a field can hold: it is `Clone`, and crosses in both directions.
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "scripts cannot use a field of type `{Self}`",
    note = "a field holds resources, or plain data that is `Clone`",
    note = "`#[lozenge(skip)]` hides it from scripts, and `#[lozenge(read_only)]` needs no `FromScript`"
)]
pub trait FieldData<Marker>:
    Crosses<Marker, Wrapper: IntoScript + FromScript + 'static> + Clone + 'static
{
}

#[diagnostic::do_not_recommend]
impl<T, M> FieldData<M> for T where
    T: Crosses<M, Wrapper: IntoScript + FromScript + 'static> + Clone + 'static
{
}

/// A function that borrows a `T` from an `R`.
pub trait Get<R: ?Sized, T: ?Sized>: Fn(&R) -> &T + Copy + Send + Sync + 'static {}

impl<R: ?Sized, T: ?Sized, F: Fn(&R) -> &T + Copy + Send + Sync + 'static> Get<R, T> for F {}

/// A function that borrows a `T` exclusively from an `R`.
pub trait GetMut<R: ?Sized, T: ?Sized>:
    Fn(&mut R) -> &mut T + Copy + Send + Sync + 'static
{
}

impl<R: ?Sized, T: ?Sized, F: Fn(&mut R) -> &mut T + Copy + Send + Sync + 'static> GetMut<R, T>
    for F
{
}

/// The marker of an accessor that is a [`Get`].
type Shared<R, T, M> = fn(&'static R, crate::arguments::Case<2>) -> (&'static T, M);

impl HostField {
    /// A field of plain data that scripts can only read.
    pub fn readable<R: Owner + ?Sized, T, M>(name: &str, get: impl Get<R, T>) -> HostField
    where
        T: ToOwned<Owned: Crosses<M, Wrapper: IntoScript + 'static>> + ?Sized,
    {
        let reader =
            HostFunction::new(name, move |it: &R| Copied(get(it).to_owned().wrap())).getter();
        HostField { reader, writer: None }
    }

    /// A field of plain data. To change a part of it, a script copies all of it out and in again.
    pub fn data<R: Owner + ?Sized, T: FieldData<M>, M>(
        name: &str,
        get: impl Get<R, T>,
        get_mut: impl GetMut<R, T>,
    ) -> HostField {
        let set = move |it: &mut R, value: T::Wrapper| *get_mut(it) = T::unwrap(value);
        let writer = HostFunction::new(name, set).parameters(&["self", "value"]).setter();
        HostField { writer: Some(writer), ..HostField::readable(name, get) }
    }

    /// A field that scripts see as a `T`, although the resource keeps it in another form. `set` may
    /// refuse a value.
    pub fn converted<R: Owner + ?Sized, T: IntoScript + FromScript + 'static>(
        name: &str,
        get: fn(&R) -> T,
        set: fn(&mut R, T) -> crate::Result<()>,
    ) -> HostField {
        let set = move |it: &mut R, value: T| set(it, value).map_err(Abort::from);
        let writer = HostFunction::new(name, set).parameters(&["self", "value"]).setter();
        let reader = HostFunction::new(name, move |it: &R| Copied(get(it))).getter();
        HostField { reader, writer: Some(writer) }
    }

    /// As [`HostField::data`], but an operation on one element does not copy the others.
    pub fn collection<R: Owner + ?Sized, C: Collection<M> + FieldData<N>, M, N>(
        name: &str,
        get: impl Get<R, C>,
        get_mut: impl GetMut<R, C>,
    ) -> HostField {
        let field = HostField::data(name, get, get_mut);
        field.with_shortcuts(C::readers(get)).with_shortcuts(C::writers(get_mut))
    }

    /// As [`HostField::collection`], for a field that scripts can only read.
    pub fn readable_collection<R: Owner + ?Sized, C: Collection<M> + FieldData<N>, M, N>(
        name: &str,
        get: impl Get<R, C>,
    ) -> HostField {
        HostField::readable(name, get).with_shortcuts(C::readers(get))
    }

    fn with_shortcuts(mut self, shortcuts: Vec<(Shortcut, Body)>) -> HostField {
        // A dynamic element is converted by the script's type, which a shortcut is not told.
        if !self.reader.body.result.is_open() {
            self.reader.shortcuts.extend(shortcuts);
        }
        self
    }

    /// A field that holds a resource or a collection of them, which scripts get as parts.
    pub fn parts<R: Owner + ?Sized, T: Parts<M> + ?Sized, M: 'static>(
        name: &str,
        get: impl Get<R, T>,
        get_mut: impl GetMut<R, T>,
    ) -> HostField {
        type Exclusive<R, T, M> = fn(&'static mut R, ()) -> (&'static mut T, M);
        let writer = HostFunction::accessor_with_view::<_, Exclusive<R, T, M>, _, Shared<R, T, M>>(
            name, get_mut, get,
        );
        HostField { writer: Some(writer.getter()), ..HostField::views(name, get) }
    }

    /// As [`HostField::parts`], for a field whose parts are only views.
    pub fn views<R: Owner + ?Sized, T: Parts<M> + ?Sized, M: 'static>(
        name: &str,
        get: impl Get<R, T>,
    ) -> HostField {
        let reader = HostFunction::accessor::<_, Shared<R, T, M>>(name, get).getter();
        HostField { reader, writer: None }
    }

    /// Lets scripts only read the field. Its parts are then views.
    pub fn read_only(mut self) -> HostField {
        self.reader.shortcuts.retain(|(shortcut, _)| !Shortcut::changes(*shortcut));
        HostField { writer: None, ..self }
    }

    /// Sets what editors show for the field.
    pub fn doc(self, doc: &str) -> HostField {
        let writer = self.writer.map(|it| if it.is_accessor { it.doc(doc) } else { it });
        HostField { reader: self.reader.doc(doc), writer }
    }
}

impl Members {
    /// Adds a field.
    pub fn field(self, HostField { reader, writer }: HostField) -> Members {
        [reader].into_iter().chain(writer).fold(self, Members::declare)
    }

    /// Adds all the fields of `R`.
    pub fn fields<R: Fields>(self) -> Members {
        R::fields().into_iter().fold(self, Members::field)
    }
}

impl HostFunction {
    /// Makes a method of a resource stand for reading the field of its name. It takes only `self`.
    pub fn getter(self) -> HostFunction {
        HostFunction { role: Role::Get(Selector::Field), ..self }
    }

    /// Makes a method of a resource stand for assigning to the field of its name, which must have a
    /// getter. It takes `self` and the value.
    pub fn setter(self) -> HostFunction {
        HostFunction { role: Role::Set(Selector::Field), ..self }
    }

    /// Makes a method of a resource stand for `resource[key]`. It takes `self` and the key.
    pub fn index_getter(self) -> HostFunction {
        HostFunction { role: Role::Get(Selector::Index), ..self }
    }

    /// Makes a method of a resource stand for `resource[key] = value`. It takes `self`, the key and
    /// the value.
    pub fn index_setter(self) -> HostFunction {
        HostFunction { role: Role::Set(Selector::Index), ..self }
    }
}
