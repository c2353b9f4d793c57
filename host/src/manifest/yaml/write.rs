//! Writes a stranger's text so that it stays one text, in YAML or in a message.

use std::fmt::Write;

use lozenge_lang::diagnostic::neutralise;

/// A YAML scalar on one line that reads back as `text`, whether as a key or as a value.
pub(in crate::manifest) fn scalar(text: &str) -> String {
    const NOT_TEXT: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    let is_plain = text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || "_-./".contains(c))
        && !NOT_TEXT.contains(&text.to_lowercase().as_str());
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

/// The start of `text` on one line, so that it cannot pass for a further line of the message.
pub(in crate::manifest) fn one_line(text: &str) -> String {
    const MAX_BYTES: usize = 400;
    let start = &text[..text.floor_char_boundary(MAX_BYTES)];
    let line = start.split_whitespace().collect::<Vec<_>>().join(" ");
    format!("{}{}", neutralise(&line), if start.len() < text.len() { "…" } else { "" })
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
            let root = super::super::parse(&format!("{{ {written}: {written} }}"), SourceId(0));
            assert_eq!(root.unwrap().get(text).unwrap().text().unwrap(), text);
        }
    }
}
