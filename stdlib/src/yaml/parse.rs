//! Reads YAML text into a [`Node`] with serde_yaml, in two passes.
//!
//! serde_yaml tells either what a scalar means or how it was written, and never where it is. The
//! first pass learns shapes and meanings under a budget. The second, which then knows where the
//! scalars are, asks for each one's text. That text is borrowed from the source, so its address
//! gives its place.

use std::collections::{HashMap, HashSet};
use std::fmt;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::{SourceId, Span};
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::repair::Repaired;
use super::{Kind, Meaning, Node, nesting, properties, repeated};

/// Nodes in a document, after aliases are expanded.
const MAX_NODES: usize = 100_000;
/// Bytes in all scalars, after aliases are expanded. Few aliases of one long text make few nodes.
const MAX_TEXT_BYTES: usize = 16 << 20;
/// Levels of nesting, which bounds every recursion over a node.
const MAX_DEPTH: usize = 64;
/// Unclosed brackets anywhere in the text. So many are refused without a scan.
const MAX_OPEN_BRACKETS: usize = 10_000;

/// Digits in a row. The first pass is not shown the text of a number, so it cannot charge for it.
const MAX_DIGITS: usize = 1000;

/// `%TAG` directives. The scanner compares each with all that came before it.
const MAX_DIRECTIVES: usize = 16;
/// Bytes in the prefix of a `%TAG` directive, which the scanner copies for each tag that uses it.
const MAX_PREFIX_BYTES: usize = 128;

const MERGE_KEY: &str = "<<";

/// What the reader is about to do.
pub(super) enum Work {
    /// It runs serde_yaml over the whole text.
    Scan,
    Node,
    /// It reads or keeps that many bytes of a scalar.
    Text(usize),
    /// It looks at a name of that many bytes.
    #[cfg_attr(not(feature = "yaml"), expect(dead_code, reason = "only scripts pay"))]
    Name(usize),
}

/// Is told of all work, and stops the reading by failing.
type Pay<'a> = &'a dyn Fn(Work) -> Result<(), Diagnostic>;

pub fn parse(text: &str, source: SourceId) -> Result<Node, Diagnostic> {
    parse_paying(text, source, &|_| Ok(()))
}

pub(super) fn parse_paying(text: &str, source: SourceId, pay: Pay) -> Result<Node, Diagnostic> {
    pay(Work::Scan)?;
    let repaired = &Repaired::new(text);
    let text = &*repaired.text;
    let document = Document { text, source, repaired, pay };
    document.check_runs()?;
    document.check_directives()?;
    for length in nesting::doubtful_prefixes(text, MAX_DEPTH) {
        document.check_prefix(length)?;
    }
    properties::check(document)?;
    let mut budget = Budget::default();
    pay(Work::Scan)?;
    let mut root = Shape { budget: &mut budget, depth: 0, pay }
        .deserialize(serde_yaml::Deserializer::from_str(text))
        .map_err(|failure| document.explain(&failure, budget.exceeded))?;
    pay(Work::Scan)?;
    Spelling { document, node: &mut root, fallback: document.at(0) }
        .deserialize(serde_yaml::Deserializer::from_str(text))
        .map_err(|failure| document.explain(&failure, None))?;
    merge(&mut root, pay)?;
    Ok(root)
}

#[derive(Clone, Copy)]
pub(super) struct Document<'a> {
    /// The text of `repaired`.
    pub text: &'a str,
    source: SourceId,
    repaired: &'a Repaired,
    pub pay: Pay<'a>,
}

impl Document<'_> {
    pub fn at(self, offset: usize) -> Span {
        let start = self.text.floor_char_boundary(offset);
        Span::new(self.source, start, self.text.ceil_char_boundary(start + 1))
    }

    /// Refuses what would be slow before the budget could notice.
    fn check_runs(self) -> Result<(), Diagnostic> {
        let (mut open, mut digits) = (0usize, 0);
        for (offset, byte) in self.text.bytes().enumerate() {
            digits = if byte.is_ascii_digit() { digits + 1 } else { 0 };
            match byte {
                b'[' | b'{' => open += 1,
                b']' | b'}' => open = open.saturating_sub(1),
                _ => {}
            }
            let exceeded = if open > MAX_OPEN_BRACKETS {
                too_deep()
            } else if digits > MAX_DIGITS {
                format!("this number has more than {MAX_DIGITS} digits")
            } else {
                continue;
            };
            return Err(Diagnostic::error(Code::Limit, self.at(offset), exceeded));
        }
        Ok(())
    }

    /// Reads the start of the text, and fails unless all is well or the syntax is wrong. That may come
    /// of cutting it short, and otherwise will end each later scan too.
    fn check_prefix(self, length: usize) -> Result<(), Diagnostic> {
        let (prefix, mut budget) = (&self.text[..length], Budget::default());
        // The tree is not kept.
        let pay = |work| match work {
            Work::Text(bytes) => (self.pay)(Work::Name(bytes)),
            _ => (self.pay)(Work::Name(size_of::<Node>())),
        };
        (self.pay)(Work::Scan)?;
        let shape = Shape { budget: &mut budget, depth: 0, pay: &pay };
        let Err(failure) = shape.deserialize(serde_yaml::Deserializer::from_str(prefix)) else {
            return Ok(());
        };
        if budget.exceeded.is_some() {
            return Err(self.explain(&failure, budget.exceeded));
        }
        (self.pay)(Work::Scan)?;
        let of_syntax = serde_yaml::from_str::<IgnoredAny>(prefix).err().map(|it| it.to_string());
        if failure.location().is_some() && of_syntax == Some(failure.to_string()) {
            return Ok(());
        }
        Err(Document { text: prefix, ..self }.explain(&failure, None))
    }

    fn check_directives(self) -> Result<(), Diagnostic> {
        let line_starts = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}', '\u{feff}'];
        let directives = (self.text.match_indices("%TAG").map(|(offset, _)| offset))
            .filter(|&offset| offset == 0 || self.text[..offset].ends_with(line_starts));
        for (before, offset) in directives.enumerate() {
            let prefix = self.text[offset..].split_ascii_whitespace().nth(2).unwrap_or_default();
            let exceeded = if before == MAX_DIRECTIVES {
                format!("the file has more than {MAX_DIRECTIVES} `%TAG` directives")
            } else if prefix.len() > MAX_PREFIX_BYTES {
                format!("the prefix of this directive is longer than {MAX_PREFIX_BYTES} bytes")
            } else {
                continue;
            };
            return Err(Diagnostic::error(Code::Limit, self.at(offset), exceeded));
        }
        Ok(())
    }
}

fn too_deep() -> String {
    format!("the file is nested more than {MAX_DEPTH} levels deep")
}

#[derive(Default)]
struct Budget {
    nodes: usize,
    text_bytes: usize,
    exceeded: Option<String>,
}

/// The first pass: builds the tree, without texts and places.
struct Shape<'a> {
    budget: &'a mut Budget,
    depth: usize,
    pay: Pay<'a>,
}

impl Shape<'_> {
    fn charge<E: de::Error>(&mut self, text_bytes: usize) -> Result<(), E> {
        let paid = (self.pay)(Work::Node).and_then(|()| (self.pay)(Work::Text(text_bytes)));
        paid.map_err(|spent| E::custom(self.budget.exceeded.insert(spent.message)))?;
        self.budget.nodes += 1;
        self.budget.text_bytes += text_bytes;
        let exceeded = if self.budget.nodes > MAX_NODES {
            format!("the file has more than {MAX_NODES} nodes once its aliases are expanded")
        } else if self.budget.text_bytes > MAX_TEXT_BYTES {
            let mebibytes = MAX_TEXT_BYTES >> 20;
            format!("the file has more than {mebibytes} MiB of text once its aliases are expanded")
        } else if self.depth > MAX_DEPTH {
            too_deep()
        } else {
            return Ok(());
        };
        Err(E::custom(self.budget.exceeded.insert(exceeded)))
    }

    fn scalar<E: de::Error>(mut self, meaning: Meaning, text_bytes: usize) -> Result<Kind, E> {
        self.charge(text_bytes)?;
        Ok(Kind::Scalar { text: String::new(), meaning })
    }

    fn child(&mut self) -> Shape<'_> {
        Shape { budget: self.budget, depth: self.depth + 1, pay: self.pay }
    }
}

impl<'de> DeserializeSeed<'de> for Shape<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        Ok(Node { span: Span::default(), kind: deserializer.deserialize_any(self)? })
    }
}

impl<'de> Visitor<'de> for Shape<'_> {
    type Value = Kind;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a YAML value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Kind, E> {
        self.scalar(Meaning::Null, 0)
    }

    /// The document is empty.
    fn visit_none<E: de::Error>(self) -> Result<Kind, E> {
        Ok(Kind::Map(Vec::new()))
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Kind, E> {
        self.scalar(Meaning::Bool(value), 0)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Kind, E> {
        self.visit_i128(value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Kind, E> {
        self.visit_i128(value.into())
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Kind, E> {
        self.scalar(Meaning::Int(value), 0)
    }

    fn visit_u128<E: de::Error>(self, value: u128) -> Result<Kind, E> {
        self.scalar(value.try_into().map_or(Meaning::Float(value as f64), Meaning::Int), 0)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Kind, E> {
        self.scalar(Meaning::Float(value), 0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Kind, E> {
        self.scalar(Meaning::Text, text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut access: A) -> Result<Kind, A::Error> {
        self.charge(0)?;
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(self.child())? {
            items.push(item);
        }
        Ok(Kind::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut access: A) -> Result<Kind, A::Error> {
        self.charge(0)?;
        let mut entries = Vec::new();
        while let Some(key) = access.next_key_seed(self.child())? {
            entries.push((key, access.next_value_seed(self.child())?));
        }
        Ok(Kind::Map(entries))
    }

    fn visit_enum<A: de::EnumAccess<'de>>(self, _: A) -> Result<Kind, A::Error> {
        Err(de::Error::custom("this file takes no `!` tags; quote a text that begins with `!`"))
    }
}

/// The second pass: gives each node of the tree its text and its place.
struct Spelling<'a> {
    document: Document<'a>,
    node: &'a mut Node,
    /// The nearest known place, for a scalar with escapes or several lines, which is not borrowed.
    fallback: Span,
}

impl<'de> DeserializeSeed<'de> for Spelling<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        self.node.span = self.fallback;
        match self.node.kind {
            Kind::Scalar { .. } => deserializer.deserialize_str(self),
            Kind::List(_) => deserializer.deserialize_seq(self),
            Kind::Map(_) => deserializer.deserialize_map(self),
        }
    }
}

impl<'de> Visitor<'de> for Spelling<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the value that the first pass saw")
    }

    fn visit_borrowed_str<E: de::Error>(self, written: &'de str) -> Result<(), E> {
        let start = written.as_ptr().addr().wrapping_sub(self.document.text.as_ptr().addr());
        if !written.is_empty() && start < self.document.text.len() {
            self.node.span = Span::new(self.document.source, start, start + written.len());
            if let Kind::Scalar { meaning: meaning @ Meaning::Text, .. } = &mut self.node.kind
                && self.document.text[..start].ends_with(['"', '\''])
            {
                *meaning = Meaning::Quoted;
            }
        }
        self.visit_str(written)
    }

    fn visit_str<E: de::Error>(self, written: &str) -> Result<(), E> {
        (self.document.pay)(Work::Text(written.len())).map_err(|spent| E::custom(spent.message))?;
        if let Kind::Scalar { text, .. } = &mut self.node.kind {
            *text = self.document.repaired.restore(written).into_owned();
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<(), A::Error> {
        let Spelling { document, node, mut fallback } = self;
        let Kind::List(items) = &mut node.kind else { return Ok(()) };
        for item in items {
            access.next_element_seed(Spelling { document, node: item, fallback })?;
            if let Kind::Map(entries) = &item.kind {
                item.span = entries.first().map_or(item.span, |(key, _)| key.span);
            }
            fallback = item.span;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<(), A::Error> {
        let Spelling { document, node, mut fallback } = self;
        let Kind::Map(entries) = &mut node.kind else { return Ok(()) };
        for (key, value) in entries {
            access.next_key_seed(Spelling { document, node: key, fallback })?;
            fallback = key.span;
            access.next_value_seed(Spelling { document, node: value, fallback })?;
        }
        Ok(())
    }
}

/// Refuses repeated keys, and replaces each `<<` by the entries that its mapping lacks.
fn merge(node: &mut Node, pay: Pay) -> Result<(), Diagnostic> {
    let entries = match &mut node.kind {
        Kind::Scalar { .. } => return Ok(()),
        Kind::List(items) => return items.iter_mut().try_for_each(|item| merge(item, pay)),
        Kind::Map(entries) => entries,
    };
    check_keys(entries, pay)?;
    entries.iter_mut().try_for_each(|(_, value)| merge(value, pay))?;
    let merges = |key: &Node| key.name() == MERGE_KEY && key.meaning() != Some(Meaning::Quoted);
    let Some(index) = entries.iter().position(|(key, _)| merges(key)) else { return Ok(()) };
    let bases = match entries.remove(index).1 {
        Node { kind: Kind::List(bases), .. } => bases,
        base => vec![base],
    };
    let mut present: HashSet<String> = entries.iter().map(|(key, _)| key.name().into()).collect();
    let mut inherited = Vec::new();
    for base in bases {
        let Kind::Map(base_entries) = base.kind else {
            return Err(base.mismatch("a mapping to merge, such as `*defaults`"));
        };
        for (key, value) in base_entries {
            pay(Work::Name(key.name().len()))?;
            if present.insert(key.name().into()) {
                inherited.push((key, value));
            }
        }
    }
    entries.splice(index..index, inherited);
    Ok(())
}

fn check_keys(entries: &[(Node, Node)], pay: Pay) -> Result<(), Diagnostic> {
    let mut seen = HashMap::new();
    for (key, _) in entries {
        pay(Work::Name(key.name().len()))?;
        if key.meaning().is_none() {
            return Err(key.mismatch("a name as the key"));
        }
        if let Some(first) = seen.insert(key.name(), key.span) {
            return Err(repeated(key, first));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Node, Diagnostic> {
        parse(text, SourceId(0))
    }

    fn refusal(text: &str) -> (Code, usize, String) {
        let refusal = read(text).unwrap_err();
        let line = text[..refusal.span().unwrap().start as usize].matches('\n').count() + 1;
        (refusal.code, line, refusal.message)
    }

    #[test]
    fn a_scalar_keeps_its_spelling_and_its_place() {
        let text = "é: 1\nversion: 1.10\nname: 'quoted'\nescaped: \"a\\n\"";
        let root = read(text).unwrap();
        let written = |name| &text[root.get(name).unwrap().span.range()];
        assert_eq!(root.get("version").unwrap().text().unwrap(), "1.10");
        assert_eq!([written("version"), written("name")], ["1.10", "quoted"]);
        assert_eq!(written("escaped"), "escaped");
    }

    #[test]
    fn own_keys_win_over_merged_ones_and_earlier_bases_over_later() {
        let root = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: 3}").unwrap();
        let value = |name| root.get("c").unwrap().get(name).unwrap().integer().unwrap();
        assert_eq!(["x", "y", "z"].map(value), [3, 1, 2]);
    }

    #[test]
    fn ambiguous_text_is_refused_at_its_line() {
        let cases = [
            ("a: 1\nb: 2\na: 3", 3, "repeated"),
            ("é:\n\tb: 2", 2, "tab"),
            ("a:\n  b: 1\n\tc: 2", 3, "tab"),
            ("a:\u{a0}1\nb: 2", 1, "no-break space"),
            ("a: 1\n---\nb: 2", 2, "one YAML document"),
            ("a:\u{a0}1\n# note\nb: 2", 1, "no-break space"),
            ("---\nTitle\n# note\nb: 2", 4, "one whole value"),
            ("  a: 1\nb: 2", 2, "one whole value"),
            ("é: 1\nb: \"\x7f\"", 2, "U+007F"),
            ("\x1b[0ma: 1", 1, "U+001B"),
            ("a: 1\nb: !thing 2", 2, "tags"),
            ("a: 1\nb: *nowhere", 2, "unknown anchor"),
            ("a: 1\nb: {<<: 3}", 2, "mapping to merge"),
            ("a: 1\nb: \"C:\\data\"", 2, "escape"),
            ("a:\n  -\tb", 2, "tab"),
            ("a:\n  b: 1\n\u{a0}\u{a0}c: 2\n  d: 3", 3, "no-break space"),
            ("a: [1\n# note:\u{a0}x", 2, "']'"),
            ("a: \"note:\u{a0}x\"\nb: [1", 2, "']'"),
            ("{\n\t\"a\": 1\n\t\"b\": 2\n}", 3, "'}'"),
            ("a: 1\nb: !!binary aGk=", 2, "`!!binary`"),
            ("a: 1\nb: &b !!python/tuple [1]", 2, "`!!python/tuple`"),
            ("a: 1\nb: [!<tag:yaml.org,2002:binary> aGk=]", 2, "tags"),
            ("%TAG !e! tag:example.com,2000:\n---\na: !e!thing 1", 3, "`!e!thing`"),
            ("a: 1\nb: &a:b v", 2, "name of an anchor"),
            ("a: 1\nb: &a.b {c: 1}", 2, "name of an anchor"),
            ("a: &x 1\nb: &x 2\nc: &y 3\nd: *x", 2, "defined again"),
            ("a: &x 1\nb: &x 2\nc: *x\nd: &x 3", 2, "defined again"),
            ("a: 1\nb: \"\\ud83d\"", 2, "escape"),
            ("a: 1\nb: \"\\\\ud83d\\ude00\"", 2, "escape"),
            ("```yaml\na: 1\n```", 1, "Markdown code fence"),
            ("Try this\n\n~~~\na: 1\n~~~", 3, "Markdown code fence"),
            ("  a: 1\n  ```", 2, "Markdown code fence"),
        ];
        for (text, expected_line, cause) in cases {
            let (code, line, message) = refusal(text);
            assert_eq!((code, line), (Code::Manifest, expected_line), "{text}: {message}");
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn unusual_yaml_keeps_its_meaning() {
        let cases = [
            ("a: 1\n\t\nb: x\n\t", "x"),
            ("a:\n  c: 1\n  \t \n\t# A comment.\nb: x", "x"),
            ("b: x\n\t\n  y", "x\ny"),
            ("b: |\n  x\n  \t\n\t\n  \t# y\nc: 1\n\t\t\t\n", "x\n\t\n\n\t# y\n"),
            ("b: |1\n   x\n \t\n", "  x\n\t\n"),
            (r#"b: "\ud83d\ude00 \uD83D\uDE01\\""#, "😀 😁\\"),
            (r#"{"\ud83d\ude00": 1, b: '\ud83d\uDE00'}"#, r"\ud83d\uDE00"),
            (r"b: \0d83d\0de00", r"\0d83d\0de00"),
            ("b: !!str 5", "5"),
            ("b: !<tag:yaml.org,2002:str> 5", "5"),
            ("b: say !!binary &a:b # !c &d:e", "say !!binary &a:b"),
            ("b: |\n  !!binary\n  ```\n", "!!binary\n```\n"),
            ("# a: &x 1\na: &x 2\nc: &y 3\nb: *x", "2"),
            ("a: &x 1\nc: &x 2\nb: *x", "2"),
        ];
        for (text, expected) in cases {
            let root = read(text).unwrap_or_else(|refusal| panic!("{text}: {}", refusal.message));
            assert_eq!(root.get("b").unwrap().text().unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn leading_zeros_leave_a_number_decimal() {
        let root = read("[08, 010, -007, +00, 0o10, '08', 08x]").unwrap();
        let numbers: Vec<_> = root.items().unwrap().iter().map(|it| it.integer().ok()).collect();
        assert_eq!(numbers, [Some(8), Some(10), Some(-7), Some(0), Some(8), None, None]);
    }

    #[test]
    fn a_quoted_merge_key_is_an_ordinary_one() {
        assert_eq!(read(r#"{"<<": shift}"#).unwrap().get("<<").unwrap().name(), "shift");
    }

    #[test]
    fn an_empty_document_has_no_entries() {
        for text in ["", "# only a comment\n", "---\n"] {
            assert!(read(text).unwrap().entries().unwrap().is_empty());
        }
    }

    #[test]
    fn the_node_limit_is_exact() {
        let list = |items: usize| format!("[{}]", "1,".repeat(items));
        assert!(read(&list(MAX_NODES - 1)).is_ok());
        assert_eq!(refusal(&list(MAX_NODES)).0, Code::Limit);
    }

    #[test]
    fn the_depth_limit_is_exact() {
        let nested = |depth: usize| format!("{}1{}", "[".repeat(depth), "]".repeat(depth));
        assert!(read(&nested(MAX_DEPTH)).is_ok());
        assert_eq!(refusal(&nested(MAX_DEPTH + 1)).0, Code::Limit);
        assert_eq!(refusal(&"[".repeat(1 << 20)).0, Code::Limit);
        assert_eq!(refusal("a: &a [*a]").0, Code::Limit);
    }

    #[test]
    fn hidden_nesting_is_refused_before_all_of_it_is_scanned() {
        let deep = r#"{"}": "#.repeat(3000);
        // A scan of the whole text would find the tag on its last line first.
        for (start, cause) in
            [("", "levels deep"), ("- !!int a\n- ", "invalid value"), ("a\n---\n", "one YAML")]
        {
            let message = refusal(&format!("{start}{deep}\n!tag a")).2;
            assert!(message.contains(cause), "{start}: {message}");
        }
    }

    #[test]
    fn brackets_in_texts_are_no_nesting() {
        let text = "- [\"a, [b]\", '{', c] # [\n- |\n  [it's, ]\n- a}}\n".repeat(2000);
        assert!(nesting::doubtful_prefixes(&text, MAX_DEPTH).len() > 3);
        assert_eq!(read(&text).unwrap().items().unwrap().len(), 6000);
    }

    #[test]
    fn the_limits_on_directives_are_exact() {
        let long = |bytes: usize| format!("%TAG !! {}\n---\na: !!str 1", "a".repeat(bytes));
        assert!(read(&long(MAX_PREFIX_BYTES)).is_ok());
        assert_eq!(refusal(&long(MAX_PREFIX_BYTES + 1)).0, Code::Limit);
        for end in ["\n", "\r", "\u{85}"] {
            let many = |count: usize| {
                (0..count).map(|it| format!("%TAG !{it}! a{end}")).collect::<String>() + "---\na"
            };
            assert!(read(&many(MAX_DIRECTIVES)).is_ok());
            assert_eq!(refusal(&many(MAX_DIRECTIVES + 1)).0, Code::Limit);
        }
    }

    #[test]
    fn aliases_cannot_multiply_nodes_or_text() {
        let aliases = "*a,".repeat(4000);
        for anchored in [format!("[{}]", "1,".repeat(4000)), "x".repeat(100_000)] {
            assert_eq!(refusal(&format!("a: &a {anchored}\nb: [{aliases}]")).0, Code::Limit);
        }
        let long_number = format!("a: &a 0.{}\nb: [{aliases}]", "1".repeat(100_000));
        assert_eq!(refusal(&long_number).0, Code::Limit);
    }
}
