//! The native methods of `Int`.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::Literal;
use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Fault, Heap};

use crate::declare::{constant, natives, radix};
use crate::string::parse;

pub fn declare(library: &mut Library) {
    constant(library, "Int", "MAX", "The largest `Int`, 2⁶³ − 1.", Literal::Int(i64::MAX));
    constant(library, "Int", "MIN", "The smallest `Int`, −2⁶³.", Literal::Int(i64::MIN));
    constant(library, "Int", "BITS", "The number of bits in an `Int`.", Literal::Int(64));
    arithmetic(library);
    checked(library);
    bounded(library);
    bits(library);
}

fn arithmetic(library: &mut Library) {
    natives! { library, Impl(Owner::INT);
        /// The number raised to `exponent`, which may not be negative.
        fn pow(self, exponent: Int) -> Int => read |n: i64, exponent: i64|
            n.checked_pow(power(exponent)?).ok_or_else(|| Fault::overflow("pow"))?;
        /// The quotient for which the remainder is not negative.
        fn div_euclid(self, other: Int) -> Int => read |a: i64, b: i64|
            a.checked_div_euclid(divisor(b)?).ok_or_else(|| Fault::overflow("div_euclid"))?;
        /// The remainder that is not negative.
        fn rem_euclid(self, other: Int) -> Int => read |a: i64, b: i64|
            a.checked_rem_euclid(divisor(b)?).ok_or_else(|| Fault::overflow("rem_euclid"))?;
        /// The square root, rounded down. It fails below zero.
        fn isqrt(self) -> Int => read |n: i64| n.checked_isqrt().ok_or_else(|| undefined("isqrt", n))?;
        /// The logarithm to `base`, rounded down. It fails below 1, or for a base below 2.
        fn ilog(self, base: Int) -> Int => read |n: i64, base: i64|
            n.checked_ilog(base).ok_or_else(|| undefined(&format!("ilog({base})"), n))?;
        /// The logarithm to base 2, rounded down. It fails below 1.
        fn ilog2(self) -> Int => read |n: i64| n.checked_ilog2().ok_or_else(|| undefined("ilog2", n))?;
        /// The logarithm to base 10, rounded down. It fails below 1.
        fn ilog10(self) -> Int => read |n: i64|
            n.checked_ilog10().ok_or_else(|| undefined("ilog10", n))?;
        /// The number halfway to `other`, rounded toward zero. It cannot overflow.
        fn midpoint(self, other: Int) -> Int => read |a: i64, b: i64| a.midpoint(b);
        /// Reads a number in a base from 2 to 36.
        fn from_str_radix(text: String, radix: Int) -> Result<Int> =>
            read |heap: &Heap, text: &str, base: i64| {
                let base = radix(base)?;
                parse(heap, text, |text| i64::from_str_radix(text, base))?
            };
    }
}

fn checked(library: &mut Library) {
    natives! { library, Impl(Owner::INT);
        /// The sum, or `None` on overflow.
        fn checked_add(self, other: Int) -> Option<Int> => read |a: i64, b: i64| a.checked_add(b);
        /// The difference, or `None` on overflow.
        fn checked_sub(self, other: Int) -> Option<Int> => read |a: i64, b: i64| a.checked_sub(b);
        /// The product, or `None` on overflow.
        fn checked_mul(self, other: Int) -> Option<Int> => read |a: i64, b: i64| a.checked_mul(b);
        /// The quotient, or `None` on overflow or division by zero.
        fn checked_div(self, other: Int) -> Option<Int> => read |a: i64, b: i64| a.checked_div(b);
        /// The remainder, or `None` on overflow or division by zero.
        fn checked_rem(self, other: Int) -> Option<Int> => read |a: i64, b: i64| a.checked_rem(b);
        /// As `div_euclid`, or `None` on overflow or division by zero.
        fn checked_div_euclid(self, other: Int) -> Option<Int> => read |a: i64, b: i64|
            a.checked_div_euclid(b);
        /// As `rem_euclid`, or `None` on overflow or division by zero.
        fn checked_rem_euclid(self, other: Int) -> Option<Int> => read |a: i64, b: i64|
            a.checked_rem_euclid(b);
        /// The negation, or `None` for `Int::MIN`.
        fn checked_neg(self) -> Option<Int> => read |n: i64| n.checked_neg();
        /// The absolute value, or `None` for `Int::MIN`.
        fn checked_abs(self) -> Option<Int> => read |n: i64| n.checked_abs();
        /// The power, or `None` on overflow or for a negative exponent.
        fn checked_pow(self, exponent: Int) -> Option<Int> => read |n: i64, exponent: i64|
            power(exponent).ok().and_then(|exponent| n.checked_pow(exponent));
        /// `self << bits`, or `None` unless `bits` is from 0 to 63.
        fn checked_shl(self, bits: Int) -> Option<Int> => read |n: i64, bits: i64|
            u32::try_from(bits).ok().and_then(|bits| n.checked_shl(bits));
        /// `self >> bits`, or `None` unless `bits` is from 0 to 63.
        fn checked_shr(self, bits: Int) -> Option<Int> => read |n: i64, bits: i64|
            u32::try_from(bits).ok().and_then(|bits| n.checked_shr(bits));
        /// The wrapped sum, and whether it overflowed.
        fn overflowing_add(self, other: Int) -> (Int, Bool) => read |a: i64, b: i64|
            a.overflowing_add(b);
        /// The wrapped difference, and whether it overflowed.
        fn overflowing_sub(self, other: Int) -> (Int, Bool) => read |a: i64, b: i64|
            a.overflowing_sub(b);
        /// The wrapped product, and whether it overflowed.
        fn overflowing_mul(self, other: Int) -> (Int, Bool) => read |a: i64, b: i64|
            a.overflowing_mul(b);
    }
}

fn bounded(library: &mut Library) {
    natives! { library, Impl(Owner::INT);
        /// The quotient, wrapping round on overflow.
        fn wrapping_div(self, other: Int) -> Int => read |a: i64, b: i64| a.wrapping_div(divisor(b)?);
        /// The remainder, which is 0 where `%` would overflow.
        fn wrapping_rem(self, other: Int) -> Int => read |a: i64, b: i64| a.wrapping_rem(divisor(b)?);
        /// The negation, wrapping round on overflow.
        fn wrapping_neg(self) -> Int => read |n: i64| n.wrapping_neg();
        /// The absolute value, wrapping round on overflow.
        fn wrapping_abs(self) -> Int => read |n: i64| n.wrapping_abs();
        /// The power, wrapping round on overflow.
        fn wrapping_pow(self, exponent: Int) -> Int => read |n: i64, exponent: i64| {
            let (high, low) = (exponent >> 32, power(exponent.min(exponent & 0xffff_ffff))?);
            let by_high = n.wrapping_pow(1 << 16).wrapping_pow(1 << 16).wrapping_pow(high as u32);
            by_high.wrapping_mul(n.wrapping_pow(low))
        };
        /// `self << (bits & 63)`.
        fn wrapping_shl(self, bits: Int) -> Int => read |n: i64, bits: i64| n.wrapping_shl(bits as u32);
        /// `self >> (bits & 63)`.
        fn wrapping_shr(self, bits: Int) -> Int => read |n: i64, bits: i64| n.wrapping_shr(bits as u32);
        /// The sum, stopping at `Int::MIN` and `Int::MAX`.
        fn saturating_add(self, other: Int) -> Int => read |a: i64, b: i64| a.saturating_add(b);
        /// The difference, stopping at `Int::MIN` (not at zero) and `Int::MAX`.
        fn saturating_sub(self, other: Int) -> Int => read |a: i64, b: i64| a.saturating_sub(b);
        /// The product, stopping at `Int::MIN` and `Int::MAX`.
        fn saturating_mul(self, other: Int) -> Int => read |a: i64, b: i64| a.saturating_mul(b);
        /// The quotient, stopping at `Int::MAX`.
        fn saturating_div(self, other: Int) -> Int => read |a: i64, b: i64|
            a.saturating_div(divisor(b)?);
        /// The negation, stopping at `Int::MAX`.
        fn saturating_neg(self) -> Int => read |n: i64| n.saturating_neg();
        /// The absolute value, stopping at `Int::MAX`.
        fn saturating_abs(self) -> Int => read |n: i64| n.saturating_abs();
        /// The power, stopping at `Int::MIN` and `Int::MAX`.
        fn saturating_pow(self, exponent: Int) -> Int => read |n: i64, exponent: i64|
            n.saturating_pow(power(exponent)?);
    }
}

fn bits(library: &mut Library) {
    natives! { library, Impl(Owner::INT);
        /// The number of bits that are set.
        fn count_ones(self) -> Int => read |n: i64| n.count_ones();
        /// The number of bits that are clear.
        fn count_zeros(self) -> Int => read |n: i64| n.count_zeros();
        /// The number of clear bits above the highest set one.
        fn leading_zeros(self) -> Int => read |n: i64| n.leading_zeros();
        /// The number of clear bits below the lowest set one.
        fn trailing_zeros(self) -> Int => read |n: i64| n.trailing_zeros();
        /// Shifts left, bringing the lost bits back at the right.
        fn rotate_left(self, bits: Int) -> Int => read |n: i64, bits: i64| n.rotate_left(bits as u32);
        /// Shifts right, bringing the lost bits back at the left.
        fn rotate_right(self, bits: Int) -> Int => read |n: i64, bits: i64| n.rotate_right(bits as u32);
        /// The bits in the opposite order.
        fn reverse_bits(self) -> Int => read |n: i64| n.reverse_bits();
        /// The bytes in the opposite order.
        fn swap_bytes(self) -> Int => read |n: i64| n.swap_bytes();
        /// The eight bytes, most significant first.
        fn to_be_bytes(self) -> Bytes => read |n: i64| n.to_be_bytes().to_vec();
        /// The eight bytes, least significant first.
        fn to_le_bytes(self) -> Bytes => read |n: i64| n.to_le_bytes().to_vec();
        /// The number of exactly eight bytes, most significant first.
        fn from_be_bytes(bytes: Bytes) -> Int => read |bytes: &[u8]| i64::from_be_bytes(eight(bytes)?);
        /// The number of exactly eight bytes, least significant first.
        fn from_le_bytes(bytes: Bytes) -> Int => read |bytes: &[u8]| i64::from_le_bytes(eight(bytes)?);
    }
}

/// An exponent too large for Rust's `pow` overflows unless the base is 0 or ±1, so only its parity
/// matters.
fn power(exponent: i64) -> Result<u32, Fault> {
    if exponent < 0 {
        let message = format!("the exponent of an `Int` may not be negative, but is {exponent}");
        return Err(Fault::new(Code::Arithmetic, message));
    }
    Ok(u32::try_from(exponent).unwrap_or(u32::MAX - 1 + (exponent & 1) as u32))
}

fn divisor(n: i64) -> Result<i64, Fault> {
    if n == 0 { Err(Fault::new(Code::Arithmetic, "division by zero")) } else { Ok(n) }
}

fn undefined(operation: &str, n: i64) -> Fault {
    Fault::new(Code::Arithmetic, format!("`{operation}` is not defined for {n}"))
}

fn eight(bytes: &[u8]) -> Result<[u8; 8], Fault> {
    let message = |_| format!("an `Int` has 8 bytes, but there are {}", bytes.len());
    bytes.try_into().map_err(message).map_err(|message| Fault::new(Code::Index, message))
}
