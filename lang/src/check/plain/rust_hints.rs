//! Hints for Rust programmers: when an error comes from a Rust idiom, these give the Lozenge
//! equivalent.

use super::operators::Operand;
use super::{Checker, count};
use crate::hir::{AdtId, ExprId, ExprKind, FnKind, Literal, Stmt, Ty, TyKind, VarId, VarKind};

pub(super) fn for_type(name: &str) -> Option<&'static str> {
    Some(match name {
        "i8" | "i16" | "i32" | "i64" | "i128" | "isize" | "u8" | "u16" | "u32" | "u64" | "u128"
        | "usize" | "int" => "write `Int`: the one integer type has 64 bits and a sign",
        "f32" | "f64" | "float" => "write `Float`: the one floating-point type has 64 bits",
        "bool" => "write `Bool`",
        "str" | "string" => "write `String`, without `&`: passing one copies nothing",
        "char" => "write `String`: a character is a string of one",
        "Vec" | "VecDeque" | "LinkedList" | "Array" => {
            "write `List<T>` for the type, and `[]` or `[1, 2]` for a value"
        }
        "HashMap" | "BTreeMap" | "IndexMap" => {
            "write `Map<K, V>` for the type, and `#{}` or `#{\"a\": 1}` for a value"
        }
        "HashSet" | "BTreeSet" | "IndexSet" => {
            "write `Set<T>` for the type, and `Set::new()` for a value"
        }
        "Box" => "leave the `Box` out: structs and enums can be recursive as they are",
        "Rc" | "Arc" | "RefCell" | "Cell" | "Mutex" | "RwLock" => {
            "write `Ref<T>` for shared state: `Ref(x)` makes a cell and `*r` reads it"
        }
        "Fn" | "FnMut" | "FnOnce" => "write `fn(A) -> B`, which is the type of closures too",
        "Self" => "`Self` has a meaning only inside an `impl`, a `struct` or an `enum`",
        _ => return None,
    })
}

pub(super) fn for_module(name: &str) -> Option<&'static str> {
    Some(match name {
        "std" | "core" | "alloc" => {
            "there is no `std`: `List`, `Map` and `Set` are always in scope, and files, time and the like come from the host through `needs`"
        }
        "serde_json" | "serde" => "use `json::encode(value)` and `json::decode::<T>(text)`",
        "super" | "self" | "crate" => {
            "name a module by its path from the entry script's folder, as in `use lib::text;`"
        }
        _ => return None,
    })
}

pub(super) fn for_value(name: &str) -> Option<&'static str> {
    Some(match name {
        "eprintln" => "write `eprint(x)`",
        "println" | "puts" => "write `print(x)`, or `print(f\"text {x}\")`",
        "Reverse" => {
            "sort with `xs.sort_by(|a, b| b.cmp(a))`, or make a heap with `BinaryHeap::new_min()`"
        }
        "null" | "nil" => "write `None`",
        "True" | "False" => "write `true` or `false`",
        "self" => "only a method whose first parameter is `self` can use it",
        "_" => "`_` can stand only in a pattern",
        _ => return None,
    })
}

/// The hint for a built-in that was called with the arguments of the Rust macro of the same name.
pub(super) fn for_arguments(function: &str) -> Option<&'static str> {
    Some(match function {
        "print" | "panic" => "put values into one format string, as in `f\"{a} {b}\"`",
        "assert" | "assert_eq" => "a message may follow, as one format string",
        _ => return None,
    })
}

pub(super) fn for_method(receiver: &TyKind, name: &str) -> Option<&'static str> {
    Some(match (receiver, name) {
        (TyKind::List(_), "front_mut" | "back_mut") => "write `first_mut()` or `last_mut()`",
        (TyKind::Adt(..), "iter_mut" | "as_mut" | "as_deref_mut") => {
            "take the place apart with `match &mut place` or `if let .. = &mut place`"
        }
        (_, "borrow" | "borrow_mut" | "lock") => {
            "leave this call out: `.`, `[]` and `for` look through a `Ref`, and `*r` reads it"
        }
        (_, "into") => {
            "nothing converts by itself: use `as`, `.to_string()` or the like, or leave this out"
        }
        (_, "length" | "size") => "write `.len()`",

        _ => return None,
    })
}

pub(super) fn for_operand(found: &TyKind, operand: Operand) -> Option<&'static str> {
    Some(match (found, operand) {
        (TyKind::Ref(_), _) => "use what the cell holds: put `*` before it",
        (TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _), _) => {
            "get at the value inside with `?`, `.unwrap()` or `.unwrap_or(..)` first"
        }
        (TyKind::List(_), Operand::NumberOrString) => {
            "append one list to another with `xs.extend(ys)`"
        }
        (TyKind::String, Operand::Castable | Operand::Number) => {
            "read a number from text with `.parse_int()` or `.parse_float()`"
        }

        _ => return None,
    })
}

/// The hint for an operator that one of the library's types lacks.
pub(super) fn for_library_operand(ty: &str) -> Option<&'static str> {
    Some(match ty {
        "time::Date" => "count days with `date.add_days(n)?` and `date.days_since(earlier)`",
        "Value" => "get at what a `json::Value` holds with `.as_int()`, `.as_str()` or the like",
        _ => return None,
    })
}

/// The hint for a member that one of the library's modules lacks.
pub(super) fn for_member(module: &str, name: &str) -> Option<&'static str> {
    Some(match (module, name) {
        ("time", "now" | "today" | "sleep" | "Instant" | "SystemTime") => {
            "the present time comes from the host: ask for it with `needs clock: Clock;`"
        }
        ("json" | "toml" | "yaml" | "csv", "from_str" | "loads") => "write `decode`",
        ("json" | "toml" | "yaml" | "csv", "to_string" | "dumps") => "write `encode`",
        _ => return None,
    })
}

pub(super) fn for_index(base: &TyKind) -> Option<&'static str> {
    Some(match base {
        TyKind::String => {
            "take a slice by bytes with `s[a..b]`, or a character with `s.chars()[i]`"
        }
        TyKind::Tuple(_) => "the parts of a tuple are `t.0`, `t.1` and so on",
        TyKind::Set(_) => "ask with `.contains(x)`, or index `.to_list()`",
        TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _) => {
            "get at the value inside with `?`, `.unwrap()` or `match` first"
        }
        TyKind::Resource { .. } => "the host gives it no index: use its fields and its methods",
        _ => return None,
    })
}

impl Checker<'_> {
    /// The help for a view of a capability where the whole one is needed. A script can change how it
    /// declares a view, but not what a function of the host returns.
    pub(super) fn view_help(&self, view: ExprId, capability: &str) -> String {
        let program = &self.program;
        let declare = format!("declare it as `{capability}` in place of `&{capability}`");
        let ask = format!(
            "use a function that makes the change itself, or one that gives the whole `{capability}`"
        );
        let is_declared = |var: VarId| {
            let is_in_closure =
                program[var].function.is_some_and(|it| program[it].kind == FnKind::Closure);
            matches!(program[var].kind, VarKind::Needs | VarKind::Param(_)) && !is_in_closure
        };
        match program[view].kind {
            ExprKind::Var(var) if is_declared(var) => {
                format!(
                    "a view can only read: {declare}, and have the host grant it for writing too"
                )
            }
            ExprKind::Call { callee, .. }
                if let ExprKind::Function(function) = program[callee].kind
                    && program[function].declaration.is_some()
                    && !program[function].is_built_in =>
            {
                format!("`{}` gives a view, which can only read: {ask}", program[function].name)
            }
            _ => format!(
                "a view can only read: if this script asks for it, {declare}; if a function of the host gave it, {ask}"
            ),
        }
    }

    /// How the expression could be turned into the type that is wanted, if there is a usual way.
    pub(super) fn conversion_help(&mut self, mut expr: ExprId, wanted: Ty) -> Option<String> {
        while let ExprKind::Block { tail: Some(tail), .. } = self.program[expr].kind {
            expr = tail;
        }
        let (found, text) = (self.ty(expr), self.quote(self.span(expr), "x"));
        if let ExprKind::Block { statements, .. } = &self.program[expr].kind {
            let last = statements.last().and_then(|last| {
                if let Stmt::Expr(last) = last { Some(self.program[*last].ty) } else { None }
            });
            if last.is_some_and(|last| {
                self.shallow(last) != Ty::NEVER && self.could_unify(last, wanted)
            }) {
                return Some(
                    "remove the last `;`, so that this line is the block's value".to_owned(),
                );
            }
        }
        let is_simple = !text.contains(' ');
        let operand = if is_simple { text.clone() } else { format!("({text})") };
        Some(match (self.kind(found), self.kind(wanted)) {
            (TyKind::Int, TyKind::Float) => match self.program[expr].kind {
                ExprKind::Literal(Literal::Int(value)) => format!("write `{value}.0`"),
                _ => {
                    format!("numbers are never converted by themselves: write `{operand} as Float`")
                }
            },
            (TyKind::Float, TyKind::Int) => {
                format!("numbers are never converted by themselves: write `{operand} as Int`")
            }
            (TyKind::Int | TyKind::Float | TyKind::Bool, TyKind::String) => {
                format!("write `{operand}.to_string()`, or use a format string")
            }
            (TyKind::String, TyKind::Bytes) => format!("write `{operand}.as_bytes()`"),
            (TyKind::String, TyKind::Int) => {
                format!("read the number with `{operand}.parse_int()?`")
            }
            (TyKind::Int, TyKind::Bool) => format!("compare it, as in `{text} != 0`"),
            (TyKind::Range, TyKind::List(_)) => {
                format!("write `({}).to_list()`", text.trim_matches(['(', ')']))
            }
            (TyKind::Set(_) | TyKind::Map(..) | TyKind::Bytes, TyKind::List(_)) => {
                format!("write `{operand}.to_list()`")
            }
            (TyKind::Fn(_), TyKind::String) => {
                "to search by a test, use the method that ends in `_by`, such as `split_by`"
                    .to_owned()
            }
            (TyKind::Resource { id, view: true }, TyKind::Resource { id: other, .. })
                if id == other =>
            {
                self.view_help(expr, &self.program[id].name)
            }
            (TyKind::Ref(content), _) if self.could_unify(content, wanted) => {
                format!("read the cell with `*{operand}`")
            }
            (TyKind::Adt(AdtId::OPTION, _), _) if text == "None" => {
                "`None` holds no value: give one, or use `remove` to take an element out".to_owned()
            }
            (TyKind::Adt(AdtId::OPTION | AdtId::RESULT, args), _)
                if self.could_unify(args[0], wanted) =>
            {
                "get at the value inside with `?`, `.unwrap()` or `match`".to_owned()
            }
            (TyKind::Tuple(parts), TyKind::Adt(AdtId::RESULT, args))
                if parts.is_empty() && self.could_unify(args[0], found) =>
            {
                "end with `Ok(())`".to_owned()
            }
            (_, TyKind::Adt(adt @ (AdtId::OPTION | AdtId::RESULT), args))
                if self.could_unify(args[0], found) =>
            {
                format!("wrap it: `{}({text})`", if adt == AdtId::OPTION { "Some" } else { "Ok" })
            }
            (TyKind::Fn(given), TyKind::Fn(target))
                if given.params.len() != target.params.len() =>
            {
                let has_pair = target
                    .params
                    .iter()
                    .any(|param| matches!(self.kind(param.1), TyKind::Tuple(_)));
                let advice = if has_pair { ": take a tuple apart with `|(a, b)|`" } else { "" };
                format!(
                    "it must take {}, not {}{advice}",
                    count(target.params.len(), "parameter"),
                    given.params.len()
                )
            }
            (TyKind::Fn(_), TyKind::Fn(_)) => return None,
            (TyKind::Fn(function), _) if self.could_unify(function.result, wanted) => {
                "this is a function: call it to get its result".to_owned()
            }
            (_, TyKind::Tuple(parts)) if parts.is_empty() => {
                "end this with `;` to drop the value".to_owned()
            }
            _ => return None,
        })
    }

    pub(super) fn lending_help(&self, place: ExprId) -> &'static str {
        match self.program.type_of(place) {
            TyKind::Resource { .. } => "pass a capability by name, without `&mut`",
            _ => {
                "there are no values that are references: name the place with `let p = &mut ..;`, or share a `Ref(..)`"
            }
        }
    }
}
