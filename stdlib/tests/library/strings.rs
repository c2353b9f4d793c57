use crate::agree::{agree, inputs, text};
use crate::run::prints;

fn list<T>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.collect()
}

fn edited<T>(text: &str, edit: impl FnOnce(&mut String) -> T) -> (T, String) {
    let mut text = text.to_owned();
    (edit(&mut text), text)
}

#[test]
fn searching_and_splitting_agree_with_rust() {
    agree! { inputs(300, |rng| (text(rng, 30), text(rng, 2), rng.usize(..4))), |s, p, n|
        (s.len(), s.contains(&p), s.starts_with(&p), s.ends_with(&p), s.find(&p), s.rfind(&p));
        (s.split_once(&p), s.rsplit_once(&p), s.strip_prefix(&p), s.strip_suffix(&p));
        (s.trim(), s.trim_start(), s.trim_end(), s.trim_start_matches(&p), s.trim_end_matches(&p));
        (s.replace(&p, "<>"), s.replacen(&p, "<>", n), s.repeat(n), s.cmp(&p), s < p);
        (s.get(n..2 * n), s.get(1..=n), s.is_char_boundary(n), s.floor_char_boundary(n));
        "(s.split(p), s.rsplit(p))" => (list(s.split(&p)), list(s.rsplit(&p)));
        "(s.splitn(n, p), s.rsplitn(n, p))" => (list(s.splitn(n, &p)), list(s.rsplitn(n, &p)));
        "(s.split_terminator(p), s.split_inclusive(p))" =>
            (list(s.split_terminator(&p)), list(s.split_inclusive(&p)));
        "(s.lines(), s.split_whitespace(), s.split_ascii_whitespace())" =>
            (list(s.lines()), list(s.split_whitespace()), list(s.split_ascii_whitespace()));
        "(s.matches(p), s.match_indices(p))" => (list(s.matches(&p)), list(s.match_indices(&p)));
        "s.split_by(|c| !c.is_alphabetic())" => list(s.split(|c: char| !c.is_alphabetic()));
        "s.trim_by(|c| c.is_alphabetic())" => s.trim_matches(char::is_alphabetic);
        "s.find_by(|c| c.is_uppercase())" => s.find(char::is_uppercase);
        "s.split(p).join(p)" => s;
    }
}

#[test]
fn characters_and_edits_agree_with_rust() {
    agree! { inputs(200, |rng| (text(rng, 30), text(rng, 3), rng.usize(..9))), |s, p, n|
        (s.to_uppercase(), s.to_lowercase(), s.to_ascii_uppercase(), s.to_ascii_lowercase());
        (s.as_bytes(), p.is_ascii(), p.eq_ignore_ascii_case("ab"), s.escape_debug().to_string());
        s.split_at(s.floor_char_boundary(n));
        "s.char_indices()" => list(s.char_indices().map(|(at, c)| (at, c.to_string())));
        "s.code_points()" => list(s.chars().map(u32::from));
        "s.chars().rev().concat()" => s.chars().rev().collect::<String>();
        "p.chars().map(|c| (c.is_alphanumeric(), c.is_whitespace(), c.is_lowercase(), c.to_digit(16)))" =>
            list(p.chars().map(|c| (c.is_alphanumeric(), c.is_whitespace(), c.is_lowercase(), c.to_digit(16))));
        "p.parse::<Int>()" => p.parse::<i64>().map_err(|error| error.to_string());
        "String::from_utf8_lossy(s.as_bytes()[n.min(s.len())..])" =>
            String::from_utf8_lossy(&s.as_bytes()[n.min(s.len())..]);
        "String::from_utf8(Bytes::from_hex(s.as_bytes().to_hex()).unwrap()).unwrap()" => s;
        "{ let mut t = s; (t.pop(), t) }" => edited(&s, |t| t.pop().map(String::from));
        "{ let mut t = s; (t.insert_str(s.floor_char_boundary(n), p), t) }" =>
            edited(&s, |t| t.insert_str(s.floor_char_boundary(n), &p));
        "{ let mut t = s; (t.split_off(s.floor_char_boundary(n)), t) }" =>
            edited(&s, |t| t.split_off(s.floor_char_boundary(n)));
        "{ let mut t = s; (t.retain(|c| c.is_ascii()), t) }" => edited(&s, |t| t.retain(|c| c.is_ascii()));
        "{ let mut t = s + \"!\"; t += t; t.remove(0); t }" => edited(&format!("{s}!{s}!"), |t| t.remove(0)).1;
    }
}

/// Long texts are worked through in pieces of 64 KiB.
#[test]
fn nothing_is_lost_at_the_seams_of_a_long_text() {
    prints(
        r#"let near = (65530..65542).to_list();
           let huge = "ab".repeat(600000);"#,
        &[
            (
                r#"near.all(|n| ("a".repeat(n) + "néédle" + "b".repeat(n)).find("néédle") == Some(n))"#,
                "true",
            ),
            (r#"near.all(|n| ("xnéédle" + "b".repeat(n)).rfind("néédle") == Some(1))"#, "true"),
            (
                r#"near.all(|n| (" ".repeat(n) + "🦀" + "\u{2003}".repeat(n / 3)).trim() == "🦀")"#,
                "true",
            ),
            (
                r#"near.map(|n| "a".repeat(n) + "🦀").all(|s| String::from_utf8(s.as_bytes()) == Ok(s))"#,
                "true",
            ),
            (r#""ΟΔΟΣ ".repeat(9000).to_lowercase() == "οδος ".repeat(9000)"#, "true"),
            (
                r#"(("b" + huge + "c").find(huge + "c"), ("c" + huge + "a").rfind("c" + huge))"#,
                "(Some(1), Some(0))",
            ),
            (
                r#"("é".repeat(70001).len(), "x".repeat(65535).repeat(3).len(), "".repeat(1 << 62))"#,
                r#"(140002, 196605, "")"#,
            ),
        ],
    );
}
