//! Chooses among what is in scope: types, variables, their parts, and qualifiers that name them.

use fastrand::Rng;

use super::generate::Generator;
use super::types::{Letters, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Fixed,
    Mutable,
    /// A `&mut` parameter.
    Lent,
}

#[derive(Clone)]
pub(super) struct Variable {
    pub name: String,
    pub ty: Type,
    pub kind: Kind,
}

/// A variable, or a part of one.
#[derive(Clone)]
pub(super) struct Path {
    text: String,
    ty: Type,
    pub is_place: bool,
    pub is_whole: bool,
}

impl Path {
    pub fn may_be_owned(&self) -> bool {
        self.is_whole && !self.is_place
    }

    /// Adds this path and all the longer ones, if they end at a type that `wanted` admits.
    fn extend(self, wanted: &mut impl FnMut(&Path) -> bool, found: &mut Vec<Path>) {
        for step in self.ty.steps() {
            let text = format!("{}{}{}", step.before, self.text, step.after);
            let is_place = self.is_place || step.is_shared;
            Path { text, ty: step.ty, is_place, is_whole: false }.extend(wanted, found);
        }
        if wanted(&self) {
            found.push(self);
        }
    }
}

impl Variable {
    fn path(&self) -> Path {
        let text =
            if self.kind == Kind::Lent { format!("(*{})", self.name) } else { self.name.clone() };
        Path { text, ty: self.ty.clone(), is_place: self.kind != Kind::Fixed, is_whole: true }
    }

    pub fn digest(&self) -> String {
        self.ty.digest(&self.path().text)
    }
}

/// A few types, with all their parts. A type occurs once for each time that it was drawn.
pub(super) fn palette(rng: &mut Rng) -> Vec<Type> {
    const THEMES: [&[&str]; 8] = [
        &["Ref<Int>"],
        &["Ref<Int>", "Ref<Int>", "Holder"],
        &["Ref<Int>", "Ref<Int>", "Top"],
        &["Ref<Int>", "Act", "Bus"],
        &["Gauge", "Gauge", "View", "Act"],
        &["Gauge", "Ref<Int>", "View"],
        &["Int", "String", "Point", "Shape", "Ref<Point>"],
        &["Int", "String", "Float", "Set", "Bool"],
    ];
    const SHAPES: [&str; 12] = [
        "Ref<A>",
        "Ref<A>",
        "List<A>",
        "List<A>",
        "Get<A>",
        "Option<A>",
        "Pair<A,B>",
        "Map<A>",
        "Wrap<A>",
        "Stack<A>",
        "Put<A>",
        "Fn<A,B>",
    ];
    let mut types: Vec<Type> =
        THEMES[rng.usize(..THEMES.len())].iter().map(|it| Type::parse(it)).collect();
    for _ in 0..rng.u32(1..=4) {
        let shape = Type::parse(SHAPES[rng.usize(..SHAPES.len())]);
        let made = shape.fill(&mut Letters::new(), &mut |_| rng.choice(&types).cloned());
        types.extend(made);
    }
    types.push(Type::parse("Int"));
    types
}

impl Generator {
    /// The pattern as a type, with types of the palette for the letters that are still free.
    pub(super) fn resolve(&mut self, pattern: &Type, letters: &mut Letters) -> Option<Type> {
        pattern.fill(letters, &mut |letter| self.in_palette(letter, &mut Letters::new()))
    }

    pub(super) fn in_palette(&mut self, pattern: &Type, letters: &mut Letters) -> Option<Type> {
        let mut fitting = self.palette.clone();
        fitting.retain(|ty| pattern.matches(ty, &mut letters.clone()));
        self.pick(&fitting).filter(|ty| pattern.matches(ty, letters)).cloned()
    }

    pub(super) fn path(
        &mut self,
        pattern: &Type,
        letters: &mut Letters,
        admits: fn(&Path) -> bool,
    ) -> Option<String> {
        let mut found = Vec::new();
        let mut wanted =
            |path: &Path| admits(path) && pattern.matches(&path.ty, &mut letters.clone());
        self.variables.iter().for_each(|variable| variable.path().extend(&mut wanted, &mut found));
        self.pick_recent(&found)
            .filter(|path| pattern.matches(&path.ty, letters))
            .map(|it| it.text.clone())
    }

    /// A qualifier to write after a type, which is most often none.
    pub(super) fn qualifier(&mut self, for_parameter: bool) -> String {
        const ANYWHERE: [&str; 10] =
            ["", "", "", "", "", "^fresh", "^{fresh, @}", "^@", "^{@, @}", "^{}"];
        const PARAMETERS: [&str; 10] =
            ["", "", "", "", "^fresh", "^fresh", "^any", "^{any, @}", "^*@", "^{*@, *@}"];
        let forms = if for_parameter && self.rng.bool() { &PARAMETERS } else { &ANYWHERE };
        let form = forms[self.rng.usize(..forms.len())];
        let mut names = self.variables.clone();
        names.retain(|it| !it.ty.is_data() && (it.kind != Kind::Fixed || !form.contains('*')));
        let mut text = form.to_owned();
        while text.contains('@') {
            let Some(variable) = self.pick_recent(&names) else { return String::new() };
            text = text.replacen('@', &variable.name, 1);
        }
        text
    }
}
