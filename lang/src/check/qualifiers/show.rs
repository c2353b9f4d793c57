//! Prints a qualified type in the syntax of the language.
//!
//! A qualified type does not say which plain data it holds, so the printer walks it together with
//! its plain type. A hidden name is replaced by its set. Where that would lose information, the
//! qualifier is left out, which in a written type means the container's qualifier or an inferred
//! one.

use super::Qualifiers;
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Parameter, Qualified, Signature, Type};
use crate::hir::{AdtId, FnKind, FnTy, Mode, Program, Ty, TyKind};
use crate::stack;

/// Beyond this many bytes the rest of a type is printed without its qualifiers.
const MAX_SHOWN: usize = 4096;

pub struct Printer<'a> {
    facts: &'a Qualifiers,
    program: &'a Program,
    /// The name whose type is printed. The region for its content is printed as a set, not by name.
    subject: NameId,
    /// For each enclosing function and container type, innermost last, the name of each of its
    /// slots.
    binders: Vec<Vec<Option<String>>>,
    out: String,
}

impl<'a> Printer<'a> {
    pub fn print(
        facts: &'a Qualifiers,
        program: &'a Program,
        subject: NameId,
        plain: Ty,
        value: &Qualified,
    ) -> String {
        let mut printer =
            Printer { facts, program, subject, binders: Vec::new(), out: String::new() };
        let words = printer.words(&value.qualifier, true);
        let is_function = matches!(facts.names[subject].kind, Kind::Function(_));
        printer.qualified(
            plain,
            &value.ty,
            words.filter(|words| !is_function || !words.is_empty()),
        );
        printer.out
    }

    /// The members of a qualifier as an author would write them, if they can be.
    fn words(&self, qualifier: &Qualifier, may_be_fresh: bool) -> Option<Vec<String>> {
        let names = &self.facts.names;
        let mut marks: Vec<Member> =
            qualifier.members().filter(|member| member.is_mark()).collect();
        let mut words = Vec::new();
        for member in qualifier.members() {
            if let Member::Bound { depth, slot } = member {
                let binder = self.binders.iter().rev().nth(depth as usize)?;
                words.push(binder.get(slot as usize)?.clone()?);
            }
        }
        for name in names.saturate(qualifier.names(), |name| self.word(name).is_some()) {
            // A variable that has moved out to a web cannot be named in all the places that it reaches.
            if let Kind::Cell(var) | Kind::Content(var) = names[name].kind
                && names[NameId::of_var(var)].hoisted
            {
                return None;
            }
            match self.word(name) {
                Some(_)
                    if matches!(names[name].kind, Kind::Function(_))
                        && names[name].degree() == 0 => {}
                Some(word) => words.push(word),
                None if !names[name].is_root() => {}
                None if names[name].kind == Kind::Web => return None,
                None if may_be_fresh => marks.push(Member::Fresh),
                None => return None,
            }
        }
        words.sort();
        words.dedup();
        let mark = [(Member::Fresh, "fresh"), (Member::Any, "any")]
            .into_iter()
            .find(|(mark, _)| marks.contains(mark));
        words.splice(0..0, mark.map(|(_, word)| word.to_string()));
        (!marks.contains(&Member::Unknown)).then_some(words)
    }

    fn word(&self, name: NameId) -> Option<String> {
        let program = self.program;
        let word = match self.facts.names[name].kind {
            Kind::Content(var) if NameId::of_var(var) == self.subject => return None,
            Kind::Host if self.facts.runs_handlers => return Some("host".into()),
            Kind::Variable(var) | Kind::Cell(var) | Kind::Content(var) | Kind::Parameter(var) => {
                &program[var].name
            }
            Kind::Generic(Origin::Lent(Some(var)) | Origin::Held(Some(var))) => &program[var].name,
            Kind::Generic(Origin::Declared(param)) => &program[param].name,
            Kind::Function(function)
                if matches!(program[function].kind, FnKind::Item | FnKind::Local) =>
            {
                &program[function].name
            }
            _ => return None,
        };
        (&**word != "_").then(|| word.to_string())
    }

    /// Prints a type below the outermost level, where a hidden root must not be printed as `fresh`.
    fn inner(&mut self, plain: Ty, value: &Qualified) {
        let words = self.words(&value.qualifier, false).filter(|_| value.ty != Type::Never);
        self.qualified(plain, &value.ty, words);
    }

    fn qualified(&mut self, plain: Ty, ty: &Type, words: Option<Vec<String>>) {
        let ty = self.facts.resolve(ty);
        let is_implied = |words: &Vec<String>| match &self.program[plain] {
            _ if self.program.is_data(plain) => true,
            TyKind::Param(param) => {
                matches!(&words[..], [word] if **word == *self.program[*param].name)
            }
            _ => false,
        };
        let words = words.filter(|words| !is_implied(words));
        let is_enclosed = words.is_some() && matches!(self.program[plain], TyKind::Fn(_));
        self.out.push_str(if is_enclosed { "(" } else { "" });
        stack::grow(|| self.ty(plain, ty));
        self.out.push_str(if is_enclosed { ")" } else { "" });
        match words.as_deref() {
            None => {}
            Some([word]) => self.out.push_str(&format!("^{word}")),
            Some(words) => self.out.push_str(&format!("^{{{}}}", words.join(", "))),
        }
    }

    fn ty(&mut self, plain: Ty, ty: &Type) {
        let program = self.program;
        match (&program[plain], ty) {
            _ if program.is_data(plain) || self.out.len() > MAX_SHOWN => {
                self.out.push_str(&program.show(plain))
            }
            (TyKind::Fn(function), Type::Function(signature))
                if function.params.len() == signature.params.len()
                    && function.generics.len() == signature.declared_generics() =>
            {
                self.function(function, signature);
            }
            (TyKind::Ref(content), Type::Ref(value)) => {
                self.out.push_str("Ref<");
                self.inner(*content, value);
                self.out.push('>');
            }
            (kind, Type::Container(container))
                if !matches!(kind, TyKind::Top | TyKind::Param(_)) =>
            {
                let mut args = Vec::new();
                kind.each_child(|arg| args.push(arg));
                if matches!(kind, TyKind::Adt(AdtId::RESULT, _)) && args[1] == Ty::STRING {
                    args.pop();
                }
                let (open, close) = match (kind, args.len()) {
                    (TyKind::Tuple(_), 1) => ("(".to_string(), ",)"),
                    (TyKind::Tuple(_), _) => ("(".to_string(), ")"),
                    (_, 0) => (program.type_name(plain).to_string(), ""),
                    _ => (format!("{}<", program.type_name(plain)), ">"),
                };
                self.out.push_str(&open);
                self.binders.push(vec![None]);
                for (index, (&arg, part)) in args.iter().zip(&container.parts).enumerate() {
                    self.out.push_str(if index > 0 { ", " } else { "" });
                    self.inner(arg, &part.content);
                }
                self.binders.pop();
                self.out.push_str(close);
            }
            _ => self.out.push_str(&program.show(plain)),
        }
    }

    fn function(&mut self, plain: &FnTy, signature: &Signature) {
        let program = self.program;
        let is_mentioned = |slot| {
            signature.mentions(Position::TOP, &mut |member, at| at.outer_slot(member) == Some(slot))
        };
        let level = self.binders.len() + 1;
        let mut slots =
            vec![is_mentioned(0).then(|| {
                format!("this{}", if level > 1 { level.to_string() } else { String::new() })
            })];
        for (param, slot) in signature.params.iter().zip(signature.param_slots()) {
            let name = param.var.map(|var| &*program[var].name).filter(|&name| name != "_");
            // `self` can name only the receiver of a method.
            let name = name.map(|name| if name == "self" { "receiver" } else { name }.to_string());
            slots.push(name.or_else(|| is_mentioned(slot).then(|| format!("arg{slot}"))));
        }
        slots.extend(plain.generics.iter().map(|&generic| Some(program[generic].name.to_string())));
        for generic in &signature.generics[plain.generics.len()..] {
            let (Origin::Lent(var) | Origin::Held(var)) = generic.origin else { continue };
            let owner = signature.params.iter().position(|param| var.is_some() && param.var == var);
            slots.push(owner.and_then(|index| slots[1 + index].clone()));
        }
        self.out.push_str("fn");
        self.out.push_str(&slots[0].as_ref().map(|name| format!(" {name}")).unwrap_or_default());
        self.binders.push(slots.clone());
        for (index, (&generic, declared)) in
            plain.generics.iter().zip(&signature.generics).enumerate()
        {
            self.out.push_str(if index > 0 { ", " } else { "<" });
            self.out.push_str(&program[generic].name);
            let words =
                self.words(&declared.bound.qualifier, false).filter(|words| words[..] != ["any"]);
            if words.is_some() || program[generic].bound != Ty::TOP {
                self.out.push_str(" <: ");
                self.qualified(program[generic].bound, &declared.bound.ty, words);
            }
        }
        self.out.push_str(if plain.generics.is_empty() { "(" } else { ">(" });
        for (index, (&(_, ty), param)) in plain.params.iter().zip(&signature.params).enumerate() {
            self.out.push_str(if index > 0 { ", " } else { "" });
            self.parameter(
                ty,
                param,
                &slots,
                slots[1 + index].as_deref(),
                signature.generic_slots().start + plain.generics.len(),
            );
        }
        self.out.push(')');
        if plain.result != Ty::UNIT {
            self.out.push_str(" -> ");
            self.inner(plain.result, &signature.result);
        }
        self.binders.pop();
    }

    /// Prints a parameter. The slots from `first_implicit` on are implicit generics, which the
    /// source leaves unwritten.
    fn parameter(
        &mut self,
        plain: Ty,
        param: &Parameter,
        slots: &[Option<String>],
        name: Option<&str>,
        first_implicit: usize,
    ) {
        self.out.push_str(if param.mode == Mode::Move { "move " } else { "" });
        self.out.push_str(&name.map(|name| format!("{name}: ")).unwrap_or_default());
        self.out.push_str(if param.mode == Mode::Lent { "&mut " } else { "" });
        let places: Option<Vec<String>> =
            param.places.iter().map(|place| self.place(place, slots)).collect();
        if let Some(binder) = self.binders.last_mut() {
            binder[first_implicit..].fill(None);
        }
        match places.filter(|places| !places.is_empty()) {
            Some(places) => self.qualified(plain, &param.value.ty, Some(places)),
            None => self.inner(plain, &param.value),
        }
        if let Some(binder) = self.binders.last_mut() {
            binder.clone_from_slice(slots);
        }
    }

    fn place(&self, place: &Qualifier, slots: &[Option<String>]) -> Option<String> {
        let word = match place.members().collect::<Vec<_>>()[..] {
            [Member::Name(NameId::HOST)] => "host".to_string(),
            [Member::Name(name)]
                if matches!(
                    self.facts.names[name].kind,
                    Kind::Content(_) | Kind::Generic(Origin::Lent(_) | Origin::Held(_))
                ) =>
            {
                self.word(name)?
            }
            [member] => slots.get(member.slot()?)?.clone()?,
            _ => return None,
        };
        Some(format!("*{word}"))
    }
}
