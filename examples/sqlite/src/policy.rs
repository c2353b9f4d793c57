//! What a statement may do. SQLite asks while it compiles one, which is also when a pragma acts.

use rusqlite::hooks::AuthAction;

pub const REFUSAL: &str = "not authorized: SQL cannot reach other files, change most settings, or \
    begin or end a transaction (use `transaction`, and set `foreign_keys` with `batch` before it)";

/// The pragmas that concern only the content of this database.
const PRAGMAS: &[&str] = &[
    "foreign_key_check",
    "foreign_key_list",
    "index_info",
    "index_list",
    "index_xinfo",
    "integrity_check",
    "quick_check",
    "table_info",
    "table_list",
    "table_xinfo",
    "user_version",
];
/// Those that may be read but not set. SQLite's own extensions ask for them.
const SETTINGS: &[&str] = &["data_version", "page_count", "page_size"];
/// Those that change what a write does, and so are for a writer to set.
const SWITCHES: &[&str] =
    &["defer_foreign_keys", "foreign_keys", "legacy_alter_table", "recursive_triggers"];

/// Who a statement comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Author {
    /// A script, through a method that a view has.
    Reader,
    Writer,
    /// A writer inside a transaction.
    Transaction,
    Plugin,
}

impl Author {
    pub fn may(self, action: AuthAction<'_>) -> bool {
        match action {
            _ if self == Author::Plugin => true,
            // `VACUUM` attaches its target, and an `ATTACH` of a computed name is unknown.
            AuthAction::Attach { .. } | AuthAction::Detach { .. } | AuthAction::Unknown { .. } => {
                false
            }
            AuthAction::Transaction { .. } | AuthAction::Savepoint { .. } => false,
            AuthAction::Function { function_name } => {
                !is_among(&["load_extension", "fts3_tokenizer"], function_name)
            }
            AuthAction::Pragma { pragma_name, pragma_value: None } => {
                [PRAGMAS, SETTINGS, SWITCHES].iter().any(|names| is_among(names, pragma_name))
            }
            AuthAction::Pragma { pragma_name, .. } => {
                is_among(PRAGMAS, pragma_name) || self.may_switch(pragma_name)
            }
            _ => true,
        }
    }

    fn may_switch(self, name: &str) -> bool {
        // In a transaction SQLite would ignore it, and a `DROP TABLE` after it would still cascade.
        let is_ignored = self == Author::Transaction && name.eq_ignore_ascii_case("foreign_keys");
        is_among(SWITCHES, name) && self != Author::Reader && !is_ignored
    }
}

pub fn is_among(names: &[&str], name: &str) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}
