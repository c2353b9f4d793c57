//! Any text gets a tree or diagnostics that can be shown. What parses can be formatted, and
//! formatting it again changes nothing.

#![no_main]

use lozenge_lang::source::{Source, Sources};
use lozenge_lang::syntax::{format, parse};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut sources = Sources::default();
    let id = sources.add(Source::new("fuzz.loz", text));
    let text = &sources.get(id).text;
    match format(text, id) {
        Ok(tidy) => assert_eq!(format(&tidy, id).ok(), Some(tidy), "formatting is not stable"),
        Err(errors) => {
            assert!(!parse(text, id).diagnostics.is_empty(), "it parses, but: {errors:?}");
            errors.iter().for_each(|error| drop(error.render(&sources, false)));
        }
    }
});
