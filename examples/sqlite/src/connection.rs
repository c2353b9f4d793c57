//! A connection on which a script's SQL can be run.
//!
//! Invariant: that SQL reaches no file but the database, cannot begin or end a transaction, and
//! stops when the script's fuel or time does.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use lozenge::{Context, Footprint, Value};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::{CachedStatement, ErrorCode, OpenFlags};

use crate::values;

/// SQLite's steps between two looks at the script's limits. Each costs one unit of fuel.
const STEPS: u16 = 1000;
/// A locked database is tried this many times, this far apart.
const LOCK_TRIES: i32 = 500;
const LOCK_PAUSE: Duration = Duration::from_millis(10);
/// The script's memory limit cannot see into SQLite. This bounds all connections together.
const MAX_HEAP_BYTES: i64 = 1 << 30;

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

/// The database, and the files that SQLite keeps beside it.
pub fn footprint(path: &Path) -> Result<Footprint> {
    // They lie beside the real file, and not beside a link to it.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    ["", "-journal", "-wal", "-shm"].into_iter().try_fold(Footprint::default(), |all, suffix| {
        let mut file = path.clone().into_os_string();
        file.push(suffix);
        Ok(all.and(Footprint::path(file)?))
    })
}

pub struct Connection {
    sqlite: rusqlite::Connection,
    /// Set while the statement is this plugin's own.
    trusted: Arc<AtomicBool>,
}

impl Connection {
    pub fn open(path: &Path, read_only: bool, create: bool) -> Result<Connection> {
        let flags = match (read_only, create) {
            (true, _) => OpenFlags::SQLITE_OPEN_READ_ONLY,
            (false, false) => OpenFlags::SQLITE_OPEN_READ_WRITE,
            (false, true) => OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        };
        let trusted = Arc::default();
        let sqlite = rusqlite::Connection::open_with_flags(path, flags)
            .and_then(|sqlite| confine(sqlite, Arc::clone(&trusted)))
            .map_err(|error| anyhow!("cannot open `{}`: {error}", path.display()))?;
        Ok(Connection { sqlite, trusted })
    }

    pub fn query(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Vec<Value>> {
        let mut statement = self.prepare_reading(context, sql, parameters)?;
        let columns = values::columns(&statement);
        let (mut rows, mut found, mut bytes) = (statement.raw_query(), Vec::new(), 0);
        while let Some(row) = rows.next().map_err(explain)? {
            bytes += values::size(&columns, row);
            context.reserve(bytes)?;
            found.push(values::record(&columns, row)?);
        }
        Ok(found)
    }

    pub fn value(
        &self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<Option<Value>> {
        let mut statement = self.prepare_reading(context, sql, parameters)?;
        let columns = values::columns(&statement);
        ensure!(columns.len() == 1, "expected one column, found {}", columns.len());
        let mut rows = statement.raw_query();
        let row = rows.next().map_err(explain)?;
        row.map(|row| columns[0].read(row)).transpose()
    }

    pub fn execute(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<u64> {
        let mut statement = self.prepare(context, sql, parameters)?;
        let before = self.sqlite.total_changes();
        let mut rows = statement.raw_query();
        while rows.next().map_err(explain)?.is_some() {}
        // SQLite's own count is stale after a statement that changes no rows, such as `CREATE`.
        Ok(if self.sqlite.total_changes() == before { 0 } else { self.sqlite.changes() })
    }

    pub fn batch(&self, context: Context<'_>, sql: &str) -> Result<()> {
        self.admit(context, sql)?;
        self.sqlite.execute_batch(sql).map_err(explain)
    }

    pub fn begin(&self) -> Result<Transaction<'_>> {
        self.run_own("BEGIN IMMEDIATE")?;
        Ok(Transaction(self))
    }

    /// Pays for the text, and lets no one value be larger than the script could hold.
    fn admit(&self, context: Context<'_>, sql: &str) -> Result<()> {
        ensure!(
            !sql.contains('\0'),
            "the SQL has a NUL character, at which SQLite would stop reading"
        );
        context.charge(sql.len() as u64)?;
        let longest = i32::try_from(context.memory_left()).unwrap_or(i32::MAX);
        self.sqlite.set_limit(Limit::SQLITE_LIMIT_LENGTH, longest)?;
        Ok(())
    }

    fn prepare(
        &self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<CachedStatement<'_>> {
        self.admit(context, sql)?;
        let mut statement = self.sqlite.prepare_cached(sql).map_err(explain)?;
        values::bind(&mut statement, parameters)?;
        Ok(statement)
    }

    fn prepare_reading(
        &self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<CachedStatement<'_>> {
        let statement = self.prepare(context, sql, parameters)?;
        ensure!(statement.readonly(), "this statement writes, so it needs `execute`");
        Ok(statement)
    }

    fn run_own(&self, sql: &str) -> Result<()> {
        self.trusted.store(true, Ordering::Relaxed);
        let result = self.sqlite.execute_batch(sql);
        self.trusted.store(false, Ordering::Relaxed);
        result.map_err(explain)
    }
}

/// It is rolled back unless it is committed.
pub struct Transaction<'a>(&'a Connection);

impl Transaction<'_> {
    /// Some errors make SQLite roll back by itself. A statement after that would stand alone.
    pub fn connection(&self) -> Result<&Connection> {
        ensure!(!self.0.sqlite.is_autocommit(), "an earlier error has rolled the transaction back");
        Ok(self.0)
    }

    pub fn commit(self) -> Result<()> {
        self.connection()?.run_own("COMMIT")
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if let Ok(connection) = self.connection() {
            // If the journal cannot be played back now, SQLite does it when the file is next read.
            let _ = connection.run_own("ROLLBACK");
        }
    }
}

fn confine(
    mut sqlite: rusqlite::Connection,
    trusted: Arc<AtomicBool>,
) -> rusqlite::Result<rusqlite::Connection> {
    let is_over = |fuel| lozenge::native::charge(fuel).is_err();
    sqlite.pragma_update(None, "hard_heap_limit", MAX_HEAP_BYTES)?;
    // A file that is no database is noticed only when it is first read.
    sqlite.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
    sqlite.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
    sqlite.set_limit(Limit::SQLITE_LIMIT_ATTACHED, 0)?;
    sqlite.progress_handler(STEPS.into(), Some(move || is_over(STEPS.into())))?;
    sqlite.busy_handler(Some(move |tries| {
        std::thread::sleep(LOCK_PAUSE);
        tries < LOCK_TRIES && !is_over(0)
    }))?;
    sqlite.authorizer(Some(move |context: AuthContext<'_>| {
        let is_allowed = trusted.load(Ordering::Relaxed) || is_allowed(context.action);
        if is_allowed { Authorization::Allow } else { Authorization::Deny }
    }))?;
    Ok(sqlite)
}

fn is_allowed(action: AuthAction<'_>) -> bool {
    let among = |names: &[&str], name: &str| names.iter().any(|it| it.eq_ignore_ascii_case(name));
    match action {
        // `VACUUM` attaches its target, and an `ATTACH` of a computed name is unknown.
        AuthAction::Attach { .. } | AuthAction::Detach { .. } | AuthAction::Unknown { .. } => false,
        AuthAction::Transaction { .. } | AuthAction::Savepoint { .. } => false,
        AuthAction::Function { function_name } => {
            !among(&["load_extension", "fts3_tokenizer"], function_name)
        }
        AuthAction::Pragma { pragma_name, pragma_value } => {
            among(PRAGMAS, pragma_name) || pragma_value.is_none() && among(SETTINGS, pragma_name)
        }
        _ => true,
    }
}

fn explain(error: rusqlite::Error) -> anyhow::Error {
    let code = match &error {
        rusqlite::Error::SqlInputError { error, .. } => Some(error.code),
        other => other.sqlite_error_code(),
    };
    if code == Some(ErrorCode::AuthorizationForStatementDenied) {
        return anyhow!(
            "not authorized: SQL cannot reach other files, change settings, or begin or end a transaction"
        );
    }
    anyhow!("{error}")
}
