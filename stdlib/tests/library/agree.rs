//! Compares scripts with Rust on seeded random inputs.

use std::fmt::Debug;

use fastrand::Rng;

use crate::run::output;

/// For each input, evaluates each expression in a script and in Rust, and compares their `{:?}`.
/// An expression that is spelt alike in both is written once.
macro_rules! agree {
    ($inputs:expr, |$($name:ident),*| $($script:expr $(=> $rust:expr)?;)*) => {{
        let inputs: Vec<_> = $inputs;
        let expected = inputs.iter().cloned().flat_map(|($($name,)*)| {
            [$(format!("{:?}", $crate::agree::agree!(@rust $script $(=> $rust)?))),*]
        });
        let scripts = [$($crate::agree::agree!(@script $script $(=> $rust)?)),*];
        $crate::agree::compare(&inputs, stringify!(($($name,)*)), &scripts, expected.collect());
    }};
    (@rust $both:expr) => { $both };
    (@rust $script:expr => $rust:expr) => { $rust };
    (@script $both:expr) => { stringify!($both) };
    (@script $script:expr => $rust:expr) => { $script };
}
pub(crate) use agree;

#[track_caller]
pub fn compare<T: Debug>(inputs: &[T], pattern: &str, scripts: &[&str], expected: Vec<String>) {
    let show = |script| format!("{{ let shown = {script}; print(f\"{{shown:?}}\"); }}\n");
    let body: String = scripts.iter().map(show).collect();
    let printed = output(&format!(
        "let inf = Float::INFINITY; let NaN = Float::NAN;\n\
         let inputs = {inputs:?};\nfor {pattern} in inputs {{\n{body}}}"
    ));
    for (index, (found, expected)) in printed.lines().zip(&expected).enumerate() {
        let (script, input) = (scripts[index % scripts.len()], &inputs[index / scripts.len()]);
        assert_eq!(found, expected, "{script} with {pattern} = {input:?}");
    }
    assert_eq!(printed.lines().count(), expected.len());
}

pub fn inputs<T>(count: usize, mut input: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    let mut rng = Rng::with_seed(0x102e);
    (0..count).map(|_| input(&mut rng)).collect()
}

/// Small numbers and the edges of the range come up often.
pub fn int(rng: &mut Rng) -> i64 {
    match rng.u8(..5) {
        0 | 1 => rng.i64(-3..=3),
        2 => [i64::MIN, i64::MIN + 1, i64::MAX, 1 << 32][rng.usize(..4)],
        _ => rng.i64(..) >> rng.u32(..64),
    }
}

pub fn float(rng: &mut Rng) -> f64 {
    match rng.u8(..4) {
        0 => [0.0, -0.0, 0.5, -2.5, 1e21, 1e-7, f64::INFINITY, f64::NAN][rng.usize(..8)],
        1 => f64::from_bits(rng.u64(..0x7ff << 52)),
        _ => (rng.f64() - 0.5) * 200.0,
    }
}

/// Few letters, so that patterns are found, and of every width and kind.
pub fn text(rng: &mut Rng, most: usize) -> String {
    const LETTERS: [char; 16] =
        ['a', 'a', 'a', 'b', 'B', ' ', ',', '\n', '\r', '7', 'é', 'ß', 'Σ', '\u{2003}', '"', '🦀'];
    (0..rng.usize(..=most)).map(|_| LETTERS[rng.usize(..LETTERS.len())]).collect()
}

pub fn ints(rng: &mut Rng, most: usize) -> Vec<i64> {
    (0..rng.usize(..=most)).map(|_| rng.i64(-4..=4)).collect()
}
