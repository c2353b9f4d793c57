//! The error of the serializer and of the deserializer, with the path to what it is about.

use std::fmt::{self, Display};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::stack;
use serde::de::{Expected, Unexpected};

use crate::convert::dynamic::{Step, at_path};
use crate::{Error, Value};

#[derive(Debug, Default)]
pub(super) struct Misfit(Box<Details>);

#[derive(Debug, Default)]
struct Details {
    message: String,
    help: Option<&'static str>,
    /// The innermost step first.
    path: Vec<String>,
    /// The value that serde refused, in its words.
    unexpected: Option<String>,
    missing_field: Option<&'static str>,
}

impl Misfit {
    pub fn new(message: impl Display) -> Misfit {
        Misfit(Box::new(Details { message: message.to_string(), ..Details::default() }))
    }

    pub fn with_help(mut self, help: &'static str) -> Misfit {
        self.0.help = Some(help);
        self
    }

    /// Adds a step to the front of the path.
    pub fn within(mut self, step: Step<'_>) -> Misfit {
        self.0.path.push(step.to_string());
        self
    }

    pub fn field_that_is_missing(&self) -> Option<&'static str> {
        self.0.missing_field
    }

    /// Serde reads a tagged or a flattened value from a copy of its own, where no path is kept. This
    /// finds the path afterwards, if only one part of `value` is what was refused.
    pub fn located_in(mut self, value: &Value) -> Misfit {
        if let Some(unexpected) = self.0.unexpected.take() {
            let mut found = Vec::new();
            search(value, &unexpected, &mut Vec::new(), &mut found);
            if let [path] = &mut found[..] {
                self.0.path.push(std::mem::take(path));
            }
        }
        self
    }

    fn refusing(what: &str, unexpected: Unexpected<'_>, expected: &dyn Expected) -> Misfit {
        let mut misfit = Misfit::new(format!("invalid {what}: {unexpected}, expected {expected}"));
        misfit.0.unexpected = Some(unexpected.to_string());
        misfit
    }
}

/// Collects the paths of up to two parts that serde would describe as `sought`.
fn search<'v>(value: &'v Value, sought: &str, path: &mut Vec<Step<'v>>, found: &mut Vec<String>) {
    let mut visit = |step, part| {
        if found.len() < 2 {
            path.push(step);
            stack::grow(|| search(part, sought, path, found));
            path.pop();
        }
    };
    let own = match value {
        Value::List(items) => {
            return items.iter().enumerate().for_each(|(at, item)| visit(Step::Index(at), item));
        }
        Value::Map(pairs) => {
            return pairs.iter().for_each(|(key, value)| {
                visit(Step::Key(key), key);
                visit(Step::Key(key), value);
            });
        }
        Value::Record(fields) => {
            return fields.iter().for_each(|(name, it)| visit(Step::field(name), it));
        }
        Value::Option(Some(payload)) | Value::Variant(_, payload) => {
            return visit(Step::field(""), payload);
        }
        Value::Unit => Unexpected::Unit,
        Value::Option(None) => Unexpected::Option,
        Value::Bool(flag) => Unexpected::Bool(*flag),
        Value::Int(number) => Unexpected::Signed(*number),
        Value::Float(number) => Unexpected::Float(*number),
        Value::String(text) => Unexpected::Str(text),
        Value::Bytes(bytes) => Unexpected::Bytes(bytes),
    };
    if own.to_string() == sought {
        found.push(path.iter().map(Step::to_string).collect());
    }
}

impl Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&at_path(&self.0.message, self.0.path.iter().rev()))
    }
}

impl std::error::Error for Misfit {}

impl serde::ser::Error for Misfit {
    fn custom<T: Display>(message: T) -> Misfit {
        Misfit::new(message)
    }
}

impl serde::de::Error for Misfit {
    fn custom<T: Display>(message: T) -> Misfit {
        Misfit::new(message)
    }

    fn invalid_type(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Misfit {
        Misfit::refusing("type", unexpected, expected)
    }

    fn invalid_value(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Misfit {
        Misfit::refusing("value", unexpected, expected)
    }

    fn missing_field(field: &'static str) -> Misfit {
        let mut misfit = Misfit::new(format!("missing field `{field}`"));
        misfit.0.missing_field = Some(field);
        misfit
    }
}

impl From<Misfit> for Error {
    fn from(misfit: Misfit) -> Error {
        let error = Error::new(Code::Type, misfit.to_string());
        misfit.0.help.into_iter().fold(error, Error::with_help)
    }
}
