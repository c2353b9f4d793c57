//! Converts a script's values to a statement's parameters, and its rows back.
//!
//! Invariant: a value is only ever bound. It never becomes part of the SQL.

use anyhow::{Result, anyhow, bail, ensure};
use lozenge::Value;
use rusqlite::types::{Value as Sql, ValueRef};
use rusqlite::{Row, Statement};

pub fn bind(statement: &mut Statement<'_>, parameters: Value) -> Result<()> {
    let values = match parameters {
        Value::Unit => Vec::new(),
        Value::List(values) => values,
        Value::Record(fields) => {
            by_name(statement, |name| fields.iter().find(|it| it.0 == name).map(|it| &it.1))?
        }
        Value::Map(pairs) => {
            by_name(statement, |name| pairs.iter().find(|it| it.0 == name.into()).map(|it| &it.1))?
        }
        one => vec![one],
    };
    let (wanted, given) = (statement.parameter_count(), values.len());
    ensure!(wanted == given, "the statement has {wanted} parameters, but {given} are given");
    for (position, value) in (1_usize..).zip(values) {
        statement
            .raw_bind_parameter(position, to_sql(value)?)
            .map_err(|error| anyhow!("{error}"))?;
    }
    Ok(())
}

fn by_name<'v>(
    statement: &Statement<'_>,
    find: impl Fn(&str) -> Option<&'v Value>,
) -> Result<Vec<Value>> {
    let value = |position| {
        // The name begins with its `:`, `@` or `$`.
        let name = statement.parameter_name(position).unwrap_or("?");
        find(&name[1..])
            .cloned()
            .ok_or_else(|| anyhow!("no value is given for the parameter `{name}`"))
    };
    (1..=statement.parameter_count()).map(value).collect()
}

fn to_sql(value: Value) -> Result<Sql> {
    Ok(match value {
        Value::Unit | Value::Option(None) => Sql::Null,
        Value::Option(Some(value)) => to_sql(*value)?,
        Value::Bool(flag) => Sql::Integer(flag.into()),
        Value::Int(number) => Sql::Integer(number),
        Value::Float(number) => Sql::Real(number),
        Value::String(text) => Sql::Text(text),
        Value::Bytes(bytes) => Sql::Blob(bytes),
        Value::Variant(name, payload) if *payload == Value::Unit => Sql::Text(name),
        _ => bail!(
            "a parameter must be a number, a `Bool`, a string, bytes, a bare variant or an `Option`"
        ),
    })
}

pub struct Column {
    position: usize,
    name: String,
    /// SQLite stores a truth value as an integer, so only the declaration tells.
    is_boolean: bool,
}

/// It takes a row, because only the first step of a statement notices that the schema has changed.
pub fn columns(row: &Row<'_>) -> Vec<Column> {
    let statement: &Statement<'_> = row.as_ref();
    let is_boolean =
        |declared: &str| ["BOOL", "BOOLEAN"].iter().any(|it| it.eq_ignore_ascii_case(declared));
    let columns = statement.columns().enumerate().map(|(position, column)| Column {
        position,
        name: column.name().into(),
        is_boolean: column.decl_type().is_some_and(is_boolean),
    });
    columns.collect()
}

impl Column {
    /// The host gives it the type that the script asks for, and `Unit` becomes `None`.
    pub fn read(&self, row: &Row<'_>) -> Result<Value> {
        Ok(match row.get_ref(self.position)? {
            ValueRef::Null => Value::Unit,
            ValueRef::Integer(number) if self.is_boolean => Value::Bool(number != 0),
            ValueRef::Integer(number) => Value::Int(number),
            ValueRef::Real(number) => Value::Float(number),
            ValueRef::Blob(bytes) => Value::Bytes(bytes.into()),
            ValueRef::Text(text) => str::from_utf8(text)
                .map_err(|_| anyhow!("the column `{}` has text that is not UTF-8", self.name))?
                .into(),
        })
    }
}

pub fn record(columns: &[Column], row: &Row<'_>) -> Result<Value> {
    let fields = columns.iter().map(|column| Ok((column.name.clone(), column.read(row)?)));
    Ok(Value::Record(fields.collect::<Result<_>>()?))
}

/// The memory that [`record`] will take.
pub fn size(columns: &[Column], row: &Row<'_>) -> usize {
    let size = |column: &Column| {
        let content = row.get_ref(column.position).ok().and_then(|value| value.as_bytes().ok());
        size_of::<(String, Value)>() + column.name.len() + content.map_or(0, <[u8]>::len)
    };
    size_of::<Value>() + columns.iter().map(size).sum::<usize>()
}
