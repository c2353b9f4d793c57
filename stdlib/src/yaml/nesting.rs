//! Finds the places where a text may be nested so deeply that scanning on would be slow.
//!
//! The scanner takes time for each open bracket at each token, and a whole text is scanned before its
//! depth is known. Counting brackets is not enough, since a closing one may stand in a string, a
//! comment or a tag. So one counts as closed only if that is certain.

/// Open brackets beyond the permitted depth, summed over the tokens. That is about 10 ms of scanning.
const MAX_EXCESS: usize = 2_000_000;
/// The scanner may hold back the tokens of this many characters, so a prefix can hide such a depth.
const LOOKAHEAD: usize = 1024;

/// The lengths of the prefixes whose depth must be checked, in turn, before the whole text is scanned.
pub(super) fn doubtful_prefixes(text: &str, max_depth: usize) -> Vec<usize> {
    let (text, mut prefixes) = (text.as_bytes(), Vec::new());
    // The brackets that may be open, and how many of the innermost are surely closed by the next ones.
    let (mut open, mut sure) = (0_usize, 0_usize);
    let (mut excess, mut string_end) = (0, 0);
    for (offset, &byte) in text.iter().enumerate() {
        match byte {
            b'[' | b'{' => (open, sure) = (open + 1, sure + 1),
            b']' | b'}' if sure > 0 => (open, sure) = (open - 1, sure - 1),
            b'"' | b'\'' | b'#' | b'!' if sure > 0 && offset >= string_end => {
                match harmless_string(text, offset, string_end) {
                    Some(end) => string_end = end,
                    None => sure = 0,
                }
            }
            _ => {}
        }
        // Between brackets, only a few tokens can stand without one of these.
        if matches!(byte, b'[' | b'{' | b',') {
            excess += open.saturating_sub(max_depth);
            if excess > MAX_EXCESS {
                prefixes.push(offset + 1);
                (open, sure, excess) = (open.min(LOOKAHEAD), 0, 0);
            }
        }
    }
    prefixes
}

/// The end of the string at `start`, if between brackets it surely is one, and has no bracket in it.
fn harmless_string(text: &[u8], start: usize, previous_end: usize) -> Option<usize> {
    let (quote, before) = (text[start], text[..start].trim_ascii_end());
    let begins_a_token = match before.last()? {
        b'[' | b'{' | b',' => true,
        b':' => before.len() < start || before.len() == previous_end + 1,
        _ => false,
    };
    if !begins_a_token || !matches!(quote, b'"' | b'\'') {
        return None;
    }
    let mut is_escaped = false;
    for (offset, &byte) in text.iter().enumerate().skip(start + 1) {
        match byte {
            b'[' | b']' | b'{' | b'}' => return None,
            _ if byte == quote && !is_escaped => return Some(offset + 1),
            _ => is_escaped = !is_escaped && byte == b'\\' && quote == b'"',
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bracket_that_only_seems_closed_is_doubted_soon() {
        let levels = [
            r#"{"}": "#,
            "{'}': ",
            "{a: #}\n",
            "[!<]> ",
            r#"{a": "}" "#,
            r#"{"\"}": "#,
            "{'''}': ",
        ];
        for level in levels {
            let first = doubtful_prefixes(&level.repeat(30_000), 64)[0];
            assert!(first < 2200 * level.len(), "{level}");
        }
    }

    #[test]
    fn ordinary_collections_are_not_doubted() {
        for item in [r#"{"a":"it's #1!","b": [1, "\"\\"]},"#, "- {a: 'x', b: [c, d]} # note\n"] {
            assert!(doubtful_prefixes(&item.repeat(30_000), 64).is_empty(), "{item}");
        }
    }
}
