//! The declaration of one function of the library.
//!
//! Invariant: its name and its kind are those that the grammar finds in its text. Either
//! [`super::read`] took them from the text, or the text was built from them.

use std::fmt;
use std::ops::Range;

use super::core::Intrinsic;
use super::{LangItem, Location, Shortcut, Text};
use crate::hir::Literal;
use crate::store::Native;

/// The operators that a type can define. With one operand, `-` is the negation.
pub const OPERATORS: [&str; 5] = ["+", "-", "*", "/", "%"];

/// Each method by which a script defines an operator, with its symbol and its number of operands.
pub const OPERATOR_METHODS: [(&str, &str, usize); 6] = [
    ("add", "+", 2),
    ("sub", "-", 2),
    ("neg", "-", 1),
    ("mul", "*", 2),
    ("div", "/", 2),
    ("rem", "%", 2),
];

/// How scripts use a function.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Role {
    /// They call it by its name.
    #[default]
    Function,
    /// They can also write it as one of the [`OPERATORS`].
    Operator(Text),
    /// It has no parameters, and its name alone is a call. A pattern needs the literal.
    Constant(Option<Literal>),
    /// It reads a field or an index of a resource, and cannot be called by its name.
    Get(Selector),
    /// It assigns to one, and cannot be called by its name either.
    Set(Selector),
}

/// How a script picks something out of a resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    /// `resource.name`, with the name of the function.
    Field,
    /// `resource[key]`.
    Index,
}

impl Role {
    /// The getters and setters, with the word that marks each in a definitions file.
    pub const SELECTING: [(&'static str, Role); 4] = [
        ("get", Role::Get(Selector::Field)),
        ("set", Role::Set(Selector::Field)),
        ("get_index", Role::Get(Selector::Index)),
        ("set_index", Role::Set(Selector::Index)),
    ];

    /// For a getter or a setter, how many parameters it has, and what they are.
    pub fn parameters(&self) -> Option<(usize, &'static str)> {
        Some(match self {
            Role::Get(Selector::Field) => (1, "only `self`"),
            Role::Set(Selector::Field) => (2, "`self` and the value"),
            Role::Get(Selector::Index) => (2, "`self` and the key"),
            Role::Set(Selector::Index) => (3, "`self`, the key and the value"),
            _ => return None,
        })
    }

    /// What a function of that name is looked up by. No script can write the key of a getter or a
    /// setter.
    pub fn key(&self, name: &str) -> Text {
        match self {
            Role::Get(Selector::Field) => format!(".{name}").into(),
            Role::Set(Selector::Field) => format!(".{name}=").into(),
            Role::Get(Selector::Index) => "[]".into(),
            Role::Set(Selector::Index) => "[]=".into(),
            _ => name.to_owned().into(),
        }
    }
}

/// The [`Owner::name`] of the methods that every type has, which are declared in `impl<A> A`.
pub const EVERY_TYPE: &str = "_";

/// How a declared function runs.
#[derive(Clone)]
pub enum Body {
    /// The declaration's text has a body.
    Script,
    Native(Native),
    /// The compiler emits instructions for it.
    Intrinsic(Intrinsic),
    /// It is a function of another script, which the store finds through a link.
    Link,
    /// Only its signature is known, as from a definitions file: it can be checked but not run.
    Absent,
}

/// How a function is named and called.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FunctionKind {
    /// It belongs to no type: `print(x)` or `math::sqrt(x)`.
    Function,
    /// It belongs to a type and takes `self`: `list.push(x)`.
    Method(Owner, Receiver),
    /// It belongs to a type and takes no `self`: `List::new()`.
    Associated(Owner),
}

impl FunctionKind {
    pub fn new(owner: Option<Owner>, receiver: Option<Receiver>) -> FunctionKind {
        match (owner, receiver) {
            (None, _) => FunctionKind::Function,
            (Some(owner), Some(receiver)) => FunctionKind::Method(owner, receiver),
            (Some(owner), None) => FunctionKind::Associated(owner),
        }
    }
}

/// How a method takes `self`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Receiver {
    /// `self`. For a resource this is the whole capability, which the caller keeps.
    Value,
    /// `&self`: a read-only view of a resource.
    View,
    /// `&mut self`: the method may change the caller's variable.
    Mutable,
    /// `move self`: the value is moved into the method.
    Move,
}

/// The `impl` block that a function is declared in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Owner {
    /// The name of the type without its module and its arguments, such as `List`, or [`EVERY_TYPE`].
    pub name: Text,
    /// The block's text up to its `{`, on one line: `impl<A> List<A>`.
    pub header: Text,
    pub target: ImplTarget,
}

/// Which values an `impl` block is for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ImplTarget {
    /// The named type, perhaps with parameters: `impl Int` or `impl<A> List<A>`.
    Named,
    /// A view of the named resource: `impl &Dir`.
    View,
    /// One instance of a generic type, as it is written: `impl List<String>`.
    Instance(Text),
    /// `impl<A> A`.
    AnyType,
    /// `impl<A <: Data> A`.
    AnyData,
}

impl Owner {
    /// For a built-in. A test of the standard library holds these parts against the grammar.
    pub const fn new(name: &'static str, header: &'static str, target: ImplTarget) -> Owner {
        Owner { name: Text::Borrowed(name), header: Text::Borrowed(header), target }
    }

    /// `impl Name`, for a type that has no parameters.
    pub fn named(name: &'static str) -> Owner {
        Owner {
            name: name.into(),
            header: format!("impl {name}").into(),
            target: ImplTarget::Named,
        }
    }
}

#[derive(Clone)]
pub struct FunctionDecl {
    name: Text,
    /// `math` for `math::sqrt`. It is empty for a function of a type, or one that is always in scope.
    pub module: Text,
    pub kind: FunctionKind,
    pub role: Role,
    signature: Text,
    /// The text as it is written, where that has a body or spans lines and so is not `signature`.
    text: Option<Text>,
    pub doc: Text,
    /// Only other declarations can name it.
    pub private: bool,
    /// It may call the handlers that the host keeps, before it returns.
    pub is_reentrant: bool,
    pub body: Body,
    /// For a function that gives a collection of the host's, what can be done without making it.
    pub shortcuts: Vec<(Shortcut, Native)>,
    /// Its code gives parts of its first argument.
    pub is_accessor: bool,
    /// Where it stands, if it was read from a file.
    pub location: Option<Location>,
    /// It is set when the function is added to a library.
    pub(super) lang_item: Option<LangItem>,
}

impl FunctionDecl {
    /// A declaration whose parts are known. [`FunctionDecl::parse`] finds them in a text.
    pub fn new(
        kind: FunctionKind,
        name: impl Into<Text>,
        signature: impl Into<Text>,
        body: Body,
    ) -> FunctionDecl {
        FunctionDecl {
            name: name.into(),
            module: Text::default(),
            kind,
            role: Role::Function,
            signature: signature.into(),
            text: None,
            doc: Text::default(),
            private: false,
            is_reentrant: false,
            body,
            shortcuts: Vec::new(),
            is_accessor: false,
            location: None,
            lang_item: None,
        }
    }

    /// Sets the whole text, which begins with the signature as it is written.
    pub fn with_text(self, text: impl Into<Text>) -> FunctionDecl {
        FunctionDecl { text: Some(text.into()), ..self }
    }

    pub fn with_doc(self, doc: impl Into<Text>) -> FunctionDecl {
        FunctionDecl { doc: doc.into(), ..self }
    }

    pub fn in_module(self, module: impl Into<Text>) -> FunctionDecl {
        FunctionDecl { module: module.into(), ..self }
    }

    /// Keeps the signature alone, for a function that runs as `body` says.
    pub fn with_body(self, body: Body) -> FunctionDecl {
        FunctionDecl { body, text: None, ..self }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its [`Role::key`], which costs no allocation for a built-in.
    pub fn key(&self) -> Text {
        if self.has_callable_name() { self.name.clone() } else { self.role.key(&self.name) }
    }

    /// Whether scripts can name the function itself, which is so for all but getters and setters.
    pub fn has_callable_name(&self) -> bool {
        !matches!(self.role, Role::Get(_) | Role::Set(_))
    }

    /// Whether a script could not tell the two apart. A field may have one getter for the whole
    /// resource, and another for a view.
    pub fn clashes_with(&self, other: &FunctionDecl) -> bool {
        self.scope() == other.scope()
            && self.key() == other.key()
            && (!matches!(self.role, Role::Get(_)) || self.receiver() == other.receiver())
    }

    /// `Dir::read`, `game::spawn` or `log`.
    pub fn full_name(&self) -> String {
        match self.scope() {
            "" => self.name().into(),
            scope => format!("{scope}::{}", self.name),
        }
    }

    /// The type or the module whose name comes before the `::`, or else the empty text.
    pub fn scope(&self) -> &str {
        self.owner_name().unwrap_or(&self.module)
    }

    pub fn owner(&self) -> Option<&Owner> {
        match &self.kind {
            FunctionKind::Function => None,
            FunctionKind::Method(owner, _) | FunctionKind::Associated(owner) => Some(owner),
        }
    }

    pub fn owner_name(&self) -> Option<&str> {
        self.owner().map(|owner| &*owner.name)
    }

    /// The [`Owner::header`], or the empty text for a function that belongs to no type.
    pub fn header(&self) -> &str {
        self.owner().map_or("", |owner| &owner.header)
    }

    pub fn receiver(&self) -> Option<Receiver> {
        match self.kind {
            FunctionKind::Method(_, receiver) => Some(receiver),
            FunctionKind::Function | FunctionKind::Associated(_) => None,
        }
    }

    /// From `fn` to the end of the result type, on one line: `fn push(&mut self, x: A)`.
    pub fn signature(&self) -> &str {
        &self.signature
    }

    /// For the getter of a field, the field's type as it is written.
    pub fn field_type(&self) -> Option<&str> {
        let ty = self.signature.split_once(" -> ").map_or("()", |(_, ty)| ty);
        (self.role == Role::Get(Selector::Field)).then_some(ty)
    }

    /// As a definitions file and an editor show it: the signature, with what its role adds.
    pub fn definition(&self) -> String {
        let literal = match &self.role {
            Role::Function if self.is_reentrant => return format!("reentrant {}", self.signature),
            Role::Function => return self.signature().into(),
            Role::Operator(symbol) => {
                let modifier = if self.is_reentrant { "reentrant " } else { "" };
                return format!("operator {symbol} {modifier}{}", self.signature);
            }
            Role::Constant(literal) => literal,
            Role::Get(_) | Role::Set(_) => {
                let word = Role::SELECTING.into_iter().find(|(_, role)| *role == self.role);
                return format!("{} {}", word.map_or("", |it| it.0), self.signature);
            }
        };
        let value = match literal {
            None => String::new(),
            Some(Literal::Int(value)) => format!(" = {value}"),
            Some(Literal::Float(value)) => format!(" = {value:?}"),
            Some(Literal::Bool(value)) => format!(" = {value}"),
            Some(Literal::String(value)) => format!(" = {value:?}"),
        };
        let ty = self.signature.split_once(" -> ").map_or("()", |(_, ty)| ty);
        format!("const {}: {ty}{value}", self.name)
    }

    /// The signature as it is written, and the body if the function is written in Lozenge.
    pub fn text(&self) -> &str {
        self.text.as_ref().unwrap_or(&self.signature)
    }

    pub fn lang_item(&self) -> Option<LangItem> {
        self.lang_item
    }

    /// The declaration as a whole statement, inside its `impl` if it has one. The checker parses
    /// this when a script first names the function.
    pub fn statement(&self) -> String {
        let (text, end) = (self.text(), if matches!(self.body, Body::Script) { "" } else { ";" });
        match self.owner() {
            Some(owner) => format!("{}{OPEN_IMPL}{text}{end} }}", owner.header),
            None => format!("{text}{end}"),
        }
    }

    /// The range in the declaration's file that a range of its [`FunctionDecl::statement`] came from.
    pub fn locate(&self, range: Range<usize>) -> Option<Range<usize>> {
        let location = self.location.as_ref()?;
        if let Role::Constant(_) = self.role {
            // Its statement is that of a function, which the file does not have.
            return Some(location.text.clone());
        }
        let text_start = self.owner().map_or(0, |owner| owner.header.len() + OPEN_IMPL.len());
        Some(match range.start.checked_sub(text_start) {
            Some(start) => part_of(&location.text, start..range.end - text_start),
            None if location.header.len() == self.header().len() => {
                part_of(&location.header, range)
            }
            // The header has been put on one line, so its offsets are not those of the file.
            None => location.header.clone(),
        })
    }
}

const OPEN_IMPL: &str = " { ";

/// Turns offsets from the start of `whole` into offsets in its file.
pub(super) fn part_of(whole: &Range<usize>, part: Range<usize>) -> Range<usize> {
    let offset = |at: usize| whole.end.min(whole.start + at);
    offset(part.start)..offset(part.end)
}

impl fmt::Debug for FunctionDecl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{} {}", self.module, self.header(), self.signature)
    }
}
