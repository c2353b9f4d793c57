//! Finds what a shell would expand in a path. A manifest expands nothing, so such a path would name
//! a folder that its author did not mean.

use std::path::Path;

use super::created::missing_on_the_way;

/// What to tell the author, if the path that is `written` has a variable or a `~`, and the place
/// that it was `taken_for` shows that this is not the name of something that exists.
pub(super) fn advice(written: &str, taken_for: &Path) -> Option<String> {
    let mut missing = missing_on_the_way(taken_for).filter_map(|path| path.file_name()?.to_str());
    let word = missing.find_map(|name| {
        let is_home = name.starts_with('~') && written.starts_with(name);
        if is_home { Some("~") } else { variable(name).filter(|word| written.contains(word)) }
    })?;
    Some(not_expanded(word))
}

pub(super) fn not_expanded(word: &str) -> String {
    format!("write a path relative to the manifest, or an absolute one; `{word}` is not expanded")
}

/// The first `$NAME`, `${..}`, `$(..)` or `%NAME%` in `text`.
fn variable(text: &str) -> Option<&str> {
    text.match_indices(['$', '%']).find_map(|(start, sign)| {
        let rest = &text[start + 1..];
        let after_name =
            rest.trim_start_matches(|it: char| it.is_ascii_alphanumeric() || it == '_');
        let is_named = rest.starts_with(|it: char| it.is_ascii_alphabetic() || it == '_');
        let after = match sign {
            "$" if is_named => after_name,
            "$" => rest.strip_prefix(['{', '('])?.split_once(['}', ')']).map_or("", |it| it.1),
            _ if is_named => after_name.trim_start_matches("(x86)").strip_prefix('%')?,
            _ => return None,
        };
        Some(&text[start..text.len() - after.len()])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_is_told_from_a_mere_sign() {
        for word in ["$HOME", "${X}", "${X:-y}", "$(pwd)", "%APPDATA%", "%ProgramFiles(x86)%"] {
            assert_eq!(variable(&format!("é-{word}.db")), Some(word));
        }
        for name in ["c$", "$5 off", "100%", "50% or 60%", "a%20b%20c", "%x"] {
            assert_eq!(variable(name), None);
        }
    }
}
