//! Writes `index.rs` from what the parser finds in the files, and tests that it is current.

use lozenge_lang::library::{FunctionDecl, ImplTarget, Owner};

use super::{FILES, File};

const HEADING: &str = "\
//! What the parser finds in each `.loz` file of this folder. Do not edit it: `indexer.rs` writes it
//! when you run `UPDATE_DOCS=1 cargo test -p lozenge-stdlib`.

use lozenge_lang::library::{ImplTarget::*, Owner, Receiver::*, Text};

use super::{Block, FileIndex, Row};
";

fn write_index() -> String {
    let files: String = FILES.iter().map(write_file).collect();
    format!("{HEADING}\npub(super) static FILES: &[FileIndex] = &[\n{files}];\n")
}

fn write_file(file: &File) -> String {
    let mut text = format!("    // {}\n    FileIndex({:#018x}, &[\n", file.name, file.checksum);
    for block in file.parsed().chunk_by(|one, next| one.owner() == next.owner()) {
        let owner = block[0].owner().map_or("None".into(), write_owner);
        let rows: String = block.iter().map(|function| write_row(file, function)).collect();
        text += &format!("        Block({owner}, &[\n{rows}        ]),\n");
    }
    text + "    ]),\n"
}

fn write_owner(Owner { name, header, target }: &Owner) -> String {
    let target = match target {
        ImplTarget::Instance(ty) => format!("Instance(Text::Borrowed({ty:?}))"),
        target => format!("{target:?}"),
    };
    format!("Some(Owner::new({name:?}, {header:?}, {target}))")
}

fn write_row(file: &File, function: &FunctionDecl) -> String {
    let (name, receiver, signature) = (function.name(), function.receiver(), function.signature());
    let text = &function.location.as_ref().unwrap().text;
    let doc_end = file.text[..text.start].trim_end().len();
    let doc = if function.doc.is_empty() { 0..0 } else { doc_end - function.doc.len()..doc_end };
    assert!(
        file.text.get(doc.clone()) == Some(&function.doc) && function.text().starts_with(signature),
        "the doc and the signature of `{name}` must each fit on one line"
    );
    format!("            Row({name:?}, {receiver:?}, {doc:?}, {text:?}, {}),\n", signature.len())
}

#[test]
fn the_index_is_current() {
    let generated = write_index();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/src/script/index.rs");
        return std::fs::write(path, generated).unwrap();
    }
    assert!(
        include_str!("index.rs").lines().eq(generated.lines()),
        "stdlib/src/script/index.rs is stale: rerun with UPDATE_DOCS=1"
    );
    let parts = |it: FunctionDecl| {
        [it.name(), it.signature(), it.text(), &it.doc, &format!("{:?}", it.kind)]
            .map(str::to_owned)
    };
    for file in FILES {
        let indexed: Vec<_> = file.indexed().unwrap().map(parts).collect();
        assert_eq!(indexed, file.parsed().into_iter().map(parts).collect::<Vec<_>>());
    }
}
