//! The native methods of `Float`, and the constants of `math`.

use std::f64::consts;

use lozenge_lang::hir::Literal;
use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Fault, Heap};

use crate::declare::{constant, natives};

const CONSTANTS: &[(&str, &str, &str, f64)] = &[
    ("Float", "MAX", "The largest finite `Float`.", f64::MAX),
    ("Float", "MIN", "The most negative finite `Float`.", f64::MIN),
    ("Float", "MIN_POSITIVE", "The smallest positive normal `Float`.", f64::MIN_POSITIVE),
    ("Float", "EPSILON", "The gap between 1.0 and the next `Float`.", f64::EPSILON),
    ("Float", "INFINITY", "Greater than every number.", f64::INFINITY),
    ("Float", "NEG_INFINITY", "Less than every number.", f64::NEG_INFINITY),
    ("Float", "NAN", "Not a number.", f64::NAN),
    ("math", "PI", "Half a turn, in radians.", consts::PI),
    ("math", "TAU", "A whole turn, in radians.", consts::TAU),
    ("math", "FRAC_PI_2", "A quarter of a turn, in radians.", consts::FRAC_PI_2),
    ("math", "E", "The base of the natural logarithm.", consts::E),
    ("math", "SQRT_2", "The square root of 2.", consts::SQRT_2),
    ("math", "LN_2", "The natural logarithm of 2.", consts::LN_2),
    ("math", "LN_10", "The natural logarithm of 10.", consts::LN_10),
    ("math", "INFINITY", "Greater than every number.", f64::INFINITY),
    ("math", "NAN", "Not a number.", f64::NAN),
];

pub fn declare(library: &mut Library) {
    for &(scope, name, doc, value) in CONSTANTS {
        constant(library, scope, name, doc, Literal::Float(value));
    }
    parts(library);
    powers(library);
    angles(library);
}

/// Pays for reading `text` as a float, if it has so many digits that only exact arithmetic may tell
/// which way it rounds.
#[inline]
pub fn pay_for_rounding(heap: &Heap, text: &str) -> Result<(), Fault> {
    /// The most significant digits that Rust's fast method always settles.
    const FAST_DIGITS: usize = 19;
    const FUEL: u64 = 200;
    let mantissa = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    let mut digits = mantissa.filter(u8::is_ascii_digit).skip_while(|&digit| digit == b'0');
    let is_slow = text.len() > FAST_DIGITS && digits.nth(FAST_DIGITS).is_some();
    if is_slow { heap.meter.charge(FUEL) } else { Ok(()) }
}

fn parts(library: &mut Library) {
    natives! { library, Impl(Owner::FLOAT);
        /// The nearest whole number not below.
        fn ceil(self) -> Float => read |x: f64| x.ceil();
        /// The nearest whole number; a half goes away from zero.
        fn round(self) -> Float => read |x: f64| x.round();
        /// The nearest whole number; a half goes to the even one.
        fn round_ties_even(self) -> Float => read |x: f64| x.round_ties_even();
        /// The whole part.
        fn trunc(self) -> Float => read |x: f64| x.trunc();
        /// The part after the point, with the number's sign.
        fn fract(self) -> Float => read |x: f64| x.fract();
        /// 1.0 or -1.0 by the sign, of a zero too.
        fn signum(self) -> Float => read |x: f64| x.signum();
        /// The number with the sign of `sign`.
        fn copysign(self, sign: Float) -> Float => read |x: f64, sign: f64| x.copysign(sign);
        /// The smaller of the two, ignoring a NaN.
        fn min(self, other: Float) -> Float => read |x: f64, y: f64| x.min(y);
        /// The larger of the two, ignoring a NaN.
        fn max(self, other: Float) -> Float => read |x: f64, y: f64| x.max(y);
        /// The number halfway to `other`.
        fn midpoint(self, other: Float) -> Float => read |x: f64, y: f64| x.midpoint(y);
        /// `self * a + b`, rounded once.
        fn mul_add(self, a: Float, b: Float) -> Float => read |x: f64, a: f64, b: f64| x.mul_add(a, b);
        /// The whole quotient for which the remainder is not negative.
        fn div_euclid(self, other: Float) -> Float => read |x: f64, y: f64| x.div_euclid(y);
        /// The remainder that is not negative.
        fn rem_euclid(self, other: Float) -> Float => read |x: f64, y: f64| x.rem_euclid(y);
        /// Whether it is not a number.
        fn is_nan(self) -> Bool => read |x: f64| x.is_nan();
        /// Whether it is neither infinite nor NaN.
        fn is_finite(self) -> Bool => read |x: f64| x.is_finite();
        /// Whether it is infinite, of either sign.
        fn is_infinite(self) -> Bool => read |x: f64| x.is_infinite();
        /// Whether the sign bit is clear.
        fn is_sign_positive(self) -> Bool => read |x: f64| x.is_sign_positive();
        /// Whether the sign bit is set, as it is in -0.0.
        fn is_sign_negative(self) -> Bool => read |x: f64| x.is_sign_negative();
        /// The bits of the IEEE 754 form.
        fn to_bits(self) -> Int => read |x: f64| x.to_bits() as i64;
        /// The number with these bits in its IEEE 754 form.
        fn from_bits(bits: Int) -> Float => read |bits: i64| f64::from_bits(bits as u64);
    }
}

fn powers(library: &mut Library) {
    natives! { library, Impl(Owner::FLOAT);
        /// The number raised to a whole power.
        fn powi(self, exponent: Int) -> Float => read |x: f64, n: i64|
            i32::try_from(n).map_or_else(|_| x.powf(n as f64), |n| x.powi(n));
        /// The number raised to a power.
        fn powf(self, exponent: Float) -> Float => read |x: f64, y: f64| x.powf(y);
        /// The cube root.
        fn cbrt(self) -> Float => read |x: f64| x.cbrt();
        /// The length of the vector `(self, other)`.
        fn hypot(self, other: Float) -> Float => read |x: f64, y: f64| x.hypot(y);
        /// `math::E` raised to the number.
        fn exp(self) -> Float => read |x: f64| x.exp();
        /// 2 raised to the number.
        fn exp2(self) -> Float => read |x: f64| x.exp2();
        /// `self.exp() - 1.0`, accurate near zero.
        fn exp_m1(self) -> Float => read |x: f64| x.exp_m1();
        /// The natural logarithm.
        fn ln(self) -> Float => read |x: f64| x.ln();
        /// `(1.0 + self).ln()`, accurate near zero.
        fn ln_1p(self) -> Float => read |x: f64| x.ln_1p();
        /// The logarithm to `base`.
        fn log(self, base: Float) -> Float => read |x: f64, base: f64| x.log(base);
        /// The logarithm to base 2.
        fn log2(self) -> Float => read |x: f64| x.log2();
        /// The logarithm to base 10.
        fn log10(self) -> Float => read |x: f64| x.log10();
    }
}

fn angles(library: &mut Library) {
    natives! { library, Impl(Owner::FLOAT);
        /// The sine of an angle in radians.
        fn sin(self) -> Float => read |x: f64| x.sin();
        /// The cosine of an angle in radians.
        fn cos(self) -> Float => read |x: f64| x.cos();
        /// The tangent of an angle in radians.
        fn tan(self) -> Float => read |x: f64| x.tan();
        /// The sine and the cosine.
        fn sin_cos(self) -> (Float, Float) => read |x: f64| x.sin_cos();
        /// The angle with this sine.
        fn asin(self) -> Float => read |x: f64| x.asin();
        /// The angle with this cosine.
        fn acos(self) -> Float => read |x: f64| x.acos();
        /// The angle with this tangent.
        fn atan(self) -> Float => read |x: f64| x.atan();
        /// The angle of the point `(x, self)`.
        fn atan2(self, x: Float) -> Float => read |y: f64, x: f64| y.atan2(x);
        /// The hyperbolic sine.
        fn sinh(self) -> Float => read |x: f64| x.sinh();
        /// The hyperbolic cosine.
        fn cosh(self) -> Float => read |x: f64| x.cosh();
        /// The hyperbolic tangent.
        fn tanh(self) -> Float => read |x: f64| x.tanh();
        /// The inverse of `sinh`.
        fn asinh(self) -> Float => read |x: f64| x.asinh();
        /// The inverse of `cosh`.
        fn acosh(self) -> Float => read |x: f64| x.acosh();
        /// The inverse of `tanh`.
        fn atanh(self) -> Float => read |x: f64| x.atanh();
        /// Converts from radians.
        fn to_degrees(self) -> Float => read |x: f64| x.to_degrees();
        /// Converts from degrees.
        fn to_radians(self) -> Float => read |x: f64| x.to_radians();
    }
}
