//! The conversions of jiff's types, which are those of the scripts' `time` module.

use std::any::TypeId;

use lozenge_lang::library::HostKind;
use lozenge_lang::store::IntoValue;
use lozenge_stdlib::jiff::{SignedDuration, Timestamp, ZonedDateTime, civil::Date};
use lozenge_stdlib::{Held, Plain};

use crate::convert::standard::{from_script, into_script};
use crate::convert::types::{HostType, Kind};
use crate::convert::{FromScript, IntoScript, Reader, Type, Writer, Written};
use crate::{Members, Result};

const fn of<T: Plain>() -> Type {
    Type(Kind::Opaque(
        &const {
            HostType {
                name: T::NAME,
                kind: HostKind::Opaque,
                id: TypeId::of::<Held<T>>(),
                members: Members::default,
                weigh: None,
                restore: None,
            }
        },
    ))
}

macro_rules! times {
    ($($ty:ty)*) => {
        into_script!($([] $ty: of::<$ty>(), |time, writer| Ok(Written(Held(time).into_value(writer.heap)?));)*);
        from_script!($([] $ty: of::<$ty>(), |reader| Ok(<$ty>::of(reader.heap, reader.word).clone());)*);

        /// Whether the standard library declares this type itself.
        pub(crate) fn is_built_in(ty: &HostType) -> bool {
            [$(TypeId::of::<Held<$ty>>()),*].contains(&ty.id)
        }
    };
}

times!(Timestamp Date ZonedDateTime SignedDuration);
