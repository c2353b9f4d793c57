//! Finds the header of a file, and which column each field of a struct reads.

use std::collections::{HashMap, HashSet};

use lozenge_lang::store::{Fault, FieldNames, Heap, Type};

use super::records::{Quotes, Records, TOP_RECORDS};
use crate::data::{Error, shown};
use crate::text_form::quoted;

/// Of a header. A longer record is data, or the whole file with the wrong line ends.
const MAX_BYTES: usize = 1 << 20;
/// A spreadsheet has no more.
const MAX_COLUMNS: usize = 16_384;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Header {
    /// The names without the white space around them, up to the last that is not empty.
    pub names: Vec<String>,
    /// The number of its cells, with the empty ones at the end.
    pub width: usize,
    /// Whether one space follows each delimiter, as in `a, b`, and so belongs to no cell.
    pub is_spaced: bool,
    /// For a struct, the column of each field.
    pub columns: Vec<Option<usize>>,
}

fn trimmed(name: &str) -> &str {
    name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}

/// What `Unit Price`, `unit-price` and `unit_price` have in common.
fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Header {
    fn of(heap: &Heap, records: &Records) -> Result<Header, Error> {
        if records.end - records.start > MAX_BYTES || records.len() > MAX_COLUMNS {
            let message = format!("a header may have {MAX_COLUMNS} columns and {MAX_BYTES} bytes");
            return Err(Error::at(records.start, message));
        }
        heap.meter.charge((4 * records.len() + records.end - records.start) as u64)?;
        heap.ensure(128 * records.len() + 4 * (records.end - records.start))?;
        let mut names: Vec<String> = records.cells().map(|name| trimmed(name).into()).collect();
        while names.pop_if(|name| name.is_empty()).is_some() {}
        let is_spaced = names.len() > 1
            && records.cell(0) == names[0]
            && (1..names.len()).all(|it| records.cell(it).strip_prefix(' ') == Some(&names[it]));
        Ok(Header { names, width: records.len(), is_spaced, columns: Vec::new() })
    }

    pub fn memory(&self) -> usize {
        self.names.iter().map(|name| 48 + name.len()).sum::<usize>() + 16 * self.columns.len()
    }

    /// Whether a later record is this header again, as in files that were joined or printed by the page.
    pub fn is_repeated_by(&self, records: &Records) -> bool {
        self.names.len() > 1
            && records.len() >= self.names.len()
            && self.names.iter().zip(records.cells()).all(|(name, cell)| name == trimmed(cell))
    }
}

/// The header for rows that are maps, which is the first record that is not blank.
pub fn first(heap: &Heap, text: &str, records: &mut Records) -> Result<Option<Header>, Error> {
    while let Some(quotes) = records.next(heap, text)? {
        quotes.check(records.start)?;
        if records.is_blank(text) {
            continue;
        }
        let (header, mut seen) = (Header::of(heap, records)?, HashSet::new());
        if let Some(name) = header.names.iter().find(|name| !seen.insert(name.as_str())) {
            return Err(Error::at(
                records.start,
                format!("two columns are named {}", quoted(name)),
            ));
        }
        return Ok(Some(header));
    }
    Ok(None)
}

/// The fields of a struct, by the names that a header may give them.
pub struct Fields<'t> {
    names: FieldNames<'t>,
    exact: HashMap<&'t str, usize>,
    folded: HashMap<String, usize>,
    is_required: Vec<bool>,
}

/// A record that may be the header.
struct Candidate {
    header: Header,
    records: (u8, usize, usize),
    found: usize,
    /// A field that two columns could be.
    repeated: Option<usize>,
    /// The first field that must have a column and has none.
    missing: Option<usize>,
}

impl<'t> Fields<'t> {
    pub fn new(heap: &Heap, ty: &Type, names: FieldNames<'t>) -> Result<Fields<'t>, Fault> {
        let (exact, folded, is_required) = Default::default();
        let mut fields = Fields { names, exact, folded, is_required };
        for (index, name) in names.iter().enumerate() {
            heap.meter.charge(8 + name.len() as u64)?;
            fields.exact.insert(name, index);
            fields.folded.entry(self::folded(name)).or_insert(index);
            fields.is_required.push(ty.default_field(0, index)?.is_none());
        }
        Ok(fields)
    }

    fn candidate(&self, heap: &Heap, records: &Records) -> Result<Candidate, Error> {
        heap.meter.charge(8 + self.names.count() as u64)?;
        let mut header = Header::of(heap, records)?;
        // For each field: its column, whether that has its very name, and whether another is as good.
        let mut best: Vec<Option<(usize, bool, bool)>> = vec![None; self.names.count()];
        for (column, name) in header.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let exact = self.exact.get(name.as_str());
            let Some(&field) = exact.or_else(|| self.folded.get(&folded(name))) else { continue };
            match &mut best[field] {
                Some((_, is_exact, is_rivalled)) if *is_exact == exact.is_some() => {
                    *is_rivalled = true
                }
                Some((_, true, _)) => {}
                other => *other = Some((column, exact.is_some(), false)),
            }
        }
        header.columns = best.iter().map(|it| it.map(|(column, ..)| column)).collect();
        Ok(Candidate {
            header,
            records: (records.delimiter, records.start, records.end),
            found: best.iter().flatten().count(),
            repeated: best.iter().position(|it| matches!(it, Some((_, _, true)))),
            missing: (0..best.len())
                .find(|&field| self.is_required[field] && best[field].is_none()),
        })
    }

    /// The first of the top records that has a column for each field that needs one, and a reader of
    /// the records below it. What stands above it is a title. A title may hold the name of a field too,
    /// so it is an error if a later record would be a better header.
    pub fn find_header(
        &self,
        heap: &Heap,
        text: &str,
        start: usize,
        delimiters: &[u8],
    ) -> Result<Option<(Header, Records)>, Error> {
        let rank = |it: &Candidate| {
            let fits = it.missing.is_none() && it.found > 0;
            (
                !fits,
                if fits { it.records.1 } else { 0 },
                usize::MAX - it.found,
                usize::MAX - it.header.width,
            )
        };
        let (mut best, mut damage): (Option<Candidate>, _) = (None, Ok(()));
        let mut most_found = 0;
        for &delimiter in delimiters {
            let mut records = Records::new(delimiter, start);
            for _ in 0..TOP_RECORDS {
                let Some(quotes) = records.next(heap, text)? else { break };
                let above = best.as_ref().filter(|it| !rank(it).0 && it.records.1 < records.start);
                if above
                    .is_some_and(|it| it.found == self.names.count() || records.len() > MAX_COLUMNS)
                {
                    break;
                } else if quotes != Quotes::Sound {
                    damage = damage.and(quotes.check(records.start));
                } else if !records.is_blank(text) && records.end - records.start <= MAX_BYTES {
                    let candidate = self.candidate(heap, &records)?;
                    if candidate.missing.is_none() {
                        most_found = most_found.max(candidate.found);
                    }
                    if best.as_ref().is_none_or(|best| rank(&candidate) < rank(best)) {
                        best = Some(candidate);
                    }
                }
            }
        }
        let Some(Candidate { header, records: (delimiter, at, end), found, repeated, missing }) =
            best
        else {
            return damage.map(|()| None);
        };
        if let Some(field) = repeated {
            return Err(Error::at(at, format!("two columns could be `{}`", self.names.get(field))));
        } else if missing.is_none() && found < most_found {
            let message = "a row below this one names more of the fields; \
                           if this is a title, use `csv::Format::new().skip_lines(..)`";
            return Err(Error::at(at, message));
        } else if missing.is_none() && found > 0 {
            return Ok(Some((header, Records::new(delimiter, end))));
        }
        let wanted = self.names.iter().nth(missing.unwrap_or(0)).unwrap_or_default();
        let known: Vec<String> =
            header.names.iter().take(12).map(|it| format!("{:?}", shown(it))).collect();
        let more = if known.len() < header.names.len() { ", ..." } else { "" };
        Err(Error::at(
            at,
            format!("the header has no column `{wanted}`, only {}{more}", known.join(", ")),
        ))
    }
}
