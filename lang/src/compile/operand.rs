//! The operands of instructions, and the macro that declares the instruction set.
//!
//! One declaration serves both the compiler and the machine. `Instruction<Variable>` is the IR
//! form, which names variables and labels, and `Instruction<Register>` is the eight-byte form that
//! runs.

/// A register operand is one byte, so a frame can address no more than this.
pub const MAX_REGISTERS: usize = 256;

/// A register of the running frame: a word, and a flag that says whether it owns a heap entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Register(pub u8);

impl std::fmt::Debug for Register {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "r{}", self.0)
    }
}

/// What an instruction does with one of its registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Overwrites the register, which must own nothing beforehand.
    Define,
    /// Reads its word, whoever owns the value.
    Read,
    /// Moves the value out, so that the register owns nothing afterwards.
    Take,
    /// Changes the value in place, first replacing it with a copy if it is shared.
    Change,
}

macro_rules! operand_type {
    ($register:ty, Define) => {
        $register
    };
    ($register:ty, Read) => {
        $register
    };
    ($register:ty, Take) => {
        $register
    };
    ($register:ty, Change) => {
        $register
    };
    ($register:ty, Target) => {
        u32
    };
    ($register:ty, $immediate:ty) => {
        $immediate
    };
}

macro_rules! map_operand {
    ($map:ident, $field:ident, Define) => {
        $map($field, Role::Define)
    };
    ($map:ident, $field:ident, Read) => {
        $map($field, Role::Read)
    };
    ($map:ident, $field:ident, Take) => {
        $map($field, Role::Take)
    };
    ($map:ident, $field:ident, Change) => {
        $map($field, Role::Change)
    };
    ($map:ident, $field:ident, $immediate:tt) => {
        $field
    };
}

macro_rules! return_target {
    ($field:ident, Target) => {
        return Some($field)
    };
    ($field:ident, $other:tt) => {
        _ = $field
    };
}

/// Declares `Instruction`. Each operand is a [`Role`], a jump's `Target`, or a plain type. Fields
/// are laid out in the order written, so the small ones must go first for an instruction to fit in
/// eight bytes.
macro_rules! instructions {
    ($($(#[$doc:meta])* $name:ident { $($field:ident: $kind:tt),* },)*) => {
        /// One step of the machine. A jump that is taken costs one unit of fuel, and so does a
        /// call.
        #[repr(u8)]
        pub enum Instruction<R = Register> {
            $($(#[$doc])* $name { $($field: $crate::compile::operand::operand_type!(R, $kind)),* },)*
        }

        impl<R: Copy> Copy for Instruction<R> {}

        impl<R: Copy> Clone for Instruction<R> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<R: std::fmt::Debug> std::fmt::Debug for Instruction<R> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self {
                    $(Self::$name { $($field),* } => {
                        f.write_str(stringify!($name))?;
                        $(write!(f, " {}={:?}", stringify!($field), $field)?;)*
                    })*
                }
                Ok(())
            }
        }

        impl<R> Instruction<R> {
            /// The same instruction, with `map` applied to each of its registers.
            #[inline]
            pub(super) fn map<S>(self, mut map: impl FnMut(R, Role) -> S) -> Instruction<S> {
                match self {
                    $(Self::$name { $($field),* } => Instruction::$name {
                        $($field: $crate::compile::operand::map_operand!(map, $field, $kind)),*
                    },)*
                }
            }

            /// The instruction's jump target, if it has one.
            #[inline]
            pub(super) fn target_mut(&mut self) -> Option<&mut u32> {
                match self {
                    $(Self::$name { $($field),* } => {
                        $($crate::compile::operand::return_target!($field, $kind);)*
                    })*
                }
                None
            }
        }
    };
}

pub(super) use {instructions, map_operand, operand_type, return_target};
