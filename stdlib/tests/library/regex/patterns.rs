//! Random patterns, which use every form of the syntax, and texts that they often match.

use fastrand::Rng;

fn pick<'a>(rng: &mut Rng, choices: &'a str) -> &'a str {
    rng.choice(choices.split(' ').collect::<Vec<_>>()).unwrap()
}

/// A few of these are not valid, as when a name comes twice or `.` follows `(?-u)`.
pub fn pattern(rng: &mut Rng, depth: u32) -> String {
    let several = |rng: &mut Rng| -> Vec<String> {
        (0..rng.usize(2..5)).map(|_| pattern(rng, depth - 1)).collect()
    };
    match rng.u8(..if depth == 0 { 8 } else { 28 }) {
        0..4 => pick(rng, r"a a b b ab aba bab B k é Σ 🦀 7 , \n \r \x20 . . (?:)").to_owned(),
        4 => pick(rng, r"^ $ \A \z \b \b \B \< \> \b{end-half} (?-u:\b) (?-u:\B)").to_owned(),
        5 => {
            pick(rng, r"\w \W \d \s \S \p{Lu} \P{Ll} \p{sc!=Greek} \P{sc!=Greek} \p{Zl}").to_owned()
        }
        6 => format!("[{}]", class(rng, 2)),
        7 => format!("(?{})a?", flags(rng)),
        8..14 => several(rng).concat(),
        14..17 => format!("(?:{})", several(rng).join("|")),
        17..22 => {
            let repeats = pick(rng, "* * + + ? *? +? ?? {2} {0} {0,2} {1,3}? {2,}");
            format!("(?:{}){repeats}", pattern(rng, depth - 1))
        }
        22..25 => format!("({})", pattern(rng, depth - 1)),
        25 => format!("(?<{}>{})", pick(rng, "n m o p"), pattern(rng, depth - 1)),
        _ => format!("(?{}:{})", flags(rng), pattern(rng, depth - 1)),
    }
}

fn flags(rng: &mut Rng) -> &'static str {
    pick(rng, "i i -i m s U Rm Rs x -u i-u")
}

/// What stands between the brackets of a class.
fn class(rng: &mut Rng, depth: u32) -> String {
    let items = |rng: &mut Rng| -> String {
        let item = |rng: &mut Rng| match rng.u8(..6) {
            0 if depth > 0 => format!("[{}]", class(rng, depth - 1)),
            0 | 1 => pick(rng, r"\d \s \W \p{Greek} \P{Lu} [:upper:] [:^lower:] ß-🦀").to_owned(),
            _ => pick(rng, r"a b B a-k A-K é σ \n , 0-9").to_owned(),
        };
        (0..rng.usize(1..4)).map(|_| item(rng)).collect()
    };
    let start = if rng.u8(..3) == 0 { "^" } else { "" };
    match rng.u8(..4) {
        0 => format!("{start}{}{}{}", items(rng), pick(rng, "&& -- ~~"), items(rng)),
        _ => format!("{start}{}", items(rng)),
    }
}

/// Half of these are ASCII, since a DFA gives up on a word boundary in any other.
pub fn text(rng: &mut Rng, most: usize) -> String {
    let letters = if rng.bool() {
        "aaaabbbBkK7, \n\r"
    } else {
        "aaaabbbB7, \n\réÉσςΣ\u{212a}\u{2028}🦀"
    };
    let letters: Vec<char> = letters.chars().collect();
    (0..rng.usize(..=most)).map(|_| letters[rng.usize(..letters.len())]).collect()
}
