//! The examples of the library's modules, and what those modules do only on the command line.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use crate::examples::copy_of;
use crate::project::{Outcome, Project, assert_says};
use crate::saved::utf16;

#[test]
fn the_site_has_the_posts_that_are_no_drafts() {
    let files = [
        "lozenge.yaml",
        "site.loz",
        "markdown.loz",
        "posts/tea.md",
        "posts/bread.md",
        "posts/soup.md",
    ];
    let project = copy_of("site", &files);
    project.write(
        "examples/site/posts/a b.md",
        "\u{feff}---\r\ntitle: no\r\ndate: 2029-12-31\r\n---\r\n# <Hi>",
    );
    assert_eq!(project.run("run examples/site/lozenge.yaml").printed(), ["3 posts"]);
    let read = |name: &str| project.read(&format!("examples/site/out/{name}"));
    assert_says(
        read("index.html"),
        "<li>30 June 2030: <a href=\"tea.html\">Tea &amp; biscuits</a></li>\n\
         <li>5 January 2030: <a href=\"bread.html\">Bread</a></li>\n\
         <li>31 December 2029: <a href=\"a%20b.html\">no</a></li>\n</ul>",
    );
    assert_says(
        read("tea.html"),
        "<p>Boil the water, then <em>wait</em> for <code>temp &lt; 90</code>.</p>",
    );
    assert_says(
        read("feed.xml"),
        "tea.html</link><pubDate>Sat, 29 Jun 2030 23:00:00 GMT</pubDate>",
    );

    project.write("examples/site/posts/bad.md", "---\ntitle: Bad\ndate: 2030-02-30\n---\n");
    let failure = project.run("run examples/site/lozenge.yaml").diagnostics()[0].to_string();
    assert_says(&failure, "bad.md: date: cannot read");
    assert_says(&failure, "at line 3, column 7");
}

#[test]
fn the_report_is_the_same_however_the_sales_are_saved() {
    let project = copy_of("report", &["lozenge.yaml", "report.loz", "data/sales.csv"]);
    let sales = project.read("examples/report/data/sales.csv");
    let summary = "\u{feff}month;region;units;revenue\r\nJanuary 2030;North;6;25,9\r\n\
                   January 2030;South;10;12,0\r\nFebruary 2030;South;3;7,5\r\n";
    for saved in [
        sales.clone().into(),
        utf16(&sales.replace(';', "\t").replace('\n', "\r\n"), u16::to_le_bytes),
    ] {
        project.write("examples/report/data/sales.csv", saved);
        let ran = project.run("run examples/report/lozenge.yaml");
        assert_eq!(ran.printed()[0], "January 2030   North     6    25.90");
        assert_eq!(project.read("examples/report/out/summary.csv"), summary);
    }
}

/// Answers one request, and gives its head and its body.
fn receive(listener: &TcpListener) -> (String, String) {
    let stream = listener.accept().unwrap().0;
    let (mut reader, mut head, mut body) = (BufReader::new(&stream), String::new(), String::new());
    while reader.read_line(&mut head).unwrap() > "\r\n".len() {}
    let length = head
        .to_lowercase()
        .lines()
        .find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
    reader.take(length.unwrap()).read_to_string(&mut body).unwrap();
    (&stream).write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    (head, body)
}

#[test]
fn the_webhook_is_signed() {
    let project = copy_of("webhook", &["lozenge.yaml", "webhook.loz"]);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let manifest = (project.read("examples/webhook/lozenge.yaml"))
        .replace("127.0.0.1:8080", &listener.local_addr().unwrap().to_string())
        .replace("type: clock", "type: clock, time: 2030-01-31T12:00:00Z");
    project.write("examples/webhook/lozenge.yaml", manifest);
    let mock = std::thread::spawn(move || receive(&listener));
    let ran = Outcome::of(
        project.command("run examples/webhook/lozenge.yaml").env("WEBHOOK_SECRET", "key"),
    );
    assert_eq!(ran.printed(), ["delivered invoice.paid"]);
    let (head, body) = mock.join().unwrap();
    assert_eq!(
        body,
        r#"{"type":"invoice.paid","timestamp":"2030-01-31T12:00:00Z","data":{"invoice":"in-1042","cents":1999}}"#
    );
    // Python's `hashlib` and `hmac` give these two.
    assert_says(&head, "webhook-id: msg_5949f703b223a2393dc32ab7\r\n");
    assert_says(&head, "webhook-signature: v1,e8Lq2wk5piofrQzgBK/HQQh628WQ9pVS30xZrPHXvPM=\r\n");
}

#[test]
fn a_time_in_a_config_is_checked_at_its_line() {
    let project =
        Project::new(&[("a.loz", "needs config: Map<time::Date, time::Duration>; print(config);")]);
    let run = |config| {
        project.manifest(&format!(
            "version: 1\nplugins:\n  a:\n    script: a.loz\n    config: {config}"
        ))
    };
    assert_eq!(run("{ 2030-01-31: 90m }").printed(), ["#{2030-01-31: 1h 30m}"]);
    assert_says(run("{ 2030-01-31: soon }").diagnostics()[0].to_string(), "as a duration");
}

#[test]
fn eprint_and_dbg_write_to_standard_error() {
    let project =
        Project::new(&[("a.loz", "print(dbg(1 + 1));\npar(|| eprint(\"\\u{1b}[2J\"), || ());")]);
    let output = project.command("run a.loz").output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "2\n");
    assert_eq!(String::from_utf8_lossy(&output.stderr), "[a.loz:1] 1 + 1 = 2\n\\u{1b}[2J\n");
}
