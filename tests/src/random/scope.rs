//! Chooses among what is in scope: types, variables, their parts, and qualifiers that name them.

use fastrand::Rng;

use super::generate::Generator;
use super::tree::{Name, Node, Piece};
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
    pub name: Name,
    pub ty: Type,
    pub kind: Kind,
}

/// A variable, or a part of one.
#[derive(Clone)]
pub(super) struct Path {
    before: String,
    root: Name,
    after: String,
    ty: Type,
    pub is_place: bool,
    pub is_whole: bool,
}

impl Path {
    pub fn may_be_owned(&self) -> bool {
        self.is_whole && !self.is_place
    }

    fn node(&self) -> Node {
        let (before, after) = (self.before.clone(), self.after.clone());
        Node {
            pieces: vec![Piece::Text(before), Piece::Use(self.root), Piece::Text(after)],
            simplest: None,
        }
    }

    /// Adds this path and all the longer ones, if they end at a type that `wanted` admits.
    fn extend(self, wanted: &mut impl FnMut(&Path) -> bool, found: &mut Vec<Path>) {
        for step in self.ty.steps() {
            let (before, after) =
                (format!("{}{}", step.before, self.before), self.after.clone() + step.after);
            let is_place = self.is_place || step.is_shared;
            Path { before, root: self.root, after, ty: step.ty, is_place, is_whole: false }
                .extend(wanted, found);
        }
        if wanted(&self) {
            found.push(self);
        }
    }
}

impl Variable {
    fn path(&self) -> Path {
        let (before, after) = if self.kind == Kind::Lent { ("(*", ")") } else { ("", "") };
        let (ty, is_place) = (self.ty.clone(), self.kind != Kind::Fixed);
        Path {
            before: before.into(),
            root: self.name,
            after: after.into(),
            ty,
            is_place,
            is_whole: true,
        }
    }

    pub fn digest(&self) -> Node {
        let mut node = Node::default();
        for (position, text) in self.ty.digest("@").split('@').enumerate() {
            if position > 0 {
                node.child(self.path().node());
            }
            node.text(text);
        }
        node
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
    ) -> Option<Node> {
        let mut found = Vec::new();
        let mut wanted =
            |path: &Path| admits(path) && pattern.matches(&path.ty, &mut letters.clone());
        self.variables.iter().for_each(|variable| variable.path().extend(&mut wanted, &mut found));
        self.pick_recent(&found).filter(|path| pattern.matches(&path.ty, letters)).map(Path::node)
    }

    /// A qualifier to write after a type, which is most often none.
    pub(super) fn qualifier(&mut self, for_parameter: bool) -> Node {
        const ANYWHERE: [&str; 10] =
            ["", "", "", "", "", "^fresh", "^{fresh, @}", "^@", "^{@, @}", "^{}"];
        const PARAMETERS: [&str; 10] =
            ["", "", "", "", "^fresh", "^fresh", "^any", "^{any, @}", "^*@", "^{*@, *@}"];
        let forms = if for_parameter && self.rng.bool() { &PARAMETERS } else { &ANYWHERE };
        let form = forms[self.rng.usize(..forms.len())];
        let mut names = self.variables.clone();
        names.retain(|it| !it.ty.is_data() && (it.kind != Kind::Fixed || !form.contains('*')));
        let mut node = Node::default();
        for (position, text) in form.split('@').enumerate() {
            if position > 0 {
                let Some(variable) = self.pick_recent(&names) else { return Node::default() };
                node.pieces.push(Piece::Use(variable.name));
            }
            node.text(text);
        }
        node
    }
}
