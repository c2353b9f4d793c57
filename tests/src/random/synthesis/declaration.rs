//! Declares a whole program: structs and functions over random types, some state, and calls.

use fastrand::Rng;

use super::spelling::Position;
use super::types::{Adt, Generic, Head, Mode, Name, Type, Variant};
use super::{Kind, Writer};
use crate::case::Case;

/// How deep expressions nest in the body of a declared function.
const DEPTH: u32 = 2;

/// The program for this seed.
pub fn generate(seed: u64) -> Case {
    let mut writer = Writer::new(Rng::with_seed(seed), "v");
    let (mut entry, mut modules) = (String::new(), Vec::new());
    writer.choose_palette();
    if writer.chance(10) {
        let module = writer.adts("pub ") + &writer.state() + &writer.function("pub ", false).0;
        writer.variables.retain(|it| it.kind == Kind::Function);
        let names = writer.adts.iter().map(|it| &it.name);
        for name in names.chain(writer.variables.iter().map(|it| &it.name)) {
            entry += &format!("use lib::{name};\n");
        }
        modules.push(("lib.loz".to_owned(), module));
    } else {
        entry += &writer.adts("");
    }
    if writer.chance(20) {
        entry += "needs left: Gauge;\n";
        writer.declare(&"left".into(), &Head::Gauge.into(), Kind::Fixed);
        writer.palette.push(Head::Gauge.into());
    }
    let is_in_main = writer.chance(20);
    let code = writer.code(!is_in_main);
    entry += &if is_in_main { format!("fn main() {{\n{code}}}\n") } else { code };
    Case::of_files(entry, modules)
}

impl Writer {
    fn choose_palette(&mut self) {
        let thunk = Type::function(Vec::new(), Vec::new(), Type::unit());
        for ty in [Head::Top.into(), thunk, Head::Int.into()] {
            if self.chance(30) {
                self.palette.insert(0, ty);
            }
        }
    }

    fn code(&mut self, is_top_level: bool) -> String {
        let mut text = self.state();
        for _ in 0..1 + self.rng.u32(0..3) / 2 {
            self.upcoming = is_top_level.then(|| self.new_name());
            let (declaration, function) = self.function("", is_top_level);
            text += &declaration;
            for _ in 0..self.rng.u32(1..=3) {
                let call = function.as_ref().and_then(|(name, ty)| {
                    (0..3).find_map(|_| self.call(name, ty, ty.unbound(), DEPTH))
                });
                text += &call.map(|call| self.bind(call)).unwrap_or_default();
            }
            self.upcoming = None;
            for _ in 0..self.rng.u32(0..=2) {
                text += &self.statement(1);
            }
        }
        text
    }

    /// Variables for the rest to share, and to store things in.
    fn state(&mut self) -> String {
        let mut text = String::new();
        for _ in 0..self.rng.u32(1..=2) {
            let value = self.any_value(1);
            self.palette.push(value.ty.clone());
            text += &self.bind(value);
        }
        text
    }

    /// Brings new generics into scope and into the palette, and gives their declarations.
    fn declare_generics(&mut self, may_have_bounds: bool) -> Vec<String> {
        let count = if self.chance(self.mix.generics) {
            1 + u32::from(self.chance(self.mix.bounds.max(20)))
        } else {
            0
        };
        let first = self.generics.len();
        let declare = |_| {
            let name: Name = self.new_name().to_uppercase().into();
            let bound = match may_have_bounds && self.chance(self.mix.bounds) {
                true => self.type_about(first, 1),
                false => Head::Top.into(),
            };
            let text = match may_have_bounds && (bound.head != Head::Top || self.chance(25)) {
                true => format!("{name} <: {}", self.spell(&bound, Position::Parameter)),
                false => name.to_string(),
            };
            self.palette.extend([(); 2].map(|()| Head::Param(name.clone()).into()));
            self.generics.push(Generic { name, bound });
            text
        };
        (0..count).map(declare).collect()
    }

    /// A random type, which most often mentions one of the generics from this position on.
    pub(super) fn type_about(&mut self, first_generic: usize, depth: u32) -> Type {
        loop {
            let (ty, generics) = (self.random_type(depth), &self.generics[first_generic..]);
            if generics.is_empty()
                || generics.iter().any(|it| ty.mentions(&it.name))
                || self.chance(40)
            {
                return ty;
            }
        }
    }

    fn adts(&mut self, visibility: &str) -> String {
        let count = [0, 0, 0, 1, 1, 2][self.rng.usize(..6)];
        (0..count).map(|_| self.declare_adt(visibility)).collect()
    }

    fn declare_adt(&mut self, visibility: &str) -> String {
        let (name, is_struct) = (self.new_name().replace('v', "S"), self.chance(85));
        let (adt, text) = self.nested(|this| {
            let generics = this.declare_generics(false);
            let (mut variants, mut bodies) = (Vec::new(), Vec::new());
            for index in 0..if is_struct { 1 } else { 2 } {
                let fields = (0..this.rng.u32(1..=2)).map(|at| {
                    let name = if is_struct { format!("f{at}") } else { at.to_string() };
                    (Name::from(name), this.type_about(0, 2))
                });
                let fields: Vec<_> = fields.collect();
                let spelt = fields.iter().map(|(name, ty)| match this.spell(ty, Position::Part) {
                    ty if is_struct => format!("{visibility}{name}: {ty}"),
                    ty => ty,
                });
                let spelt = spelt.collect::<Vec<_>>().join(", ");
                bodies.push(if is_struct { spelt } else { format!("V{index}({spelt})") });
                let path = if is_struct { name.clone() } else { format!("{name}::V{index}") };
                variants.push(Variant { path: path.into(), fields });
            }
            let keyword = if is_struct { "struct" } else { "enum" };
            let (head, body) = (angled(&generics), bodies.join(", "));
            let text = format!("{visibility}{keyword} {name}{head} {{ {body} }}\n");
            let generics = generics.into_iter().map(Name::from).collect();
            (Adt { name: name.as_str().into(), generics, is_struct, variants }, text)
        });
        let instance = adt.generics.iter().map(|_| self.random_type(0)).collect::<Vec<_>>();
        self.palette.push(Type::new(Head::Adt(adt.name.clone()), instance));
        self.adts.push(adt);
        text
    }

    /// Declares a function or a method, and gives its path and its type too if it has a body.
    fn function(
        &mut self,
        visibility: &str,
        may_be_method: bool,
    ) -> (String, Option<(Name, Type)>) {
        let name = self.new_name();
        let owner =
            self.adts.iter().find(|adt| adt.generics.is_empty()).map(|adt| adt.name.clone());
        let owner = owner.filter(|_| may_be_method && self.chance(30));
        let declared = (0..4).find_map(|_| self.nested(|this| this.signature_and_body(&owner)));
        let Some((rest, ty)) = declared else { return (String::new(), None) };
        let (text, path) = match owner {
            Some(owner) => {
                (format!("impl {owner} {{ fn {name}{rest} }}\n"), format!("{owner}::{name}").into())
            }
            None => (format!("{visibility}fn {name}{rest}\n"), name),
        };
        self.declare(&path, &ty, Kind::Function);
        (text, Some((path, ty)))
    }

    fn signature_and_body(&mut self, owner: &Option<Name>) -> Option<(String, Type)> {
        self.first_local = self.variables.len();
        let first_generic = self.generics.len();
        let generics = angled(&self.declare_generics(true));
        let (mut params, mut declared) = (Vec::new(), Vec::new());
        if let Some(owner) = owner {
            let (is_lent, ty) = (self.rng.bool(), Type::from(Head::Adt(owner.clone())));
            self.declare(&"self".into(), &ty, if is_lent { Kind::Lent } else { Kind::Fixed });
            declared.push(if is_lent { "&mut self" } else { "self" }.to_owned());
            params.push((if is_lent { Mode::Lent } else { Mode::Value }, ty));
        }
        let depth = self.rng.u32(0..=2);
        // A result that is chosen first gets parameters that can supply it.
        let wanted = self.chance(35).then(|| self.type_about(first_generic, depth));
        self.palette.extend(wanted.iter().chain(&wanted).cloned());
        for _ in 0..[0, 1, 1, 1, 2, 2, 2, 3][self.rng.usize(..8)] {
            let depth = [0, 1, 1, 1, 2][self.rng.usize(..5)];
            let (name, mode, ty) =
                (self.new_name(), self.mode(), self.type_about(first_generic, depth));
            declared.push(self.parameter(&name, mode, &ty));
            self.palette
                .extend(ty.args.last().filter(|it| !it.is_data() && it.is_small()).cloned());
            params.push((mode, ty));
        }
        let (body, result) = self.nested(|this| this.body(wanted.as_ref(), DEPTH))?;
        let is_written = self.chance(if wanted.is_some() { 80 } else { 25 });
        let written = if is_written { self.spell(&result, Position::Value) } else { "_".into() };
        let text = format!("{generics}({}) -> {written} {body}", declared.join(", "));
        Some((text, Type::function(self.generics[first_generic..].to_vec(), params, result)))
    }
}

fn angled(generics: &[String]) -> String {
    if generics.is_empty() { String::new() } else { format!("<{}>", generics.join(", ")) }
}
