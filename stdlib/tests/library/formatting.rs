use crate::agree::{agree, float, inputs, int, text};
use crate::run::{output, prints};

/// Compares each format string, which names `x`, with Rust's.
macro_rules! formats {
    ($input:expr, |$x:ident| $($format:literal)*) => {
        agree! { inputs(100, |rng| ($input(rng),)), |$x|
            $(concat!("f\"", $format, "\"") => format!($format, x = $x);)*
        }
    };
}

#[test]
fn specs_agree_with_rust() {
    formats!(int, |x| "{x}" "{x:5}|" "{x:<5}|" "{x:*^8}" "{x:+}" "{x:05}" "{x:<+06}" "{x:x}" "{x:#X}"
        "{x:#010b}" "{x:+#o}" "{x:e}" "{x:.2E}" "{x:é>7?}" "{x:.1}");
    formats!(float, |x| "{x:?}" "{x:.0}" "{x:.3}" "{x:+.1}" "{x:9.2}" "{x:<9.2}|" "{x:08.2}" "{x:e}"
        "{x:.2E}" "{x:+012.1e}" "{x:^12?}");
    formats!(|rng| text(rng, 6), |x| "{x}" "{x:?}" "{x:5}|" "{x:>5}" "{x:-^6}" "{x:.2}" "{x:>4.1}" "{x:9?}");
    formats!(fastrand::Rng::bool, |x| "{x}" "{x:7}|" "{x:>7?}" "{x:.1}");
    formats!(|rng: &mut fastrand::Rng| (vec![Some(float(rng)), None], (int(rng),), text(rng, 2), 1..=2),
        |x| "{x:?}" "{x:.1?}" "{x:+6?}" "{x:#?}");
}

#[test]
fn declared_types_print_as_derived_debug_does() {
    let printed = output(
        r#"struct P<A> { x: A, tags: List<String> }
           enum Shape { Dot, Circle(Float), Box { w: Int, inner: P<Shape> } }
           let shape = Shape::Box { w: 1, inner: P { x: Shape::Circle(2.0), tags: [] } };
           print(shape);
           print(f"{(shape, #{1: Shape::Dot}):#?}");"#,
    );
    let expected = "\
Box { w: 1, inner: P { x: Circle(2.0), tags: [] } }
(
    Box {
        w: 1,
        inner: P {
            x: Circle(
                2.0,
            ),
            tags: [],
        },
    },
    #{
        1: Dot,
    },
)
";
    assert_eq!(printed, expected);
}

#[test]
fn a_width_without_a_question_mark_pads_the_whole() {
    prints(
        "enum Level { Warn }",
        &[(r#"f"{Level::Warn:6}|{[1.25]:>7.1}|{Set::from([2, 1])}""#, "Warn  |  [1.2]|{2, 1}")],
    );
}
