//! Declares random functions and methods, and calls them.

use super::generate::{Context, Generator, statement};
use super::scope::{Kind, Path, Variable};
use super::tree::{Name, Node, Piece};
use super::types::{Letters, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Value,
    Lent,
    Move,
}

#[derive(Clone)]
pub(super) struct Signature {
    name: Name,
    /// A type parameter is the letter `A` here.
    params: Vec<(Mode, Type)>,
    result: Type,
    is_generic: bool,
    /// Its first parameter is the receiver.
    is_method: bool,
    /// The name of one more parameter, which counts down the calls that it makes of itself.
    countdown: Option<Name>,
}

impl Generator {
    /// A function, and then some calls of it.
    pub(super) fn function(&mut self, depth: u32) -> Node {
        let (may_be_method, palette) = (self.context.at_top_level, self.palette.clone());
        let (mut node, signature) = self.nested(|this| this.declaration(may_be_method, depth));
        self.palette = palette;
        self.functions.push(signature.clone());
        for _ in 0..self.rng.u32(1..=3) {
            let mut letters = Letters::new();
            let Some(call) = self.call_of(&signature, &mut letters, "1", 1) else { continue };
            let Some(ty) = self.resolve(&signature.result, &mut letters) else { continue };
            let (name, mut binding) = (self.new_name(), Node::default());
            binding.text("let ");
            binding.pieces.extend([
                Piece::Declare(name),
                Piece::Text(" = ".into()),
                Piece::Child(call),
            ]);
            binding.text(";");
            node.child(statement(binding));
            self.variables.push(Variable { name, ty, kind: Kind::Fixed });
        }
        node
    }

    fn declaration(&mut self, may_be_method: bool, depth: u32) -> (Node, Signature) {
        let (name, first) = (self.new_name(), self.new_name());
        let generic = self.chance(20).then(|| Type::new(&format!("G{}", first.0), []));
        let owners = ["Holder", "Bus", "Point"].map(Type::parse);
        let owner = self.palette.iter().find(|ty| owners.contains(ty)).cloned();
        let owner = owner.filter(|_| may_be_method && generic.is_none() && self.chance(50));
        let mut node = Node::default();
        node.text(
            owner.as_ref().map_or("fn ".into(), |owner| format!("impl {} {{ fn ", owner.head)),
        );
        node.pieces.push(Piece::Declare(name));
        if let Some(generic) = &generic {
            let bound = if self.chance(25) { " <: Top^fresh" } else { "" };
            node.text(format!("<{}{bound}>", generic.head));
            let shape = *self.pick(&["List", "Ref", "Get", "Option", "Put"]).unwrap_or(&"List");
            self.palette.extend([
                generic.clone(),
                generic.clone(),
                Type::new(shape, [generic.clone()]),
            ]);
        }
        node.text("(");
        let mut params = Vec::new();
        if let Some(generic) = &generic {
            node.pieces.push(Piece::Declare(first));
            node.text(format!(": {}, ", generic.head));
            self.variables.push(Variable { name: first, ty: generic.clone(), kind: Kind::Fixed });
            params.push((Mode::Value, generic.clone()));
        } else if let Some(owner) = &owner {
            let is_lent = self.rng.bool();
            node.text(if is_lent { "&mut " } else { "" });
            node.pieces.extend([Piece::Declare(Name::SELF), Piece::Text(", ".into())]);
            let kind = if is_lent { Kind::Lent } else { Kind::Fixed };
            self.variables.push(Variable { name: Name::SELF, ty: owner.clone(), kind });
            params.push((if is_lent { Mode::Lent } else { Mode::Value }, owner.clone()));
        }
        params.extend((0..self.rng.u32(0..=3)).map(|_| self.parameter(&mut node)));
        let countdown = self.chance(20).then(|| self.new_name());
        let result = self.any_type();
        node.text(countdown.map_or(") -> ".into(), |name| format!("{name}: Int) -> ")));
        if countdown.is_none() && self.chance(50) {
            node.text("_");
        } else {
            node.text(result.spell(&mut String::new));
            node.child(self.qualifier(false));
        }
        let open =
            |ty: &Type| generic.as_ref().map_or(ty.clone(), |it| ty.replace(it, &Type::parse("A")));
        let params = params.iter().map(|(mode, ty)| (*mode, open(ty))).collect();
        let (is_generic, is_method) = (generic.is_some(), owner.is_some());
        let signature =
            Signature { name, params, result: open(&result), is_generic, is_method, countdown };
        self.context = Context { result: Some(result.clone()), ..Context::default() };
        let letters = Letters::from_iter(generic.map(|generic| ("A".into(), generic)));
        node.child(self.body(&signature, letters, &result, depth));
        node.text(if is_method { " }\n" } else { "\n" });
        (node, signature)
    }

    fn any_type(&mut self) -> Type {
        self.palette[self.rng.usize(..self.palette.len())].clone()
    }

    fn parameter(&mut self, node: &mut Node) -> (Mode, Type) {
        let (name, ty) = (self.new_name(), self.any_type());
        let (mode, kind, before, after) = match self.rng.u32(0..14) {
            0..4 => (Mode::Lent, Kind::Lent, "", ": &mut "),
            4..6 if !ty.is_data() => (Mode::Move, Kind::Fixed, "move ", ": "),
            6 => (Mode::Value, Kind::Mutable, "mut ", ": "),
            _ => (Mode::Value, Kind::Fixed, "", ": "),
        };
        node.text(before);
        node.pieces.push(Piece::Declare(name));
        node.text(after);
        let qualifies_parts = self.chance(15);
        let spelt = ty.spell(&mut || if qualifies_parts { "@" } else { "" }.into());
        for (position, text) in spelt.split('@').enumerate() {
            if position > 0 {
                node.child(self.qualifier(false));
            }
            node.text(text);
        }
        if mode != Mode::Lent {
            node.child(self.qualifier(true));
        }
        node.text(", ");
        self.variables.push(Variable { name, ty: ty.clone(), kind });
        (mode, ty)
    }

    fn body(
        &mut self,
        signature: &Signature,
        mut letters: Letters,
        result: &Type,
        depth: u32,
    ) -> Node {
        let mut node = Node::default();
        node.text(" {");
        node.child(self.block(depth));
        for _ in 0..signature.params.len() {
            node.child(self.separation().map(statement).unwrap_or_default());
        }
        if let Some(countdown) = signature.countdown
            && let Some(call) =
                self.call_of(signature, &mut letters, &format!("{countdown} - 1"), 1)
        {
            let mut recursion = Node::default();
            recursion.text(format!(
                "if {countdown} > 0 {{ {}",
                if self.rng.bool() { "return " } else { "" }
            ));
            recursion.child(call);
            recursion.text("; }");
            node.child(statement(recursion));
        }
        node.child(self.expression(result, depth));
        node.text("\n}");
        node
    }

    /// A call of any function in scope whose result fits the pattern.
    pub(super) fn call(
        &mut self,
        pattern: &Type,
        letters: &mut Letters,
        depth: u32,
    ) -> Option<Node> {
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
    ) -> Option<Node> {
        let mut args = Vec::new();
        for (mode, ty) in &function.params {
            let ty = self.resolve(ty, letters)?;
            let owned = (*mode == Mode::Move).then(|| self.path(&ty, letters, Path::may_be_owned));
            let mut arg = Node::default();
            if *mode == Mode::Lent {
                arg.text(if function.is_method && args.is_empty() { "" } else { "&mut " });
                arg.child(self.path(&ty, letters, |path| path.is_place)?);
            } else {
                arg.child(owned.flatten().unwrap_or_else(|| self.expression(&ty, depth)));
            }
            args.push(arg);
        }
        let mut node = Node::default();
        let detours = [("same(", ")"), ("[", "][0]"), ("constant(", ")()"), ("(*Ref(", "))")];
        let (before, after) = if function.is_method {
            node.child(args.remove(0));
            (".", "")
        } else if !function.is_generic && self.chance(25) {
            *self.pick(&detours)?
        } else {
            ("", "")
        };
        node.text(before);
        node.pieces.push(Piece::Use(function.name));
        node.text(format!("{after}("));
        for arg in args {
            node.child(arg);
            node.text(", ");
        }
        node.text(format!("{})", function.countdown.map_or("", |_| countdown)));
        Some(node)
    }
}
