//! Proves the formatter's promises on every script in the repository and on random programs: it
//! keeps every comment, keeps the syntax tree, and changes nothing on a second run.

use lozenge_lang::source::SourceId;
use lozenge_lang::syntax::{format, parse};
use lozenge_tests::case::{self, files_below, repository};
use lozenge_tests::random::{Origin, Tester};

const SOURCE: SourceId = SourceId(0);

/// The tree and the comments of a text, without their places. None if it has a syntax error.
fn meaning(text: &str) -> Option<(String, Vec<&str>)> {
    let parsed = Some(parse(text, SOURCE)).filter(|parsed| parsed.diagnostics.is_empty())?;
    let tree = format!("{:?}", parsed.file);
    let pieces =
        tree.split("Span { source").map(|piece| piece.split_once('}').map_or(piece, |it| it.1));
    Some((pieces.collect(), parsed.comments.iter().map(|comment| &text[comment.range()]).collect()))
}

/// Gives the formatted text, unless `text` has a syntax error.
fn prove(name: &str, text: &str) -> Option<String> {
    let Some(before) = meaning(text) else {
        assert!(format(text, SOURCE).is_err(), "{name} has a syntax error, but was formatted");
        return None;
    };
    let formatted =
        format(text, SOURCE).unwrap_or_else(|_| panic!("{name} was not formatted:\n{text}"));
    assert!(meaning(&formatted) == Some(before), "{name} changed:\n{text}\n-- to --\n{formatted}");
    assert_eq!(format(&formatted, SOURCE).as_ref(), Ok(&formatted), "{name} changed again");
    Some(formatted)
}

/// `text` with comments and line breaks put at random into the gaps between its words.
fn disturbed(text: &str, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let noise = [" /* a */ ", " // b\n", "\n\n// c\n\n", "\n", "/* d\n e */", "\n/* f */\n"];
    let pieces = text.split_inclusive([' ', '(', '[', ',', ';', ')']);
    pieces
        .flat_map(|piece| [piece, noise.get(random.usize(..8 * noise.len())).unwrap_or(&"")])
        .collect()
}

#[test]
fn every_script_file() {
    let folders =
        ["examples", "host", "lang", "stdlib", "tests/bench"].map(|name| repository().join(name));
    let paths = folders.iter().flat_map(|folder| files_below(folder, "loz").unwrap());
    let proved = paths.filter_map(|path| {
        prove(&path.display().to_string(), &std::fs::read_to_string(&path).unwrap())
    });
    assert!(proved.count() > 20);
}

#[test]
fn every_case_and_every_snippet_of_the_manual() {
    let cases = case::all().unwrap();
    let files = cases.iter().flat_map(|case| case.files.iter().map(move |(_, text)| (case, text)));
    assert!(files.filter_map(|(case, text)| prove(&case.name, text)).count() > 200);
}

/// Set `LOZENGE_FORMAT_SEEDS` for a longer search.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("LOZENGE_FORMAT_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

#[test]
fn random_programs() {
    let tester = Tester::default();
    // A mutation may leave text that does not parse.
    for seed in seeds(240).filter(|&seed| Origin::of(seed) != Origin::Mutation) {
        let program = tester.generate(seed);
        prove(&format!("seed {seed}"), program.source()).expect("a random program parses");
        prove(&format!("seed {seed}, disturbed"), &disturbed(program.source(), seed));
    }
}

#[test]
fn comments_anywhere() {
    // Noise inside a line comment would turn the rest of it into code.
    let tour =
        std::fs::read_to_string(repository().join("lang/src/syntax/everything.loz")).unwrap();
    let code: Vec<_> =
        tour.lines().skip(1).map(|line| line.split("//").next().unwrap_or(line)).collect();
    let texts = seeds(60).map(|seed| (seed, disturbed(&code.join("\n"), seed)));
    assert!(texts.filter_map(|(seed, text)| prove(&format!("seed {seed}"), &text)).count() > 30);
}

/// The code before the one comment, without what the formatter may add or drop.
fn code_before_comment(text: &str) -> String {
    let comments = parse(text, SOURCE).comments;
    let [comment] = comments[..] else { panic!("not one comment: {text}") };
    text[..comment.start as usize].replace([' ', '\n', ','], "")
}

#[test]
fn a_comment_stays_between_any_two_tokens() {
    let tour =
        std::fs::read_to_string(repository().join("lang/src/syntax/everything.loz")).unwrap();
    let mut code = tour.clone();
    for comment in parse(&tour, SOURCE).comments.iter().rev() {
        code.replace_range(comment.range(), "");
    }
    let mut proved = 0;
    let file = parse(&code, SOURCE).file;
    for span in file.statements.iter().map(|it| it.span).chain(file.tail.map(|it| it.span)) {
        let text = &code[span.range()];
        let tree = meaning(text).unwrap().0;
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let starts = text
            .char_indices()
            .filter(|&(at, c)| !(c.is_whitespace() || is_word(c) && text[..at].ends_with(is_word)));
        for (at, _) in starts {
            for comment in [" /* ? */ ", " // ?\n", "\n// ?\n"] {
                let commented = format!("{}{comment}{}", text[..at].trim_end(), &text[at..]);
                // Inside a token it makes another program, or none.
                if meaning(&commented).is_none_or(|it| it.0 != tree || it.1.len() != 1) {
                    break;
                }
                let formatted = prove("a statement with a comment", &commented).unwrap();
                let [before, after] = [&commented, &formatted].map(|it| code_before_comment(it));
                let is_operator = |it: &str| {
                    it.len() <= 2 && !it.contains(|c| "()[]{}".contains(c) || is_word(c))
                };
                let has_passed_only_the_end_of_its_line = comment.ends_with('\n')
                    && (after.strip_prefix(&before) == Some(";")
                        || before.strip_prefix(&after).is_some_and(is_operator));
                assert!(
                    before == after || has_passed_only_the_end_of_its_line,
                    "{commented}\n-- became --\n{formatted}"
                );
                proved += 1;
            }
        }
    }
    assert!(proved > 1500, "{proved}");
}
