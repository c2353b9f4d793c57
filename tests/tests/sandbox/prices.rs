//! Work that is slow for its size pays for it, and ordinary work pays nothing extra.

use std::time::Duration;

use lozenge_tests::fuel::{Case, World};

/// The fuel that `code` uses once `inputs` has run, beyond that of running no code.
fn fuel(inputs: &str, code: &str) -> u64 {
    let world = World::new(256 << 20, 0).unwrap();
    let used = |code| {
        let mut running = world.start(&Case::script(inputs, code, 1)).unwrap();
        running.repeat(1, Duration::from_secs(600)).unwrap();
        running.store.fuel_used()
    };
    used(code) - used("()")
}

#[track_caller]
fn assert_costs(inputs: &str, prices: &[(&str, std::ops::Range<u64>)]) {
    for (code, price) in prices {
        let used = fuel(inputs, code);
        assert!(price.contains(&used), "`{code}` costs {used}, which is not in {price:?}");
    }
}

#[test]
fn straight_line_code_pays_by_the_time_that_it_takes() {
    assert_costs(
        r#"let mut n = 1; let mut x = 1.0; let mut s = ""; let mut xs = [1]; let mut m = #{1: 1};"#,
        &[
            ("n = n * 3 + 1; x = x * x; xs[0] = n; m[n] = 1", 0..1),
            ("«50 n = n * n; »", 1..6),
            ("«50 x = x % 3.0; »", 25..50),
            ("«50 xs = [n]; »", 20..50),
            ("«50 m[n] = n; »", 15..50),
            (r#"«50 s = f"{n}"; »"#, 25..50),
            ("n = match n { «300 №07 => 2, » _ => 3 }", 5..10),
        ],
    );
}

#[test]
fn a_short_loop_pays_one_unit_an_iteration_whatever_precedes_it() {
    for before in 0..48 {
        let code =
            format!("let mut k = n; «{before} k = k * k; » for i in 0..1000 {{ k += i; }} n = k");
        assert_costs("let mut n = 1;", &[(&code, 995..1010)]);
    }
}

#[test]
fn a_folder_charges_for_each_part_of_a_path_and_for_each_change() {
    assert_costs(
        r#"needs dir: Dir; let deep = "a/".repeat(100); dir.create_dir(deep).unwrap();"#,
        &[
            (r#"dir.metadata("a")"#, 200..220),
            ("dir.metadata(deep)", 1200..1220),
            (r#"dir.write("b", "")"#, 2600..2620),
            (r#"dir.write(deep + "b", "")"#, 5600..5650),
            ("dir.walk()", 70_000..90_000),
        ],
    );
}

#[test]
fn a_request_that_is_refused_pays_for_its_url() {
    assert_costs(
        r#"needs http: Http; needs origin: String; let url = origin + "/" + "a".repeat(8000) + "\n";"#,
        &[("http.get(url).unwrap_err()", 8000..10_000)],
    );
}
