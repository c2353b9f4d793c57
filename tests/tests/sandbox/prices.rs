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
            (r#"«50 attempt(|t| { t.throw(""); }); »"#, 150..200),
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
fn copying_a_shared_value_pays_for_its_fields() {
    assert_costs(
        r#"struct Wide { «200 f№: String, » } let wide = Wide { «200 f№: "", » }; let mut copy = wide;"#,
        &[(r#"copy = wide; copy.f0 = """#, 25..40), (r#"copy = Wide { f0: "", ..wide }"#, 25..60)],
    );
}

#[test]
fn a_list_that_shares_its_buffer_pays_for_each_slower_use() {
    assert_costs(
        "let xs = [0; 10000]; let mut n = 0;",
        &[
            ("let part = xs[1..]; «100 n += part[№]; »", 100..140),
            ("let mut copy = xs; «100 copy[№] = 1; » n = copy.len()", 300..600),
        ],
    );
}

#[test]
fn collecting_cycles_at_the_memory_limit_pays_for_the_heap() {
    let inputs =
        "let live = (0..20000).map(|i| (i, i)); fn tangle() { let mut f = || 0; f = || f(); }";
    let used = |memory| {
        let script = Case::script(inputs, "for _ in 0..20000 { tangle(); } live.len()", 1);
        let mut running = World::new(memory, 0).unwrap().start(&script).unwrap();
        running.repeat(1, Duration::from_secs(600)).unwrap();
        running.store.fuel_used()
    };
    assert_eq!(used(64 << 20), used(32 << 20));
    assert!(used(2 << 20) > used(32 << 20) + 20_000);
}

#[test]
fn a_traversal_that_stops_early_pays_for_the_holes_of_a_map() {
    assert_costs(
        "fn holey(value: Int) -> Map<Int, Int> {
             let mut m = (0..30000).map(|i| (i, i * value)).to_map();
             for i in 1..20000 { m.remove(i); }
             m
         }
         let (m, other) = (holey(0), holey(1)); let mut flag = true;",
        &[("for (key, _) in m { if key > 0 { break; } }", 19..30), ("flag = m == other", 19..30)],
    );
}

#[test]
fn comparing_pays_more_for_elements_that_lie_in_the_heap() {
    assert_costs(
        r#"let (numbers, words) = ([0; 100], ["a"; 100]); let mut flag = true;"#,
        &[("flag = numbers < numbers", 100..105), ("flag = words < words", 200..205)],
    );
}

#[test]
fn a_long_key_pays_for_its_hash_and_its_comparison() {
    assert_costs(
        r#"let mut long = "a".repeat(256000); let m = #{"": 1}; let mut flag = true;
           let re = regex::Regex::new("a".repeat(1600)).unwrap(); let patterns = #{re: 1};"#,
        &[
            ("flag = m.contains_key(long)", 1000..1010),
            ("flag = m.contains_key(long); flag = m.contains_key(long)", 2000..2010),
            (r#"flag = m.contains_key("a key that is as long as most keys ever get")"#, 0..5),
            ("flag = re == re", 100..110),
            ("flag = patterns.contains_key(re)", 100..110),
            ("re.to_string()", 800..1200),
            ("json::encode(re)", 800..1400),
        ],
    );
}

#[test]
fn a_large_type_pays_for_its_description() {
    assert_costs(
        "type Large = («200 List<Int>, »); struct Holder { items: List<Large> }
         struct Sparse { «800 f№: Option<Int>, » } enum Many { «100 AVariantWithALongName№, » }
         let holder = Holder { items: [] }; let boxes: (Data, Data) = (holder.items, 1);
         fn boxed<A <: Data>(x: A) -> Data { [x] } let mut flag = true; let mut any: Data = 0;
         fn twice<A <: Data>(x: A, n: Int) -> Data { if n == 0 { boxed(x) } else { twice(x, n - 1) } }",
        &[
            ("flag = holder == holder", 200..220),
            ("holder.to_string()", 200..220),
            ("json::encode(holder)", 200..220),
            (r#"json::decode::<Holder>("{\"items\":[]}")"#, 200..230),
            ("flag = boxes.0 == boxes.0", 200..500),
            ("flag = boxes.0 < boxes.1", 1000..1300),
            ("any = twice(holder.items, 1)", 200..220),
            (r#""".parse::<Large>()"#, 1000..1300),
            (r#"json::decode::<Sparse>("0")"#, 100..150),
            (r#"json::decode::<Many>("\"\"")"#, 1000..1600),
        ],
    );
}

#[test]
fn only_a_float_of_many_digits_pays_for_exact_arithmetic() {
    assert_costs(
        r#"let mut s = ""; let huge = Float::MAX; let pi = math::PI;"#,
        &[
            (r#""-0.0012345678901234567e-100".parse_float()"#, 1..20),
            (r#""2.4703282292062327208828e-324".parse_float()"#, 200..250),
            (r#"json::parse("2.4703282292062327208828e-324")"#, 200..600),
            (r#"s = f"{pi:.2}""#, 20..25),
            (r#"s = f"{huge:.0}""#, 300..400),
        ],
    );
}

#[test]
fn text_outside_ascii_pays_for_looking_up_its_characters() {
    assert_costs(
        r#"let (plain, accented) = ("e".repeat(2000), "é".repeat(1000)); let mut s = "";"#,
        &[
            ("plain.escape_debug()", 1000..1010),
            ("accented.escape_debug()", 2000..2010),
            (r#"s = f"{accented:?}""#, 2000..2500),
        ],
    );
}

#[test]
fn a_folder_charges_for_each_part_of_a_path_and_for_each_change() {
    assert_costs(
        r#"needs dir: Dir; let deep = "a/".repeat(100); dir.create_dir(deep).unwrap();"#,
        &[
            (r#"dir.metadata("a")"#, 200..220),
            ("dir.metadata(deep)", 1200..1220),
            ("dir.exists(deep)", 1200..1220),
            (r#"dir.write("b", "")"#, 2600..2620),
            (r#"dir.write(deep + "b", "")"#, 5600..5650),
            ("dir.walk()", 70_000..90_000),
        ],
    );
}

#[test]
fn an_error_of_the_host_pays_for_its_message() {
    assert_costs(
        "needs random: Random;",
        &[("random.int(0, 9)", 1..2), ("random.int(Int::MAX, Int::MIN)", 4..6)],
    );
}

#[test]
fn a_request_that_is_refused_pays_for_its_url() {
    assert_costs(
        r#"needs http: Http; needs origin: String; let url = origin + "/" + "a".repeat(8000) + "\n";"#,
        &[("http.get(url).unwrap_err()", 8000..10_000)],
    );
}
