//! The YAML reader that a manifest shares with scripts, and a way to write a stranger's text so that
//! it stays one text.

use std::fmt::Write;

pub(super) use lozenge_stdlib::yaml::*;

/// A YAML scalar on one line that reads back as `text`, whether as a key or as a value.
pub(super) fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || "_-./".contains(c))
        && !is_keyword(text);
    if is_plain {
        return text.into();
    }
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            ' '..='~' => quoted.push(character),
            _ if character.is_alphanumeric() => quoted.push(character),
            _ => _ = write!(quoted, "\\U{:08X}", u32::from(character)),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use lozenge_lang::source::SourceId;

    use super::*;

    #[test]
    fn any_text_reads_back_as_a_key_and_as_a_value() {
        let odd = ["", "null", "1.10", "<<", "a: b", "a #b", "}, x: {", "*a", "!t", "&a", "\"\\"];
        for text in odd.into_iter().chain(["é-1.x", "a\nb", "\x1b[2J", "\u{202e}\u{85}", "😀"]) {
            let written = scalar(text);
            assert_eq!(one_line(&written), written);
            let root = parse(&format!("{{ {written}: {written} }}"), SourceId(0));
            assert_eq!(root.unwrap().get(text).unwrap().text().unwrap(), text);
        }
    }
}
