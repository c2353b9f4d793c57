//! Declares random functions and methods, and calls them.

use super::generate::{Context, Generator};
use super::scope::{Kind, Path, Variable};
use super::types::{Letters, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Value,
    Lent,
    Move,
}

#[derive(Clone)]
pub(super) struct Signature {
    name: String,
    /// A type parameter is the letter `A` here.
    params: Vec<(Mode, Type)>,
    result: Type,
    is_generic: bool,
    /// Its first parameter is the receiver.
    is_method: bool,
    /// The name of one more parameter, which counts down the calls that it makes of itself.
    countdown: Option<String>,
}

impl Generator {
    /// A function, and then some calls of it.
    pub(super) fn function(&mut self, depth: u32) -> String {
        let (may_be_method, palette) = (self.context.at_top_level, self.palette.clone());
        let (mut text, signature) = self.nested(|this| this.declaration(may_be_method, depth));
        self.palette = palette;
        self.functions.push(signature.clone());
        for _ in 0..self.rng.u32(1..=3) {
            let mut letters = Letters::new();
            let Some(call) = self.call_of(&signature, &mut letters, "1", 1) else { continue };
            let Some(ty) = self.resolve(&signature.result, &mut letters) else { continue };
            let name = self.new_name();
            text += &format!("let {name} = {call};\n");
            self.variables.push(Variable { name, ty, kind: Kind::Fixed });
        }
        text
    }

    fn declaration(&mut self, may_be_method: bool, depth: u32) -> (String, Signature) {
        let (name, first) = (self.new_name(), self.new_name());
        let generic = self.chance(20).then(|| Type::new(&first.replace('v', "G"), []));
        let owners = ["Holder", "Bus", "Point"].map(Type::parse);
        let owner = self.palette.iter().find(|ty| owners.contains(ty)).cloned();
        let owner = owner.filter(|_| may_be_method && generic.is_none() && self.chance(50));
        let mut text = match &owner {
            Some(owner) => format!("impl {} {{ fn {name}", owner.head),
            None => format!("fn {name}"),
        };
        if let Some(generic) = &generic {
            let bound = if self.chance(25) { " <: Top^fresh" } else { "" };
            text += &format!("<{}{bound}>", generic.head);
            let shape = *self.pick(&["List", "Ref", "Get", "Option", "Put"]).unwrap_or(&"List");
            self.palette.extend([
                generic.clone(),
                generic.clone(),
                Type::new(shape, [generic.clone()]),
            ]);
        }
        text += "(";
        let mut params = Vec::new();
        if let Some(generic) = &generic {
            text += &format!("{first}: {}, ", generic.head);
            self.variables.push(Variable { name: first, ty: generic.clone(), kind: Kind::Fixed });
            params.push((Mode::Value, generic.clone()));
        } else if let Some(owner) = &owner {
            let is_lent = self.rng.bool();
            text += if is_lent { "&mut self, " } else { "self, " };
            let kind = if is_lent { Kind::Lent } else { Kind::Fixed };
            self.variables.push(Variable { name: "self".into(), ty: owner.clone(), kind });
            params.push((if is_lent { Mode::Lent } else { Mode::Value }, owner.clone()));
        }
        params.extend((0..self.rng.u32(0..=3)).map(|_| self.parameter(&mut text)));
        let countdown = self.chance(20).then(|| self.new_name());
        let result = self.any_type();
        text += &countdown.as_ref().map_or(") -> ".into(), |name| format!("{name}: Int) -> "));
        if countdown.is_none() && self.chance(50) {
            text += "_";
        } else {
            text += &result.spell(&mut String::new);
            text += &self.qualifier(false);
        }
        let open =
            |ty: &Type| generic.as_ref().map_or(ty.clone(), |it| ty.replace(it, &Type::parse("A")));
        let params = params.iter().map(|(mode, ty)| (*mode, open(ty))).collect();
        let (is_generic, is_method) = (generic.is_some(), owner.is_some());
        let signature =
            Signature { name, params, result: open(&result), is_generic, is_method, countdown };
        self.context = Context { result: Some(result.clone()), ..Context::default() };
        let letters = Letters::from_iter(generic.map(|generic| ("A".into(), generic)));
        text += &self.body(&signature, letters, &result, depth);
        text += if is_method { " }\n" } else { "\n" };
        (text, signature)
    }

    fn any_type(&mut self) -> Type {
        self.palette[self.rng.usize(..self.palette.len())].clone()
    }

    fn parameter(&mut self, text: &mut String) -> (Mode, Type) {
        let (name, ty) = (self.new_name(), self.any_type());
        let (mode, kind, before, after) = match self.rng.u32(0..14) {
            0..4 => (Mode::Lent, Kind::Lent, "", ": &mut "),
            4..6 if !ty.is_data() => (Mode::Move, Kind::Fixed, "move ", ": "),
            6 => (Mode::Value, Kind::Mutable, "mut ", ": "),
            _ => (Mode::Value, Kind::Fixed, "", ": "),
        };
        let qualifies_parts = self.chance(15);
        let spelt =
            ty.spell(&mut || if qualifies_parts { self.qualifier(false) } else { String::new() });
        let qualifier = if mode == Mode::Lent { String::new() } else { self.qualifier(true) };
        *text += &format!("{before}{name}{after}{spelt}{qualifier}, ");
        self.variables.push(Variable { name, ty: ty.clone(), kind });
        (mode, ty)
    }

    fn body(
        &mut self,
        signature: &Signature,
        mut letters: Letters,
        result: &Type,
        depth: u32,
    ) -> String {
        let mut text = format!(" {{{}", self.block(depth));
        if let Some(countdown) = &signature.countdown
            && let Some(call) =
                self.call_of(signature, &mut letters, &format!("{countdown} - 1"), 1)
        {
            let keyword = if self.rng.bool() { "return " } else { "" };
            text += &format!("if {countdown} > 0 {{ {keyword}{call}; }};\n");
        }
        text + &self.expression(result, depth) + "\n}"
    }

    /// A call of any function in scope whose result fits the pattern.
    pub(super) fn call(
        &mut self,
        pattern: &Type,
        letters: &mut Letters,
        depth: u32,
    ) -> Option<String> {
        let known = pattern.fill(&mut letters.clone(), &mut |_| None);
        let mut functions = self.functions.clone();
        functions.retain(|it| {
            known.as_ref().is_none_or(|ty| it.result.matches(ty, &mut Letters::new()))
        });
        let (function, mut own) = (self.pick_recent(&functions)?, Letters::new());
        known.iter().for_each(|ty| _ = function.result.matches(ty, &mut own));
        let call = self.call_of(function, &mut own, "1", depth)?;
        pattern.matches(&self.resolve(&function.result, &mut own)?, letters).then_some(call)
    }

    fn call_of(
        &mut self,
        function: &Signature,
        letters: &mut Letters,
        countdown: &str,
        depth: u32,
    ) -> Option<String> {
        let mut args = Vec::new();
        for (mode, ty) in &function.params {
            let ty = self.resolve(ty, letters)?;
            let owned = (*mode == Mode::Move).then(|| self.path(&ty, letters, Path::may_be_owned));
            args.push(if *mode == Mode::Lent {
                let prefix = if function.is_method && args.is_empty() { "" } else { "&mut " };
                format!("{prefix}{}", self.path(&ty, letters, |path| path.is_place)?)
            } else {
                owned.flatten().unwrap_or_else(|| self.expression(&ty, depth))
            });
        }
        let detours = ["same(@)", "[@][0]", "constant(@)()", "(*Ref(@))"];
        let name = &function.name;
        let callee = if function.is_method {
            format!("{}.{name}", args.remove(0))
        } else if !function.is_generic && self.chance(25) {
            self.pick(&detours)?.replace('@', name)
        } else {
            name.clone()
        };
        args.extend(function.countdown.as_ref().map(|_| countdown.to_owned()));
        Some(format!("{callee}({})", args.join(", ")))
    }
}
