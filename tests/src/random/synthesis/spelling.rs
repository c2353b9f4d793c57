//! Writes types, with random qualifiers that name what is in scope.

use super::types::{Head, Mode, Name, Type};
use super::{Kind, Writer};

/// Where a type stands, which decides the qualifiers that it may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Position {
    Parameter,
    /// A result, a `let` or a type argument.
    Value,
    /// Inside another type, or in a field.
    Part,
}

impl Writer {
    pub fn spell(&mut self, ty: &Type, position: Position) -> String {
        let parts = |this: &mut Self| {
            let parts: Vec<_> = ty.args.iter().map(|it| this.spell(it, Position::Part)).collect();
            parts.join(", ")
        };
        let text = match &ty.head {
            Head::Int => "Int".into(),
            Head::Top => "Top".into(),
            Head::Gauge => "Gauge".into(),
            Head::Other { text, .. } | Head::Param(text) => text.to_string(),
            Head::Adt(name) if ty.args.is_empty() => name.to_string(),
            Head::Adt(name) => format!("{name}<{}>", parts(self)),
            Head::Ref => format!("Ref<{}>", parts(self)),
            Head::List => format!("List<{}>", parts(self)),
            Head::Map => format!("Map<String, {}>", parts(self)),
            Head::Option => format!("Option<{}>", parts(self)),
            Head::Tuple => format!("({})", parts(self)),
            Head::Fn { modes, .. } => self.nested(|this| this.spell_function(modes, &ty.args)),
        };
        let rate = match (&ty.head, position) {
            (Head::Param(_), _) => self.mix.requalified,
            (_, Position::Part) => self.mix.qualifiers / 2,
            _ => self.mix.qualifiers,
        };
        if ty.is_data() || !self.chance(rate) { text } else { text + &self.qualifier(position) }
    }

    fn spell_function(&mut self, modes: &[Mode], types: &[Type]) -> String {
        let params = modes.iter().zip(types).map(|(&mode, ty)| {
            let name = self.new_name();
            self.parameter(&name, mode, ty)
        });
        let params = params.collect::<Vec<_>>().join(", ");
        format!("(fn({params}) -> {})", self.spell(&types[modes.len()], Position::Value))
    }

    /// Declares a parameter.
    pub(super) fn parameter(&mut self, name: &Name, mode: Mode, ty: &Type) -> String {
        let text = match mode {
            Mode::Value => format!("{name}: {}", self.spell(ty, Position::Parameter)),
            Mode::Move => format!("move {name}: {}", self.spell(ty, Position::Parameter)),
            Mode::Lent => format!("{name}: &mut {}", self.spell(ty, Position::Part)),
        };
        self.declare(name, ty, if mode == Mode::Lent { Kind::Lent } else { Kind::Fixed });
        text
    }

    pub(super) fn mode(&mut self) -> Mode {
        match (self.chance(self.mix.lent), self.chance(self.mix.moves)) {
            (true, _) => Mode::Lent,
            (_, true) => Mode::Move,
            _ => Mode::Value,
        }
    }

    pub(super) fn qualifier(&mut self, position: Position) -> String {
        let forms: &[&str] = match position {
            Position::Parameter => {
                &["fresh", "fresh", "fresh", "@", "@", "@", "", "any", "fresh, @", "@, @", "*"]
            }
            Position::Value => &["fresh", "fresh", "@", "@", "fresh, @", "fresh, @", "@, @", ""],
            Position::Part => &["@", "@", "@", "@", "@, @", ""],
        };
        let form = forms[self.rng.usize(..forms.len())];
        let members = form.split(", ").filter_map(|member| match member {
            "@" => self.name_in_qualifier(),
            "*" => self.place_in_qualifier(),
            mark => Some(mark.into()),
        });
        format!("^{{{}}}", members.collect::<Vec<_>>().join(", "))
    }

    fn name_in_qualifier(&mut self) -> Option<String> {
        if self.upcoming.is_some() && self.chance(10) {
            return self.upcoming.as_ref().map(Name::to_string);
        }
        let variables = self.variables.iter().filter(|it| match it.kind {
            Kind::Fixed => !it.ty.is_data(),
            Kind::Function => false,
            Kind::Mutable | Kind::Lent => true,
        });
        let names = self.generics.iter().map(|it| &it.name).chain(variables.map(|it| &it.name));
        let names: Vec<Name> = names.cloned().collect();
        Some(names[self.recent(names.len())?].to_string())
    }

    fn place_in_qualifier(&mut self) -> Option<String> {
        let places =
            self.variables.iter().filter(|it| matches!(it.kind, Kind::Mutable | Kind::Lent));
        self.rng.choice(places.collect::<Vec<_>>()).map(|place| format!("*{}", place.name))
    }
}
