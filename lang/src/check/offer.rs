//! Writes what a script offers to those that link to it, as a module of declarations.
//!
//! Invariant: the text mentions nothing tracked but the resources that a function borrows for one
//! call. Each of its types has the layout of the script's own, so plain data crosses as it is.

use std::fmt::Write;

use foldhash::{HashMap, HashSet};

use super::qualifiers::{Demand, EntryPoint, Qualifiers};
use crate::hir::{
    AdtId, FnId, FnKind, Holding, Mode, Name, Offer, OfferedFunction, Program, Shape, Ty, TyKind,
    TypeParamId,
};
use crate::source::Span;
use crate::syntax::{self, ast};

/// The longest text of one type. Aliases can stand for one that is exponentially longer than its source.
const MAX_TYPE_BYTES: usize = 16 << 10;
const BUILT_IN_TYPES: &str =
    "Int Float Bool String Bytes Range Never Top Data List Set Map Ref Option Result Self";

/// A part of the offer's text.
#[derive(Default)]
struct Section {
    text: String,
    origins: Vec<(usize, Span)>,
}

impl Section {
    fn doc(&mut self, doc: &str) {
        doc.split(['\n', '\r'])
            .filter(|_| !doc.is_empty())
            .for_each(|line| _ = writeln!(self.text, "/// {line}"));
    }

    /// Writes the name that is declared at `origin`.
    fn name(&mut self, before: &str, name: &str, origin: Span) {
        self.text += before;
        self.origins.push((self.text.len(), origin));
        self.text += name;
    }
}

struct Maker<'p> {
    program: &'p Program,
    qualifiers: &'p Qualifiers,
    /// The names that the entry script declares as `pub` types.
    public: HashSet<Span>,
    /// What the text calls each of the script's own types.
    names: HashMap<AdtId, String>,
    taken: HashSet<String>,
    /// Those that have a name, and are still to be declared.
    pending: Vec<AdtId>,
    types: Section,
    functions: Section,
    offer: Offer,
}

pub(super) fn make(program: &Program, qualifiers: &Qualifiers) -> Offer {
    let Some(entry) = program.entry() else { return Offer::default() };
    let file = syntax::parse(&program.sources.get(entry.source).text, entry.source).file;
    let public = file.statements.iter().filter(|it| it.public).filter_map(|it| match &it.kind {
        ast::StmtKind::Struct(item) => Some(item.name.span),
        ast::StmtKind::Enum(item) => Some(item.name.span),
        ast::StmtKind::Alias(item) => Some(item.name.span),
        _ => None,
    });
    let of_library = program.adts.values().filter(|adt| adt.module.is_none()).map(|adt| &*adt.name);
    let taken = of_library.chain(program.host_types.values().map(|ty| &*ty.name));
    let mut maker = Maker {
        program,
        qualifiers,
        public: public.collect(),
        names: HashMap::default(),
        taken: taken.chain(BUILT_IN_TYPES.split(' ')).map(String::from).collect(),
        pending: Vec::new(),
        types: Section::default(),
        functions: Section::default(),
        offer: Offer { sources: program.sources.clone(), ..Offer::default() },
    };
    maker.public_types();
    for &id in entry.functions.iter().filter(|&&id| program[id].kind == FnKind::Item) {
        if let Err(why) = maker.function(id, None) {
            maker.offer.withheld.push((program[id].name.clone(), why));
        }
    }
    for &var in &entry.vars {
        let why = "it is a variable or a constant, and a link gives only functions and types";
        maker.offer.withheld.push((program[var].name.clone(), why.into()));
    }
    maker.declare_pending();
    let Maker { types, functions, offer, .. } = maker;
    let types_end = types.text.len();
    let later = functions.origins.into_iter().map(|(at, span)| (types_end + at, span));
    let origins = types.origins.into_iter().chain(later).collect();
    Offer { text: types.text + &functions.text, types_end, origins, ..offer }
}

impl Maker<'_> {
    fn is_of_entry(&self, span: Span) -> bool {
        self.program.entry().is_some_and(|entry| entry.source == span.source)
    }

    /// A name as it is written, which may be raw.
    fn written(&self, span: Span) -> &str {
        self.program.sources.text(span)
    }

    /// The script's own names come first, so that they are the ones to keep their spelling.
    fn public_types(&mut self) {
        let program = self.program;
        let mut names: Vec<(Span, Result<AdtId, _>)> =
            program.adts.iter().map(|(id, adt)| (adt.span, Ok(id))).collect();
        names.extend(program.aliases.values().map(|alias| (alias.span, Err(alias))));
        names.retain(|(span, _)| self.is_of_entry(*span));
        let mut aliases = Vec::new();
        for (span, item) in names {
            let why = match item {
                _ if !self.public.contains(&span) => "it is not `pub`",
                Ok(id) if self.is_plain(id) => {
                    self.name_of(id);
                    continue;
                }
                Err(alias)
                    if alias.generics.is_empty() && program.is_data(program[alias.written].ty) =>
                {
                    aliases.push((self.unused_name(self.written(span).into()), alias));
                    continue;
                }
                _ => "it is not plain data",
            };
            self.offer.withheld.push((self.written(span).into(), why.into()));
        }
        for (name, alias) in aliases {
            let Ok(ty) = self.type_text(program[alias.written].ty) else { continue };
            self.types.doc(&alias.doc);
            self.types.name("pub type ", &name, alias.span);
            _ = writeln!(self.types.text, " = {ty};");
        }
    }

    /// Whether the type is plain data if its arguments are.
    fn is_plain(&self, adt: AdtId) -> bool {
        let program = self.program;
        let fields = |adt: AdtId| program[adt].variants.iter().flat_map(|&it| &program[it].fields);
        let (mut todo, mut seen): (Vec<Ty>, _) =
            (fields(adt).map(|it| it.ty).collect(), HashSet::default());
        while let Some(ty) = todo.pop() {
            match &program[ty] {
                _ if program.is_data(ty) || !seen.insert(ty) => {}
                TyKind::Fn(_) | TyKind::Ref(_) | TyKind::Resource { .. } | TyKind::Top => {
                    return false;
                }
                kind => {
                    kind.each_child(|part| todo.push(part));
                    if let TyKind::Adt(adt, _) = kind {
                        todo.extend(fields(*adt).map(|field| field.ty));
                    }
                }
            }
        }
        true
    }

    fn unused_name(&mut self, mut name: String) -> String {
        while !self.taken.insert(name.clone()) {
            name.push('_');
        }
        name
    }

    fn name_of(&mut self, id: AdtId) -> String {
        let (program, adt) = (self.program, &self.program[id]);
        if let Some(link) = program.links.iter().find(|link| Some(link.module) == adt.module) {
            let mut known = self.offer.mentions.iter();
            let known = known.find(|(_, it)| std::sync::Arc::ptr_eq(it, &link.offer));
            let name = known.map(|it| it.0.clone()).unwrap_or_else(|| {
                let name: Name = self.unused_name(link.name.to_string()).into();
                self.offer.mentions.push((name.clone(), link.offer.clone()));
                name
            });
            return format!("r#{name}::{}", self.written(adt.span));
        } else if adt.module.is_none() {
            return format!("{}{}", if adt.is_json { "json::" } else { "" }, adt.name);
        } else if !self.names.contains_key(&id) {
            let name = self.unused_name(self.written(adt.span).into());
            self.names.insert(id, name);
            self.pending.push(id);
        }
        self.names[&id].clone()
    }

    fn type_text(&mut self, ty: Ty) -> Result<String, String> {
        let mut text = String::new();
        self.write_type(&mut text, ty);
        if text.len() > MAX_TYPE_BYTES {
            Err("one of its types is too large".into())
        } else {
            Ok(text)
        }
    }

    fn write_type(&mut self, out: &mut String, ty: Ty) {
        if out.len() > MAX_TYPE_BYTES {
            return;
        }
        let (program, mut parts) = (self.program, Vec::new());
        program[ty].each_child(|part| parts.push(part));
        match program[ty] {
            TyKind::Adt(id, _) => *out += &self.name_of(id),
            TyKind::Param(id) => *out += &self.parameter_name(id),
            TyKind::Tuple(_) => {}
            TyKind::Resource { view: true, .. } => _ = write!(out, "&{}", program.type_name(ty)),
            _ => *out += program.type_name(ty),
        }
        let (open, close) = match program[ty] {
            TyKind::Tuple(_) if parts.len() == 1 => ("(", ",)"),
            TyKind::Tuple(_) => ("(", ")"),
            _ if parts.is_empty() => return,
            _ => ("<", ">"),
        };
        *out += open;
        for (position, part) in parts.into_iter().enumerate() {
            *out += if position > 0 { ", " } else { "" };
            crate::stack::grow(|| self.write_type(out, part));
        }
        *out += close;
    }

    fn parameter_name(&self, id: TypeParamId) -> String {
        format!("r#{}", self.program[id].name)
    }

    fn declare_pending(&mut self) {
        let program = self.program;
        let mut methods: HashMap<&str, Vec<FnId>> = HashMap::default();
        for (id, function) in program.functions.iter().filter(|(_, it)| it.module.is_some()) {
            function.owner.iter().for_each(|owner| methods.entry(owner).or_default().push(id));
        }
        let mut next = 0;
        while let Some(&id) = self.pending.get(next) {
            next += 1;
            self.declare(id);
            let adt = &program[id];
            let is_unique = || program.adts.values().filter(|it| it.name == adt.name).count() == 1;
            for &method in methods.get(&*adt.name).into_iter().flatten() {
                if adt.generics.is_empty() && (program[method].module == adt.module || is_unique())
                {
                    _ = self.function(method, Some(id));
                }
            }
        }
    }

    fn declare(&mut self, id: AdtId) {
        let (program, adt) = (self.program, &self.program[id]);
        let mut own = std::mem::take(&mut self.types);
        own.doc(&adt.doc);
        // A private type is `pub` too, since the offer of a script that links to this one may have
        // to name it. Its private fields stay so.
        own.name(
            if adt.is_struct { "pub struct " } else { "pub enum " },
            &self.names[&id],
            adt.span,
        );
        for (position, &generic) in adt.generics.iter().enumerate() {
            own.text += if position == 0 { "<" } else { "" };
            let bound = if program.is_described(generic) { " <: Data" } else { "" };
            let end = if position + 1 == adt.generics.len() { ">" } else { ", " };
            _ = write!(own.text, "{}{bound}{end}", self.parameter_name(generic));
        }
        own.text += if adt.is_struct { "" } else { " {\n" };
        for variant in adt.variants.iter().map(|&variant| &program[variant]) {
            if !adt.is_struct {
                own.doc(&variant.doc);
                own.name("", self.written(variant.span), variant.span);
            }
            let (open, close) = match variant.shape {
                Shape::Named => (" {\n", "}"),
                Shape::Tuple => ("(", ")"),
                Shape::Unit => ("", ""),
            };
            own.text += open;
            for field in &variant.fields {
                let visibility = if adt.is_struct && field.public { "pub " } else { "" };
                // No value has a type that is too large to write, as far as the other script knows.
                let ty = self.type_text(field.ty).unwrap_or("Never".into());
                if variant.shape == Shape::Named {
                    own.doc(&field.doc);
                    own.name(visibility, self.written(field.span), field.span);
                    _ = writeln!(own.text, ": {ty},");
                } else {
                    _ = write!(own.text, "{visibility}{ty}, ");
                }
            }
            own.text += close;
            own.text += match variant.shape {
                _ if !adt.is_struct => ",\n",
                Shape::Named => "\n",
                _ => ";\n",
            };
        }
        own.text += if adt.is_struct { "" } else { "}\n" };
        self.types = own;
    }

    /// Why a function cannot be called through a link, if it cannot.
    fn hindrance(&self, id: FnId) -> Option<String> {
        let (program, function) = (self.program, &self.program[id]);
        if !function.public {
            return Some("it is not `pub`".into());
        } else if !function.generics.is_empty() {
            return Some("it is generic".into());
        } else if !program.is_data(function.result) {
            let result = program.show(function.result);
            return Some(format!(
                "its result has the type `{result}`, and only plain data can come back"
            ));
        }
        let contract = self.qualifiers.contract(program, id);
        function.params.iter().zip(&contract.params).find_map(|(param, demands)| {
            let (name, ty) = (&demands.name, program[param.var].ty);
            Some(match program[ty] {
                _ if program.is_data(ty) => return None,
                TyKind::Resource { .. } if demands.kept || param.mode == Mode::Move => {
                    format!("it keeps `{name}`, and a link only lends")
                }
                TyKind::Resource { .. } if demands.demand == Demand::Covered => {
                    format!("its `{name}` must be something that the plugin already holds")
                }
                // It would let a failure cross as if it were a result.
                TyKind::Resource { .. }
                    if param.mode == Mode::Value && program.type_name(ty) != "CanThrow" =>
                {
                    return None;
                }
                _ => format!("its `{name}` is neither plain data nor a resource of the host's"),
            })
        })
    }

    /// Offers a function, or a method of `owner`.
    fn function(&mut self, id: FnId, owner: Option<AdtId>) -> Result<(), String> {
        let (program, function) = (self.program, &self.program[id]);
        self.hindrance(id).map_or(Ok(()), Err)?;
        let key = program.link_key(id).unwrap_or_default();
        let contract = self.qualifiers.contract(program, id);
        let mut parameters = Vec::new();
        for (param, demands) in function.params.iter().zip(&contract.params) {
            let (var, lent) =
                (&program[param.var], if param.mode == Mode::Lent { "&mut " } else { "" });
            // What a qualifier permits has no name here, so the store checks it at each call.
            let is_open = demands.demand == Demand::Any
                || !demands.permitted_params.is_empty()
                || demands.permitted != Default::default();
            let is_whole = matches!(program[var.ty], TyKind::Resource { view: false, .. });
            let qualifier = if is_open && is_whole { "^any" } else { "" };
            parameters.push(match &*var.name {
                "self"
                    if owner.is_some_and(
                        |it| matches!(program[var.ty], TyKind::Adt(own, _) if own == it),
                    ) =>
                {
                    format!("{lent}self")
                }
                "self" => return Err("it is a method of another type".into()),
                "_" => format!("_: {lent}{}{qualifier}", self.type_text(var.ty)?),
                _ => {
                    let ty = self.type_text(var.ty)?;
                    format!("{}: {lent}{ty}{qualifier}", self.written(var.span))
                }
            });
        }
        let result = match function.result {
            Ty::UNIT => String::new(),
            ty => format!(" -> {}", self.type_text(ty)?),
        };
        let (name, own) = (program.sources.text(function.name_span), &mut self.functions);
        owner
            .into_iter()
            .for_each(|owner| _ = writeln!(own.text, "impl {} {{", self.names[&owner]));
        own.doc(&function.doc);
        own.name("pub fn ", name, function.name_span);
        _ = writeln!(own.text, "({}){result};", parameters.join(", "));
        own.text += if owner.is_some() { "}\n" } else { "" };

        let mut way = self.qualifiers.way(program, EntryPoint::Function(id));
        way.access.retain(|it| program[it.var].function.is_none());
        let granted = way.access.iter().map(|it| Holding {
            holder: None,
            name: program[it.var].name.clone(),
            type_text: program.show(program[it.var].ty),
            view_only: it.view_only,
        });
        let reaches = granted.chain(way.linked).collect();
        self.offer.functions.push(OfferedFunction {
            key,
            reaches,
            runs_handlers: way.runs_handlers,
        });
        Ok(())
    }
}
