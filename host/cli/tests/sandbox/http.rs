//! `Http`, against servers that each test starts on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::project::{Outcome, Project, assert_says};

struct Server {
    origin: String,
    /// One for each connection, in lower case.
    requests: Arc<Mutex<Vec<String>>>,
}

impl Server {
    /// `/go/STATUS/LOCATION` redirects, `/endless` and `/silent` never finish, and `/missing` is a
    /// 404. Any other path gets `hello`.
    fn start() -> Server {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let server = Server { origin, requests: Arc::default() };
        let requests = server.requests.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let request = read_request(&stream);
                requests.lock().unwrap().push(request.clone());
                // The client may hang up at any point, which some tests want.
                let _ = answer(stream, request.split(' ').nth(1).unwrap_or_default());
            }
        });
        server
    }

    fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

fn read_request(stream: &TcpStream) -> String {
    let (mut reader, mut request) = (BufReader::new(stream), String::new());
    while !request.ends_with("\r\n\r\n")
        && reader.read_line(&mut request).is_ok_and(|read| read > 0)
    {}
    request.make_ascii_lowercase();
    let length =
        request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    reader.take(length.unwrap_or(0)).read_to_string(&mut request).unwrap();
    request
}

fn answer(mut stream: TcpStream, path: &str) -> std::io::Result<()> {
    let mut head = |status: &str, more: &str| {
        write!(stream, "HTTP/1.1 {status} X\r\nConnection: close\r\n{more}")
    };
    match (path, path.strip_prefix("/go/").and_then(|rest| rest.split_once('/'))) {
        (_, Some((status, to))) => {
            head(status, &format!("Location: {to}\r\nContent-Length: 0\r\n\r\n"))
        }
        ("/again", _) => head("302", "Location: again\r\nContent-Length: 0\r\n\r\n"),
        ("/missing", _) => head("404", "Content-Length: 0\r\n\r\n"),
        ("/silent", _) => stream.read(&mut [0]).map(drop),
        ("/endless", _) => {
            head("200", "\r\n")?;
            std::io::copy(&mut std::io::repeat(b'x'), &mut stream).map(drop)
        }
        _ => head("200", "X-Tag: a\r\nX-Tag: b\r\nContent-Length: 5\r\n\r\nhello"),
    }
}

/// `$A` and `$B` in the script stand for the servers' origins.
fn run(script: &str, [a, b]: [&Server; 2], flags: &str) -> Outcome {
    let fill = |text: &str| text.replace("$A", &a.origin).replace("$B", &b.origin);
    let project = Project::new(&[("main.loz", &fill(&format!("needs api: Http; {script}")))]);
    let mut command =
        project.command(&fill(&format!("run main.loz --json --grant api=http:{flags}")));
    // A proxy in the environment is not used: `b` would see it.
    Outcome::of(command.env("ALL_PROXY", &b.origin).env_remove("NO_PROXY").env_remove("no_proxy"))
}

#[test]
fn requests_reach_an_allowed_origin() {
    let (a, b) = (Server::start(), Server::start());
    let script = r#"
        let response = api.get("$A/a b?q=é")?;
        print((response.status, response.body, response.headers["x-tag"]));
        print(api.post("$A/missing", "sent")?.status);
        api.request("put", "$A/", #{"Content-Type": "application/json"}, "{}")?;"#;
    assert_eq!(run(script, [&a, &b], "$A").printed(), [r#"(200, "hello", "a, b")"#, "404"]);
    let [get, post, put] = &a.requests()[..] else { panic!("{:?}", a.requests()) };
    assert!(get.starts_with("get /a%20b?q=%c3%a9 "), "{get}");
    assert!(post.starts_with("post /missing ") && post.ends_with("\r\n\r\nsent"), "{post}");
    assert!(put.starts_with("put / ") && put.contains("content-type: application/json"), "{put}");
    assert!(b.requests().is_empty());
}

#[test]
fn scheme_host_and_port_are_checked_at_each_hop() {
    let (a, b) = (Server::start(), Server::start());
    let script = r#"
        for url in ["$B/", "$A/".replace("http", "https"), "$A/".replace("127.0.0.1", "localhost")] {
            print(api.get(url));
            print(api.get("$A/go/302/" + url));
        }
        assert(api.get("$A@" + "$B/".replace("http://", "")).is_err());"#;
    let ran = run(script, [&a, &b], "$A");
    assert_eq!(ran.printed().iter().filter(|line| line.contains("is not granted")).count(), 6);
    assert_eq!((a.requests().len(), b.requests().len()), (3, 0));
}

#[test]
fn credentials_stay_with_their_origin() {
    let (a, b) = (Server::start(), Server::start());
    let script = r#"
        let headers = #{"Authorization": "secret", "Cookie": "secret", "X-Api-Key": "secret", "Accept": "text/x"};
        print(api.request("POST", "$A/go/307//go/303/$B/end", headers, "body")?.body);"#;
    assert_eq!(run(script, [&a, &b], "$A,$B").printed(), ["hello"]);
    let (same, other) = (&a.requests()[1], &b.requests()[0]);
    assert!(same.starts_with("post ") && same.ends_with("body"), "{same}");
    assert_eq!(same.matches("secret").count(), 3);
    assert!(
        other.starts_with("get /end ") && other.contains("text/x") && !other.contains("secret"),
        "{other}"
    );
}

#[test]
fn a_scripts_text_cannot_change_the_shape_of_a_request() {
    let (a, b) = (Server::start(), Server::start());
    let script = r#"
        print(api.request("GET", "$A/", #{"X-A": "1\r\nX-B: 2"}, ""));
        for (name, value) in [("X\nY", "1"), ("X", "1\n"), ("Host", "b"), ("Content-Length", "0"), ("X: Y", "")] {
            assert(api.request("GET", "$A/", #{name: value}, "").is_err());
        }
        assert(api.request("GET / HTTP/1.1\r\n", "$A/", #{}, "").is_err());
        assert(api.request("CONNECT", "$A/", #{}, "").is_err());
        assert(api.get("$A/\r\nX: 1").is_err());"#;
    assert_eq!(
        run(script, [&a, &b], "$A").printed(),
        [r#"Err("the header `X-A` holds a line break")"#]
    );
    assert!(a.requests().is_empty());
}

#[test]
fn a_server_cannot_outlast_the_limits() {
    let (a, b) = (Server::start(), Server::start());
    let get = |path, flags| run(&format!("api.get(\"$A/{path}\")?;"), [&a, &b], flags);
    assert_says(get("again", "$A").only(1, "error main.loz:1"), "more than 10 times");
    assert_eq!(a.requests().len(), 11);
    get("endless", "$A --memory 4MiB").only(1, "memory main.loz:1");
    get("endless", "$A --fuel 100000").only(1, "fuel main.loz:1");
    get("silent", "$A --time 100ms").only(1, "timeout main.loz:1");
}
