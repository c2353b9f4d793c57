//! Reads the grammar in `rules.txt`.
//!
//! A template is Lozenge text with holes. A rule does not apply if one of its holes can't be filled.
//!
//! | Hole | Is filled with |
//! |---|---|
//! | `$(T)` | an expression of that type |
//! | `$of(T)` | the same, if the type is one of those that this program is about |
//! | `$name(T)`, `$own(T)` | a variable; one that could be moved |
//! | `$read(T)`, `$place(T)` | a variable or a part of one; one that can be assigned |
//! | `$x(T)`, `$y(T)`, `$z(T)`, `$m(T)`, `$lent(T)` | a new name, in scope from the next `;`, `{`, `>` or bar, or after a template that begins with `let`. `$m` is `mut`. Without the type, that name again |
//! | `$end` | nothing: the template's names leave the scope |
//! | `$type(T)`, `$qualifier`, `$parameter` | a type; maybe a qualifier for a `let`, or for a parameter |
//! | `$statement`, `$block`, `$function` | one statement, several, or a function with calls of it |
//! | `$call(T)`, `$result`, `$digest` | a call of such a function; a value to return; what can be seen of a variable |
//! | `$loop`, `$looping` | nothing: the rest is a loop's body; this must be in one |
//! | `$int`, `$divisor`, `$key` | a literal |

use std::sync::LazyLock;

use super::types::Type;

pub struct Rule {
    pub weight: u32,
    pub result: Type,
    pub parts: Vec<Part>,
    /// The names that it declares stay in scope after it.
    pub declares: bool,
}

pub enum Part {
    Text(&'static str),
    Hole(&'static str, Option<Type>),
}

pub static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let lines = include_str!("rules.txt").lines();
    let rules = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    rules.map(|line| rule(line).unwrap_or_else(|| panic!("a malformed rule: {line}"))).collect()
});

fn rule(line: &'static str) -> Option<Rule> {
    let (weight, rest) = line.split_once(' ')?;
    let (result, template) = rest.split_once(' ')?;
    let mut pieces = template.split('$');
    let mut parts = vec![Part::Text(pieces.next()?)];
    for piece in pieces {
        let (hole, rest) =
            piece.split_at(piece.find(|c: char| !c.is_ascii_lowercase()).unwrap_or(piece.len()));
        let typed = rest.strip_prefix('(').and_then(|rest| rest.split_once(')'));
        parts.push(Part::Hole(hole, typed.map(|(ty, _)| Type::parse(ty))));
        parts.push(Part::Text(typed.map_or(rest, |(_, rest)| rest)));
    }
    let declares = template.starts_with("let ") || template == "$function";
    Some(Rule { weight: weight.parse().ok()?, result: Type::parse(result), parts, declares })
}
