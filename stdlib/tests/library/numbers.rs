use crate::agree::{agree, float, inputs, int};
use crate::run::prints;

#[test]
fn integers_agree_with_rust() {
    agree! { inputs(300, |rng| (int(rng), int(rng), rng.u32(..70))), |a, b, n|
        (a.checked_add(b), a.checked_sub(b), a.checked_mul(b), a.checked_div(b), a.checked_rem(b));
        (a.checked_div_euclid(b), a.checked_rem_euclid(b), a.checked_neg(), a.checked_abs());
        (a.checked_pow(n), a.checked_shl(n), a.checked_shr(n));
        (a.overflowing_add(b), a.overflowing_sub(b), a.overflowing_mul(b));
        (a.wrapping_add(b), a.wrapping_sub(b), a.wrapping_mul(b), a.wrapping_pow(n));
        (a.wrapping_div(b | 1), a.wrapping_rem(b | 1), a.wrapping_neg(), a.wrapping_abs());
        (a.wrapping_shl(n), a.wrapping_shr(n), a.rotate_left(n), a.rotate_right(n));
        (a.saturating_add(b), a.saturating_sub(b), a.saturating_mul(b), a.saturating_div(b | 1));
        (a.saturating_neg(), a.saturating_abs(), a.saturating_pow(n), a.midpoint(b));
        (a.count_ones(), a.count_zeros(), a.leading_zeros(), a.trailing_zeros());
        (a.reverse_bits(), a.swap_bytes(), a.to_be_bytes(), a.to_le_bytes());
        (a.min(b), a.max(b), a.clamp(-2, 5), a.signum(), a.is_positive(), a.is_negative());
        (a.cmp(&b), a.partial_cmp(&b), a.cmp(&b).reverse().then(n.cmp(&7)), a.to_string());
        ((a / 4).abs(), (a / 4).abs_diff(b / 4), (a % 9).pow(n % 9), a.max(0).isqrt());
        ((a / 2).div_euclid(b | 1), (a / 2).rem_euclid(b | 1));
        (a.max(1).ilog2(), a.max(1).ilog10(), a.max(1).ilog(b.max(2)));
        (n.div_ceil(n % 5 + 1), n.is_multiple_of(n % 5), n.is_power_of_two(), n.next_power_of_two());
        "(Int::from_be_bytes(a.to_be_bytes()), Int::from_le_bytes(b.to_le_bytes()))" => (a, b);
    }
}

#[test]
fn floats_agree_with_rust() {
    agree! { inputs(150, |rng| (float(rng), float(rng), rng.i32(-3..4))), |x, y, n|
        (x.floor(), x.ceil(), x.round(), x.round_ties_even(), x.trunc(), x.fract(), x.abs());
        (x.signum(), x.copysign(y), x.min(1.5), x.max(1.5), x.clamp(-1.0, 1.0), x.recip());
        (x.midpoint(y), x.mul_add(y, 1.0), x.div_euclid(y), x.rem_euclid(y));
        (x.is_nan(), x.is_finite(), x.is_infinite(), x.is_sign_positive(), x.is_sign_negative());
        (x.powi(n), x.powf(y), x.sqrt(), x.cbrt(), x.hypot(y), x.exp(), x.exp2(), x.exp_m1());
        (x.ln(), x.ln_1p(), x.log(y), x.log2(), x.log10(), x.to_degrees(), x.to_radians());
        (x.sin(), x.cos(), x.tan(), x.sin_cos(), x.asin(), x.acos(), x.atan(), x.atan2(y));
        (x.sinh(), x.cosh(), x.tanh(), x.asinh(), x.acosh(), x.atanh());
        (x.total_cmp(&y), x.partial_cmp(&y), (x, n) < (y, n), [x] == [y], Some(x) >= Some(y));
        "Float::from_bits(x.to_bits())" => x;
        "x.to_string().parse_float().unwrap()" => x;
        "(math::sqrt(x), math::pow(x, y), math::atan2(y, x), math::log(x, y), math::round(x))" =>
            (x.sqrt(), x.powf(y), y.atan2(x), x.log(y), x.round());
    }
}

#[test]
fn numbers_past_what_rust_takes() {
    prints(
        "let huge = 1 << 40;",
        &[
            ("((-1).pow(huge), (-1).pow(huge + 1), 0.pow(huge))", "(1, -1, 0)"),
            ("(2.checked_pow(huge), 2.checked_pow(-1), 1.checked_shl(-1))", "(None, None, None)"),
            (
                "3.wrapping_pow(huge + 1) == 3.wrapping_pow(1 << 20).wrapping_pow(1 << 20).wrapping_mul(3)",
                "true",
            ),
            ("((-7).div_ceil(2), 7.div_ceil(-2), (-7).div_ceil(-2))", "(-3, -3, 4)"),
            ("(math::gcd(-12, 18), math::lcm(4, -6), math::gcd(Int::MIN, -1))", "(6, 12, 1)"),
            (r#"Int::from_str_radix("-ff", 16)"#, "Ok(-255)"),
        ],
    );
}
