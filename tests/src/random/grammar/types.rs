//! The types of random programs, and what the generator knows of each.

use std::collections::BTreeMap;

/// A constructor with its arguments, as `rules.txt` writes it. `Get`, `Put`, `Fn` and `Act` are
/// function types, and `G7` is the type parameter of the function whose first parameter is `v7`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Type {
    pub head: String,
    pub args: Vec<Type>,
}

/// What the letters of one template stand for.
pub type Letters = BTreeMap<String, Type>;

/// One step from a value to a part of it.
pub struct Step {
    pub before: &'static str,
    pub after: &'static str,
    pub ty: Type,
    /// It goes through a `Ref`, so it leads to a place wherever it starts.
    pub is_shared: bool,
}

impl Type {
    pub fn parse(text: &str) -> Type {
        let Some((head, inside)) = text.strip_suffix('>').and_then(|it| it.split_once('<')) else {
            return Type::new(text, []);
        };
        let mut depth = 0;
        let args = inside.split(|c| {
            depth += i32::from(c == '<') - i32::from(c == '>');
            c == ',' && depth == 0
        });
        Type::new(head, args.map(Type::parse))
    }

    pub fn new(head: &str, args: impl IntoIterator<Item = Type>) -> Type {
        Type { head: head.into(), args: args.into_iter().collect() }
    }

    fn is_letter(&self) -> bool {
        self.head.len() == 1
    }

    pub fn is_data(&self) -> bool {
        match &*self.head {
            "Int" | "Bool" | "String" | "Float" | "Set" | "Point" | "Shape" => true,
            "List" | "Map" | "Option" | "Pair" | "Wrap" | "Stack" => {
                self.args.iter().all(Type::is_data)
            }
            _ => false,
        }
    }

    /// Whether this pattern can stand for `ty`, given the letters so far, which it adds to.
    pub fn matches(&self, ty: &Type, letters: &mut Letters) -> bool {
        if !self.is_letter() {
            let mut args = self.args.iter().zip(&ty.args);
            return self.head == ty.head
                && args.all(|(pattern, arg)| pattern.matches(arg, letters));
        }
        let fits = match &*self.head {
            "X" => !ty.is_data(),
            // No expression makes one, so only a hole that reads a name may ask for it.
            _ if ty.head == "Thrower" => false,
            "D" | "E" => ty.is_data(),
            "T" | "U" => !ty.is_data(),
            _ => true,
        };
        fits && letters.entry(self.head.clone()).or_insert_with(|| ty.clone()) == ty
    }

    /// The pattern with each letter replaced. `choose` is asked for those that are not yet known.
    pub fn fill(
        &self,
        letters: &mut Letters,
        choose: &mut impl FnMut(&Type) -> Option<Type>,
    ) -> Option<Type> {
        if !self.is_letter() {
            let args: Option<Vec<_>> =
                self.args.iter().map(|arg| arg.fill(letters, choose)).collect();
            return Some(Type::new(&self.head, args?));
        }
        if !letters.contains_key(&self.head) {
            letters.insert(self.head.clone(), choose(self)?);
        }
        letters.get(&self.head).cloned()
    }

    pub fn replace(&self, from: &Type, to: &Type) -> Type {
        if self == from {
            return to.clone();
        }
        Type::new(&self.head, self.args.iter().map(|arg| arg.replace(from, to)))
    }

    /// As a script writes it, with `qualify` giving the qualifier of each tracked argument.
    pub fn spell(&self, qualify: &mut impl FnMut() -> String) -> String {
        let mut spell = |arg: &Type| {
            arg.spell(qualify) + &if arg.is_data() { String::new() } else { qualify() }
        };
        let args: Vec<String> = self.args.iter().map(&mut spell).collect();
        match (&*self.head, &args[..]) {
            ("Set", []) => "Set<Int>".into(),
            ("View", []) => "&Gauge".into(),
            ("Act", []) => "(fn())".into(),
            (head, []) => head.into(),
            ("Map", [value]) => format!("Map<String, {value}>"),
            ("Get", [result]) => format!("(fn() -> {result})"),
            ("Put", [param]) => format!("(fn({param}))"),
            ("Fn", [param, result]) => format!("(fn({param}) -> {result})"),
            ("Pair", parts) => format!("({})", parts.join(", ")),
            (head, args) => format!("{head}<{}>", args.join(", ")),
        }
    }

    /// The simplest expression of this type.
    pub fn literal(&self) -> String {
        let arg = |position: usize| self.args[position].literal();
        let param = || self.args[0].spell(&mut String::new);
        match &*self.head {
            "Int" => "1".into(),
            "Bool" => "true".into(),
            "String" => "\"s\"".into(),
            "Float" => "1.5".into(),
            "Set" => "Set::from([1])".into(),
            "Point" => "(Point { x: 1, tag: \"p\", trail: [1] })".into(),
            "Shape" => "Shape::Dot".into(),
            "Holder" => "(Holder { cell: Ref(1), get: || Ref(2), count: 0 })".into(),
            "Bus" => "(Bus { hooks: [|| {}] })".into(),
            "Top" => "erase(1)".into(),
            "Gauge" => "left".into(),
            "View" => "shown".into(),
            "Act" => "(|| {})".into(),
            "List" => format!("[{}]", arg(0)),
            "Map" => format!("#{{\"a\": {}}}", arg(0)),
            "Option" => format!("Some({})", arg(0)),
            "Pair" => format!("({}, {})", arg(0), arg(1)),
            "Wrap" => format!("(Wrap {{ item: {}, count: 0 }})", arg(0)),
            "Stack" => format!("Stack::Last({})", arg(0)),
            "Ref" => format!("Ref({})", arg(0)),
            "Get" => format!("(|| {})", arg(0)),
            "Put" => format!("(|_: {}| {{}})", param()),
            "Fn" => format!("(|_: {}| {})", param(), arg(1)),
            generic => generic.replace('G', "v"),
        }
    }

    /// An expression of plain data that shows as much of `value` as can be seen.
    pub fn digest(&self, value: &str) -> String {
        let arg = |position: usize, value: &str| self.args[position].digest(value);
        match &*self.head {
            _ if self.is_data() => value.into(),
            "Ref" => arg(0, &format!("(*{value})")),
            "Get" => arg(0, &format!("{value}()")),
            "List" | "Option" => format!("{value}.map(|it| {})", arg(0, "it")),
            "Map" => format!("{value}.map_values(|it| {})", arg(0, "it")),
            "Pair" => {
                format!("({}, {})", arg(0, &format!("{value}.0")), arg(1, &format!("{value}.1")))
            }
            "Wrap" => arg(0, &format!("{value}.item")),
            "Stack" => arg(0, &format!("{value}.bottom()")),
            "Holder" => format!("(*{value}.cell, *{value}.get(), {value}.count)"),
            "Bus" => format!("{value}.hooks.len()"),
            "Gauge" | "View" => format!("{value}.peek()"),
            _ => "()".into(),
        }
    }

    pub fn steps(&self) -> Vec<Step> {
        let part = |after, ty: Type| Step { before: "", after, ty, is_shared: false };
        let arg = |position: usize| self.args[position].clone();
        let field = |after, ty| part(after, Type::parse(ty));
        match &*self.head {
            "Ref" => vec![Step { before: "(*", after: ")", ty: arg(0), is_shared: true }],
            "List" => vec![part("[0]", arg(0))],
            "Map" => vec![part("[\"a\"]", arg(0))],
            "Pair" => vec![part(".0", arg(0)), part(".1", arg(1))],
            "Wrap" => vec![part(".item", arg(0)), field(".count", "Int")],
            "Point" => {
                vec![field(".x", "Int"), field(".tag", "String"), field(".trail", "List<Int>")]
            }
            "Holder" => vec![
                field(".cell", "Ref<Int>"),
                field(".get", "Get<Ref<Int>>"),
                field(".count", "Int"),
            ],
            "Bus" => vec![field(".hooks", "List<Act>")],
            _ => Vec::new(),
        }
    }
}
