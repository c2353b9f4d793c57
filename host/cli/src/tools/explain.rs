//! `lozenge explain`. The tests run every example in `explanations.md`.

use anyhow::bail;
use lozenge::tooling::closest;

use super::print_line;
use crate::report::Status;

/// Each code with its page, whose first line sums it up.
fn pages() -> impl Iterator<Item = (&'static str, &'static str)> {
    let sections = include_str!("explanations.md").split("\n## ").skip(1);
    sections
        .filter_map(|section| section.split_once('\n'))
        .map(|(code, page)| (code.trim(), page.trim()))
}

pub fn explain(code: Option<&str>) -> anyhow::Result<Status> {
    let Some(written) = code else {
        for (code, page) in pages() {
            print_line(&format!("{code:<15}{}", page.lines().next().unwrap_or_default()));
        }
        return Ok(Status::Success);
    };
    // People paste the code with what surrounds it in a diagnostic.
    let inside = written.rsplit('[').next().unwrap_or(written).trim_end_matches([']', ':']);
    let wanted = inside.to_lowercase();
    let Some((code, page)) = pages().find(|(code, _)| *code == wanted) else {
        match closest(&wanted, pages().map(|(code, _)| code)) {
            Some(code) => bail!("there is no code `{written}`; did you mean `{code}`?"),
            None => bail!("there is no code `{written}`; `lozenge explain` lists them all"),
        }
    };
    print_line(&format!("## {code}\n\n{page}"));
    Ok(Status::Success)
}
