//! A native Lozenge plugin that adds `Database`, the capability of one SQLite file.
//!
//! ```yaml
//! bank: { type: sqlite, path: bank.db, access: write, create: true }
//! ```
//!
//! This file is what scripts see. `connection` runs their SQL inside their limits, `policy` keeps
//! it inside the file, and `values` converts parameters and rows.

#![forbid(unsafe_code)]

mod connection;
mod policy;
mod values;

use anyhow::{Result, anyhow, ensure};
use lozenge::native::{Exports, Grant};
use lozenge::{Callback, Context, Footprint, Value};

use connection::Connection;

lozenge::export!(
    Exports::new().planned_constructor("sqlite", Options::plan, Database::open).loose_results()
);

/// The keys of a manifest's entry.
#[derive(lozenge::Data)]
struct Options {
    path: String,
    /// Whether to make the file if it is missing.
    create: Option<bool>,
}

impl Options {
    /// Runs while the manifest is checked, and so creates nothing.
    fn plan(self, grant: &Grant) -> Result<Footprint> {
        let path = grant.path(&self.path);
        let shown = path.display();
        if path.try_exists().map_err(|error| anyhow!("cannot open `{shown}`: {error}"))? {
            ensure!(path.is_file(), "`{shown}` is not a file");
        } else {
            ensure!(
                self.create == Some(true),
                "`{shown}` does not exist (add `create: true` to have it made)"
            );
            ensure!(
                !grant.is_read_only(),
                "`{shown}` does not exist, and making it takes `access: write`"
            );
        }
        connection::footprint(&path)
    }
}

struct Database {
    connection: Connection,
    footprint: Footprint,
}

/// One SQLite file. A view of it can only read.
///
/// Parameters are `()`, one value, a tuple or a list for `?`, or a struct or a map for `:name`.
#[lozenge::resource]
impl Database {
    fn open(options: Options, grant: &Grant) -> Result<Database> {
        let (path, create) = (grant.path(&options.path), options.create == Some(true));
        let connection = Connection::open(&path, grant.is_read_only(), create)?;
        Ok(Database { connection, footprint: connection::footprint(&path)? })
    }

    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        self.footprint.clone()
    }

    /// The rows of a statement that only reads, each as a struct with the columns' names.
    fn query(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Vec<Value>> {
        self.connection.query(context, sql, parameters)
    }

    /// The one column of the first row of a statement that only reads, if there is a row.
    fn value(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Option<Value>> {
        self.connection.value(context, sql, parameters)
    }

    /// Runs one statement, and gives the number of rows that it changed.
    fn execute(&mut self, context: Context<'_>, sql: &str, parameters: Value) -> Result<u64> {
        self.connection.execute(context, sql, parameters)
    }

    /// Runs one statement that may write, and gives its rows as `query` does: those of `RETURNING`.
    fn returning(
        &mut self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<Vec<Value>> {
        self.connection.returning(context, sql, parameters)
    }

    /// Runs several statements that have no parameters, up to the first that fails.
    fn batch(&mut self, context: Context<'_>, sql: &str) -> Result<()> {
        self.connection.batch(context, sql)
    }

    /// Keeps what `body` does if it returns `Ok`. An `Err`, a failure or a spent limit undoes it.
    fn transaction<A>(
        &mut self,
        body: Callback<'_, (&mut Transaction<'_>,), Result<A, String>>,
    ) -> Result<A> {
        let open = self.connection.begin()?;
        let result = body.call((&mut Transaction(&open),))?.map_err(anyhow::Error::msg)?;
        open.commit()?;
        Ok(result)
    }
}

struct Transaction<'a>(&'a connection::Transaction<'a>);

/// The database, for the length of a `transaction` callback.
#[lozenge::resource]
impl Transaction<'_> {
    /// The rows of a statement that only reads, each as a struct with the columns' names.
    fn query(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Vec<Value>> {
        self.0.connection()?.query(context, sql, parameters)
    }

    /// The one column of the first row of a statement that only reads, if there is a row.
    fn value(&self, context: Context<'_>, sql: &str, parameters: Value) -> Result<Option<Value>> {
        self.0.connection()?.value(context, sql, parameters)
    }

    /// Runs one statement, and gives the number of rows that it changed.
    fn execute(&mut self, context: Context<'_>, sql: &str, parameters: Value) -> Result<u64> {
        self.0.connection()?.execute(context, sql, parameters)
    }

    /// Runs one statement that may write, and gives its rows as `query` does: those of `RETURNING`.
    fn returning(
        &mut self,
        context: Context<'_>,
        sql: &str,
        parameters: Value,
    ) -> Result<Vec<Value>> {
        self.0.connection()?.returning(context, sql, parameters)
    }

    /// Runs several statements that have no parameters, up to the first that fails.
    fn batch(&mut self, context: Context<'_>, sql: &str) -> Result<()> {
        self.0.connection()?.batch(context, sql)
    }
}
