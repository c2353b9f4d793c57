//! The members that make plain data read like a number: constants, operators, and methods that
//! change their receiver.

use std::sync::Arc;

use lozenge_lang::hir::Literal;
use lozenge_lang::library::{OPERATORS, Role};
use lozenge_lang::store::{Heap, Native};

use super::function::Binding;
use super::{HostFunction, Members};
use crate::convert::types::Kind;
use crate::convert::{Crosses, Site};
use crate::error::guarded;
use crate::{IntoScript, Type, Writer};

/// The functions and constants of a [`Data`](derive@crate::Data) type that is marked
/// `#[lozenge(methods)]`. [`#[methods]`](macro@crate::methods) implements it. A type that is declared
/// by hand passes them to [`DataType::members`](crate::DataType::members) instead.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is marked `#[lozenge(methods)]`, but has no methods for scripts",
    note = "put `#[lozenge::methods]` on its `impl` block"
)]
pub trait Methods: ExpectsMethods {
    /// Its functions and constants.
    fn members() -> Members;
}

/// A type whose declaration refers to its [`Methods`], which would otherwise be lost.
#[diagnostic::on_unimplemented(
    message = "scripts would not see these methods of `{Self}`",
    note = "add `#[lozenge(methods)]` under its `#[derive(lozenge::Data)]`, or name this block with \
            `group = Name` and register it with `builder.export::<Name>()`"
)]
pub trait ExpectsMethods {}

impl HostFunction {
    /// A constant that scripts name `NAME`, `module::NAME` or, among a type's [`Members`],
    /// `Type::NAME`. `value` must always give the same plain data. A number, a `bool` or a string
    /// can also stand in a pattern.
    pub fn constant<T: Crosses<Marker, Wrapper: IntoScript + 'static>, Marker>(
        name: &str,
        value: impl Fn() -> T + Send + Sync + 'static,
    ) -> HostFunction {
        let literal = guarded(name, || literal(value().wrap())).ok().flatten();
        let function = HostFunction::new(name, move || value().wrap());
        HostFunction { role: Role::Constant(literal), ..function }
    }

    /// Makes the function also the operator `+`, `-`, `*`, `/` or `%` for the types of its two
    /// parameters, or with one parameter the unary `-`. It must belong to one of those types.
    ///
    /// ```
    /// use lozenge::{Engine, HostFunction};
    ///
    /// #[derive(lozenge::Data)]
    /// struct Money { cents: i64 }
    ///
    /// let times = |count: i64, each: Money| Money { cents: count * each.cents };
    /// let times = HostFunction::new("Money::times", times).operator("*");
    /// let engine = Engine::builder().declare(times).build()?;
    /// assert_eq!(engine.eval::<i64>("(3 * Money { cents: 50 }).cents")?, 150);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn operator(self, symbol: &str) -> HostFunction {
        HostFunction { role: Role::Operator(symbol.to_owned().into()), ..self }
    }

    /// Makes a method of plain data take `&mut self`. The Rust function takes the old value, and
    /// returns a pair of the new one and its result. If it fails, the script keeps the old value.
    pub fn changes_self(mut self) -> HostFunction {
        if std::mem::replace(&mut self.changes_self, true) {
            return self;
        }
        let (Kind::Tuple([own, result]), Some((_, first))) =
            (self.body.result.0, self.visible().next())
        else {
            return HostFunction { is_misshapen: true, ..self };
        };
        self.is_misshapen = !own.is(first) || own.keeps_handler() || self.body.result.is_open();
        self.is_misshapen |= self.body.is_async;
        let bind = self.body.bind;
        self.body.result = *result;
        self.body.bind = Arc::new(move |binding: Binding| storing_first(bind(binding)));
        self
    }

    /// Why the function cannot be what it is declared to be. `scope` is its type or its module.
    pub(crate) fn misfit_role(&self, scope: &str) -> Option<&'static str> {
        let operands: Vec<&Type> = self.visible().map(|(_, ty)| ty).collect();
        let is_plain = |ty: &Type| {
            !ty.is_open()
                && !ty.has_resource()
                && !ty.keeps_handler()
                && !ty.contains(&|it| matches!(it, Kind::Callback(..)))
        };
        let is_owner =
            |ty: &&Type| matches!(ty.0, Kind::Data(_) | Kind::Opaque(_)) && ty.to_string() == scope;
        Some(match &self.role {
            _ if self.changes_self
                && (self.is_misshapen || !operands.first().is_some_and(is_owner)) =>
            {
                "changes `self`, so it must be a blocking method of plain data that returns a pair of \
                 the new value and a result of a fixed type"
            }
            Role::Constant(_) if !is_plain(&self.body.result) || self.signature.is_some() => {
                "is a constant, so it must be plain data of a fixed type, with no written signature"
            }
            Role::Operator(symbol) if !OPERATORS.contains(&&**symbol) => {
                "is not one of the operators `+`, `-`, `*`, `/` and `%`"
            }
            Role::Operator(symbol)
                if operands.len() != 2 && (operands.len(), &**symbol) != (1, "-") =>
            {
                "is an operator, so it takes two operands, or one for `-`"
            }
            Role::Operator(_) if self.changes_self || !operands.iter().all(|ty| is_plain(ty)) => {
                "is an operator, so it takes plain data and changes none of it"
            }
            Role::Operator(_) if !operands.iter().any(is_owner) => {
                "is an operator, so it must belong to the type of one of its operands"
            }
            _ => return None,
        })
    }
}

impl Members {
    /// Adds a constant, which scripts name `Type::NAME`.
    pub fn constant<T, Marker>(self, name: &str, value: T) -> Members
    where
        T: Crosses<Marker, Wrapper: IntoScript + 'static> + Clone + Send + Sync + 'static,
    {
        self.declare(HostFunction::constant(name, move || value.clone()))
    }
}

/// The value as a script could write it, if it is a number, a `bool` or a string.
fn literal<T: IntoScript>(value: T) -> Option<Literal> {
    if !matches!(T::TYPE.0, Kind::Int | Kind::Float | Kind::Bool | Kind::String) {
        return None;
    }
    let heap = &mut Heap::new();
    let word = Writer::convert(heap, &Site::default(), None, value).ok()?;
    match T::TYPE.0 {
        Kind::Int => Some(Literal::Int(word.as_int())),
        Kind::Float => word.as_float().is_finite().then(|| Literal::Float(word.as_float())),
        Kind::Bool => Some(Literal::Bool(word.as_bool())),
        _ => Some(Literal::String(heap.str(word).into())),
    }
}

/// Stores the first of the pair that `inner` returns in the lent receiver, and returns the second.
pub(crate) fn storing_first(inner: Native) -> Native {
    Native::new(move |call| {
        let pair = inner.call(call)?;
        let heap = &mut call.state.heap;
        let [own, result] = [0, 1].map(|index| heap.retain(heap.field(pair, index)));
        heap.release(pair);
        heap.release(std::mem::replace(&mut call.args[0], own));
        Ok(result)
    })
}
