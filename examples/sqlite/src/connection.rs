//! A connection on which a script's SQL can be run.
//!
//! Invariant: that SQL reaches no file but the database, cannot begin or end a transaction, and
//! stops when the script's fuel or time does.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use lozenge::{Context, Footprint, Value};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::{CachedStatement, ErrorCode, OpenFlags};

use crate::policy::{self, Author};
use crate::values;

/// SQLite's steps between two looks at the script's limits. Each costs one unit of fuel.
const STEPS: u16 = 1000;
/// A locked database is tried this many times, this far apart.
const LOCK_TRIES: i32 = 500;
const LOCK_PAUSE: Duration = Duration::from_millis(10);
/// The script's memory limit cannot see into SQLite. This bounds all connections together.
const MAX_HEAP_BYTES: i64 = 1 << 30;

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
    /// Of the statement that is being run.
    author: Arc<Mutex<Author>>,
}

impl Connection {
    pub fn open(path: &Path, read_only: bool, create: bool) -> Result<Connection> {
        let flags = match (read_only, create) {
            (true, _) => OpenFlags::SQLITE_OPEN_READ_ONLY,
            (false, false) => OpenFlags::SQLITE_OPEN_READ_WRITE,
            (false, true) => OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        };
        let author = Arc::new(Mutex::new(Author::Reader));
        let sqlite = rusqlite::Connection::open_with_flags(path, flags)
            .and_then(|sqlite| confine(sqlite, Arc::clone(&author)))
            .map_err(|error| anyhow!("cannot open `{}`: {error}", path.display()))?;
        Ok(Connection { sqlite, author })
    }

    pub fn query(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Vec<Value>> {
        records(context, self.prepare(Author::Reader, context, sql, parameters)?)
    }

    pub fn returning(
        &self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<Vec<Value>> {
        records(context, self.prepare(self.writer(), context, sql, parameters)?)
    }

    pub fn value(
        &self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<Option<Value>> {
        let mut statement = self.prepare(Author::Reader, context, sql, parameters)?;
        let first = match statement.raw_query().next().map_err(explain)? {
            Some(row) => values::columns(row).first().map(|column| column.read(row)),
            None => None,
        };
        let count = statement.column_count();
        ensure!(count == 1, "expected one column, found {count}");
        first.transpose()
    }

    pub fn execute(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<u64> {
        let mut statement = self.prepare(self.writer(), context, sql, parameters)?;
        // After any other statement, SQLite's count is that of an earlier or an internal one.
        let is_counted = !statement.readonly() && changes_rows(sql);
        let mut rows = statement.raw_query();
        while rows.next().map_err(explain)?.is_some() {}
        Ok(if is_counted { self.sqlite.changes() } else { 0 })
    }

    pub fn batch(&self, context: Context<'_>, sql: &str) -> Result<()> {
        self.admit(self.writer(), context, sql)?;
        self.sqlite.execute_batch(sql).map_err(explain)
    }

    pub fn begin(&self) -> Result<Transaction<'_>> {
        self.run_own("BEGIN IMMEDIATE")?;
        Ok(Transaction(self))
    }

    fn writer(&self) -> Author {
        if self.sqlite.is_autocommit() { Author::Writer } else { Author::Transaction }
    }

    fn act_as(&self, author: Author) {
        *self.author.lock().unwrap_or_else(PoisonError::into_inner) = author;
    }

    /// Pays for the text, and lets no one value be larger than the script could hold.
    fn admit(&self, author: Author, context: Context<'_>, sql: &str) -> Result<()> {
        self.act_as(author);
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
        author: Author,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<CachedStatement<'_>> {
        self.admit(author, context, sql)?;
        let mut statement = self.sqlite.prepare_cached(sql).map_err(explain)?;
        ensure!(
            author != Author::Reader || statement.readonly(),
            "this statement writes, so it needs `execute`, or `returning` to read its rows"
        );
        values::bind(&mut statement, parameters)?;
        Ok(statement)
    }

    fn run_own(&self, sql: &str) -> Result<()> {
        self.act_as(Author::Plugin);
        self.sqlite.execute_batch(sql).map_err(explain)
    }
}

fn records(context: Context<'_>, mut statement: CachedStatement<'_>) -> Result<Vec<Value>> {
    let (mut rows, mut columns, mut found, mut bytes) = (statement.raw_query(), None, vec![], 0);
    while let Some(row) = rows.next().map_err(explain)? {
        let columns = columns.get_or_insert_with(|| values::columns(row));
        bytes += values::size(columns, row);
        context.reserve(bytes)?;
        found.push(values::record(columns, row)?);
    }
    Ok(found)
}

/// Whether a statement that writes is an `INSERT`, an `UPDATE` or a `DELETE`.
fn changes_rows(mut sql: &str) -> bool {
    loop {
        sql =
            sql.trim_start_matches(|it: char| it.is_whitespace() || it == ';' || it == '\u{feff}');
        let comment = [("--", "\n"), ("/*", "*/")].into_iter().find_map(|(open, close)| {
            sql.strip_prefix(open).and_then(|comment| comment.split_once(close))
        });
        let Some((_, rest)) = comment else { break };
        sql = rest;
    }
    let verb = sql.split(|it: char| !it.is_ascii_alphabetic()).next().unwrap_or_default();
    policy::is_among(&["insert", "replace", "update", "delete", "with"], verb)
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
    author: Arc<Mutex<Author>>,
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
        let author = *author.lock().unwrap_or_else(PoisonError::into_inner);
        if author.may(context.action) { Authorization::Allow } else { Authorization::Deny }
    }))?;
    Ok(sqlite)
}

fn explain(error: rusqlite::Error) -> anyhow::Error {
    let code = match &error {
        rusqlite::Error::SqlInputError { error, .. } => Some(error.code),
        other => other.sqlite_error_code(),
    };
    if code == Some(ErrorCode::AuthorizationForStatementDenied) {
        return anyhow!(policy::REFUSAL);
    }
    anyhow!("{error}")
}
