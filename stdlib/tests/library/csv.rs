//! Holds the `csv` module against the csv crate, and against files as people save them.

use fastrand::Rng;

use crate::agree::{agree, float, inputs, int, text};
use crate::run::{output, prints};

fn table(rng: &mut Rng) -> Vec<Vec<String>> {
    let cell = |rng: &mut Rng| text(rng, 3) + ["", "", ";", "\t", "\"\""][rng.usize(..5)];
    let width = rng.usize(1..4);
    (0..rng.usize(..5)).map(|_| (0..width).map(|_| cell(rng)).collect()).collect()
}

fn written(rows: &[Vec<String>], end: csv::Terminator) -> String {
    let mut writer = csv::WriterBuilder::new().terminator(end).from_writer(Vec::new());
    rows.iter().for_each(|row| writer.write_record(row).unwrap());
    String::from_utf8(writer.into_inner().unwrap()).unwrap()
}

fn read(text: &str) -> Vec<Vec<String>> {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect()
}

#[test]
fn tables_are_read_and_written_as_the_crate_has_them() {
    let input = |rng: &mut Rng| {
        let rows = table(rng);
        let end = [csv::Terminator::CRLF, csv::Terminator::Any(b'\n')][rng.usize(..2)];
        (written(&rows, end), rows)
    };
    agree! { inputs(400, input), |text, rows|
        r#"csv::Format::new().delimiter(",").parse(text).unwrap()"# => read(&text);
        "csv::parse(csv::encode(rows).unwrap()).unwrap()" => &rows;
        r#"csv::parse(csv::Format::new().delimiter(",").for_excel().encode(rows).unwrap()).unwrap()"# => &rows;
    }
}

#[test]
fn the_crate_reads_what_is_written() {
    let tables = inputs(400, table);
    let printed = output(&format!(
        "let tables: List<List<List<String>>> = {tables:?};
         print(json::encode(tables.map(|rows| csv::Format::new().keep_formulas().encode(rows).unwrap())));"
    ));
    let texts: Vec<String> = serde_json::from_str(&printed).unwrap();
    assert_eq!(texts.iter().map(|text| read(text)).collect::<Vec<_>>(), tables);
}

#[test]
fn a_title_that_names_a_field_is_not_taken_for_the_header() {
    let refusal = r#"Err("line 1: a row below this one names more of the fields; if this is a title, use `csv::Format::new().skip_lines(..)`")"#;
    let rows = r#"Ok([Item { id: "1", n: Some(2) }])"#;
    prints(
        "struct Item { id: String, n: Option<Int> }",
        &[
            (r#"csv::decode::<Item>("Sorted by,ID\nid,n\n1,2")"#, refusal),
            (r#"csv::decode::<Item>("ID\nid;n\n1;2")"#, refusal),
            (r#"csv::Format::new().skip_lines(1).decode::<Item>("ID\nid;n\n1;2")"#, rows),
            (r#"csv::decode::<Item>("id,x\nn,2")"#, r#"Ok([Item { id: "n", n: None }])"#),
        ],
    );
}

#[test]
fn damaged_text_is_refused_or_read_as_the_crate_reads_it() {
    let inputs = inputs(1500, |rng| (text(rng, 9).replace('a', "\""),));
    let sound =
        regex::Regex::new(r#"\A(("([^"]|"")*"|[^",\r\n][^,\r\n]*|)([,\r\n]|\z))*\z"#).unwrap();
    agree! { inputs, |text|
        r#"csv::Format::new().delimiter(",").parse(text).ok()"# => sound.is_match(&text).then(|| read(&text));
    }
}

#[test]
fn typed_rows_come_back_whole_and_row_by_row() {
    let input = |rng: &mut Rng| (text(rng, 4).replace('\r', ""), int(rng), float(rng), rng.bool());
    agree! { inputs(60, input), |name, n, x, flag|
        r#"{ struct Row { name: String, n: Option<Int>, x: Float, flag: Bool }
             let rows = (0..700).map(|i| Row { name: name.repeat(i % 7), n: (i % 2 == 0).then_some(n), x, flag });
             [csv::Format::new(), csv::Format::new().decimal_comma()].all(|format| {
                 let text = format.encode(rows).unwrap();
                 let streamed = format.rows::<Row>(text.lines().lazy().map(|line| Ok(line))).collect_results();
                 [format.decode::<Row>(text), streamed].all(|read| f"{read:?}" == f"Ok({rows:?})")
             }).then_some((name, n, x, flag)) }"# => Some((&name, n, x, flag));
    }
}

const ROW: &str = r#"
    enum Size { Small, Large }
    struct Row { zip: String, unit_price: Float, count: Option<Int>, size: Option<Size> }
    fn rows(text: String) -> String {
        match csv::decode::<Row>(text) {
            Ok(rows) => rows.map(|it| (it.zip, it.unit_price, it.count)).to_string(),
            Err(why) => why,
        }
    }
    fn stream<T <: Data>(text: String) -> List<Result<T>> {
        csv::rows(text.lines().lazy().map(|line| Ok(line))).to_list()
    }
"#;

#[test]
fn saved_files_give_the_rows_of_a_clean_one() {
    let files = [
        "zip,unit_price,count\n00501,1.5,3\n",
        "\u{feff}zip;unit_price;count\r\n00501;1.5;3",
        "zip\tunit_price\tcount\r00501\t1.5\t3\r",
        "count, zip, unit_price\n3, 00501, 1.5\n",
        "sep=|\nzip|unit_price|count\n00501|1.5|3\n",
        "\n  \n Count ,note, ZIP ,Unit Price\n\n 3.0 ,x,00501, 1.5\n,,,\n",
        "Sales, by \"zip\" code\nMade:;2030\n\nzip;unitPrice;count;;\n00501;1.5;3;;\n",
        "\"zip\",\"unit_price\",\"count\"\n\"00501\",\"1.5\",\"3\"\n\"\",\"\",\"\"\n",
        "zip,unit_price,count\n00501,1.5,3\n\u{feff}zip,unit_price,count\n",
        ",zip,ZIP,unit_price,count\n0,00501,x,1.5,3\n",
    ];
    let calls = files.map(|file| format!("rows({file:?})"));
    prints(ROW, &calls.each_ref().map(|call| (call.as_str(), r#"[("00501", 1.5, Some(3))]"#)));
}

#[test]
fn what_cannot_be_read_names_its_line_and_its_cause() {
    let cases = [
        ("zip,price\n1,2", r#"line 1: the header has no column `unit_price`, only "zip", "price""#),
        ("zip,unit_price,zip\n1,2,3", "line 1: two columns could be `zip`"),
        (
            "z\0i\0p\0",
            "line 1: the text seems to be UTF-16 without a byte order mark; save it as UTF-8",
        ),
        ("zip,unit_price\n1", "line 2: the row has 1 cell, but the header names 2"),
        ("zip,unit_price,count\n1,2", "line 2: the row has 2 cells, but the header names 3"),
        (
            "zip,unit_price,count\n1,2,5,",
            "line 2: the row has 4 cells, but the header names 3; a cell that holds the delimiter needs quotes",
        ),
        ("zip,unit_price\r\"a\r\nb\",1\r\"c,2\rd,3", "line 4: a quote is never closed"),
        (
            "zip,unit_price\n1,",
            "line 2, column `unit_price`: the cell is empty, which only an `Option` allows",
        ),
        (
            "zip;unit_price;count\n1;2;1.000",
            r#"line 2, column `count`: expected an integer of plain digits, found "1.000""#,
        ),
        (
            "zip,unit_price,count\n1,2,1.23457E+11",
            r#"line 2, column `count`: expected an integer of plain digits, found "1.23457E+11""#,
        ),
        (
            "zip,unit_price,size\n1,2,huge",
            r#"line 2, column `size`: expected one of `Small`, `Large`, found "huge""#,
        ),
    ];
    let calls = cases.map(|(file, _)| format!("rows({file:?})"));
    prints(ROW, &calls.iter().map(String::as_str).zip(cases.map(|it| it.1)).collect::<Vec<_>>());
}

#[test]
fn other_shapes_of_rows() {
    prints(
        ROW,
        &[
            (r#"csv::decode::<Map<String, Int>>("a;b\n1;2")"#, r#"Ok([#{"a": 1, "b": 2}])"#),
            (
                r#"csv::decode::<Map<String, Int>>("Title\na;b\n1;2").unwrap_err().contains("skip_lines")"#,
                "true",
            ),
            (
                r#"csv::Format::new().skip_lines(1).decode::<(String, Bool)>("Title\na,YES")"#,
                r#"Ok([("a", true)])"#,
            ),
            (r#"csv::parse("name\nA; B\nC\n")"#, r#"Ok([["name"], ["A; B"], ["C"]])"#),
            (r#"csv::parse("1,5;2,5").unwrap_err().contains("either ',' or ';'")"#, "true"),
            (r#"csv::decode::<Row>("")"#, "Ok([])"),
            (
                r#"csv::decode::<List<List<Int>>>("1")"#,
                r#"Err("line 1: a cell cannot hold a `List<Int>`")"#,
            ),
            (r#"csv::encode([#{"a": 1}, #{"b": 2}])"#, r#"Ok("a,b\n1,\n,2\n")"#),
            (
                r#"csv::encode([["=1", " @a", "-5", "-a", "+1,2"]])"#,
                r#"Ok("'=1,' @a,-5,'-a,\"+1,2\"\n")"#,
            ),
            (r#"csv::Format::new().delimiter("'").encode([["=1", "a"]])"#, r#"Ok("\"'=1\"'a\n")"#),
            (r#"csv::Format::new().keep_formulas().encode([("=1", -1)])"#, r#"Ok("=1,-1\n")"#),
            (
                r#"stream::<(Int, Int)>("1,2\n".repeat(9000) + "x,2\n3,4\n\"5")[9000..]"#,
                r#"[Err("line 9001, column 1: expected an integer of plain digits, found \"x\""), Ok((3, 4)), Err("line 9003: a quote is never closed")]"#,
            ),
            (
                r#"csv::rows::<List<String>>(Iter::once(Ok("\"")).chain(Iter::repeat(Ok("a".repeat(999))))).to_list()"#,
                r#"[Err("line 1: a quote is never closed")]"#,
            ),
            (
                r#"csv::rows::<List<Int>>([Ok("1"), Err("gone"), Ok("2")].lazy()).to_list()"#,
                r#"[Ok([1]), Err("gone")]"#,
            ),
        ],
    );
}
