//! `Http` as an application uses it, against servers that are slow, curt or old-fashioned. Each
//! test starts its server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use lozenge::capability::{Http, Response};
use lozenge::{Engine, Grants, Instance, Limits, Store};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

const HEAD: &[u8] = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 5\r\n\r\n";

fn start(http: Http) -> (Store, Instance) {
    let engine = Engine::builder().capabilities().build().unwrap();
    let source = "needs api: Http;
        pub fn get(url: String) -> Result<String> { Ok(api.get(url)?.body) }
        pub fn send(method: String, url: String, body: String) -> Result<Response> {
            api.request(method, url, #{}, body)
        }";
    let mut store = Store::new(&engine);
    let grants = Grants::new().with("api", store.insert(http));
    let plugin = store.instantiate(&engine.compile("get.loz", source).unwrap(), grants).unwrap();
    (store, plugin)
}

fn get(http: Http, url: &str) -> Result<String, String> {
    let (mut store, plugin) = start(http);
    plugin.call(&mut store, "get", (url,)).unwrap()
}

fn send(http: &Http, method: &str, url: &str, body: &str) -> Result<Response, String> {
    let (mut store, plugin) = start(http.clone());
    plugin.call(&mut store, "send", (method, url, body)).unwrap()
}

/// A grant for a server that hands each connection to `answer`, and its origin.
fn granted(answer: impl Fn(TcpStream) + Send + 'static) -> (Http, String) {
    let origin = format!("http://{}", serve(answer));
    (Http::new([&origin]).unwrap(), origin)
}

fn reply(status: u16, fields: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("HTTP/1.1 {status} X\r\n{fields}Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// A server that gives these bytes in answer to any request, and hangs up.
fn saying(bytes: Vec<u8>) -> (Http, String) {
    granted(move |mut stream| {
        read_head(&stream);
        // A client that has read enough has hung up.
        let _ = stream.write_all(&bytes);
    })
}

fn text_of(field: &str, body: &[u8]) -> Result<String, String> {
    let (http, origin) = saying(reply(200, &format!("{field}\r\n"), body));
    get(http, &origin)
}

fn all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

#[track_caller]
fn assert_err<T: std::fmt::Debug>(result: Result<T, String>, words: &str) {
    assert!(result.as_ref().is_err_and(|why| why.contains(words)), "{result:?}");
}

/// Gives the address of a server that hands each connection to `answer`.
fn serve(answer: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().flatten().for_each(answer));
    address
}

/// Reads the head of a request and no more. It is empty if the client has hung up.
fn read_head(stream: impl Read) -> String {
    let lines = BufReader::with_capacity(1, stream).lines().map_while(Result::ok);
    lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

/// The origin of an HTTPS server with a certificate of its own for `name`, and that certificate.
fn serve_tls(name: &str) -> (String, String) {
    serve_tls_with(name, |stream| {
        read_head(&mut *stream);
        // A client that distrusts the certificate has hung up.
        let _ = stream.write_all(&[HEAD, b"hello"].concat());
    })
}

type TlsStream = StreamOwned<ServerConnection, TcpStream>;

fn serve_tls_with(name: &str, answer: fn(&mut TlsStream)) -> (String, String) {
    let made = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    let key = made.signing_key.serialize_der().try_into().unwrap();
    #[allow(deprecated, reason = "it is the provider that the client uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(vec![made.cert.der().clone()], key).unwrap());
    let address = serve(move |stream| {
        // An answer that is held back would be lost when the socket closes on unread bytes.
        stream.set_nodelay(true).unwrap();
        answer(&mut StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream));
    });
    (format!("https://{address}"), made.cert.pem())
}

#[test]
fn https_takes_a_trusted_certificate_for_the_right_name() {
    let trusting = |origin, pem: &str| Http::new([origin]).unwrap().with_root_certificates(pem);
    let (origin, pem) = serve_tls("127.0.0.1");
    let (misnamed, other_pem) = serve_tls("other.invalid");
    let as_saved = format!("\u{feff}{other_pem}{pem}").replace('\n', "\r\n");
    assert_eq!(get(trusting(&origin, &as_saved).unwrap(), &origin).unwrap(), "hello");
    for refused in [
        get(Http::new([&origin]).unwrap(), &origin),
        get(trusting(&origin, &other_pem).unwrap(), &origin),
        get(trusting(&misnamed, &other_pem).unwrap(), &misnamed),
    ] {
        assert!(refused.as_ref().is_err_and(|why| why.contains("certificate")), "{refused:?}");
    }
    assert!(trusting(&origin, "no certificate").is_err());
}

#[test]
fn a_body_that_is_cut_short_is_an_error() {
    let chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n";
    for cut in [[HEAD, b"hel"].concat(), chunked.into(), format!("{chunked}3\r\nl").into()] {
        let (http, origin) = saying(cut);
        assert_err(get(http, &origin), "in the middle of the body");
    }
    for whole in [
        format!("{chunked}3;x=y\r\nllo\r\n0\r\nTrailer: 1\r\n\r\n"),
        format!("{chunked}3\r\nllo\r\n0\r\n"),
        "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.0 200 OK\r\n\r\nhello".into(),
    ] {
        let (http, origin) = saying(whole.into());
        assert_eq!(get(http, &origin).unwrap(), "hello");
    }
}

#[test]
fn a_head_that_is_too_long_or_too_late_is_an_error() {
    assert_err(text_of(&format!("X: {}", "x".repeat(200_000)), b""), "bytes of headers");
    let (http, origin) = granted(|stream| drop(all(stream)));
    assert_err(get(http.with_timeout(Duration::from_millis(50)), &origin), "timeout of 50ms");
}

#[test]
fn a_body_is_decoded_by_its_declared_charset() {
    let read = |charset, body| text_of(&format!("Content-Type: text/plain; {charset}"), body);
    let long = vec![0xe9; 300_000];
    for (charset, body, text) in [
        ("charset=iso-8859-1", &b"caf\xe9"[..], "café"),
        ("x=y;Charset=\"Windows-1251\"", b"\xc4\xe0", "Да"),
        ("charset=shift_jis", b"\x93\xfa", "日"),
        ("charset=utf-16le", b"\x14\x04\x30\x04", "Да"),
        ("charset=UTF-16BE", b"\x04\x14\x04\x30", "Да"),
        ("charset=utf-16", b"\xfe\xff\x04\x14", "Д"),
        ("charset=latin1", "\u{feff}é".as_bytes(), "é"),
        ("charset=us-ascii", "é".as_bytes(), "é"),
        ("charset=utf8mb4", "é".as_bytes(), "é"),
        ("charset=latin1", &long, &"é".repeat(long.len())),
    ] {
        assert_eq!(read(charset, body).unwrap(), text, "{charset}");
    }
    assert_err(read("charset=shift_jis", b"a\n\x93"), "Shift_JIS, but is not (line 2)");
    assert_err(read("charset=utf-8", b"caf\xe9"), "not UTF-8");
    assert_err(read("charset=cp437", b"caf\x82"), "`cp437` is not supported");
    assert_err(read("charset=utf-32le", b"a\0\0\0"), "`utf-32le` is not supported");
}

#[test]
fn a_body_is_decompressed_within_the_memory_limit() {
    let read = |coding, body: &[u8]| text_of(&format!("Content-Encoding: {coding}"), body);
    let gzip = |bytes: &[u8]| all(GzEncoder::new(bytes, Compression::fast()));
    let zlib = all(ZlibEncoder::new(&b"hello"[..], Compression::fast()));
    for (coding, body) in [
        ("GZIP", [gzip(b"he"), gzip(b"llo")].concat()),
        ("deflate, gzip", gzip(&zlib)),
        ("deflate", all(DeflateEncoder::new(&b"hello"[..], Compression::fast()))),
        ("identity", b"hello".into()),
    ] {
        assert_eq!(read(coding, &body).unwrap(), "hello", "{coding}");
    }
    assert_eq!(read("gzip", b"").unwrap(), "");
    assert_err(read("gzip", &gzip(b"hello")[..14]), "`gzip`");
    assert_err(read("deflate", &zlib[..5]), "`deflate`");
    assert_err(read("br", b"x"), "`br`");

    let (http, origin) = saying(reply(200, "Content-Encoding: gzip\r\n", &gzip(&vec![0; 4 << 20])));
    let (mut store, plugin) = start(http);
    store.set_limits(Limits::default().with_memory(1 << 20));
    let ending = plugin.call::<Result<String, String>>(&mut store, "get", (origin,));
    assert_eq!(ending.unwrap_err().code(), "memory");
}

#[test]
fn a_request_holds_nothing_from_an_earlier_one() {
    let cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"];
    let fields = cookies.map(|cookie| format!("Set-Cookie: {cookie}\r\n")).concat();
    let (http, origin) = granted(move |mut stream| {
        let head = read_head(&stream);
        stream.write_all(&reply(200, &fields, head.as_bytes())).unwrap();
    });
    let (agent, host) =
        (concat!("lozenge/", env!("CARGO_PKG_VERSION")), &origin["http://".len()..]);
    for _ in 0..2 {
        let response = send(&http, "GET", &format!("{origin}/a/../b"), "").unwrap();
        let mut lines: Vec<_> = response.body.lines().collect();
        lines.sort_unstable();
        let expected = format!("GET /b HTTP/1.1|accept: */*|host: {host}|user-agent: {agent}");
        assert_eq!(lines.join("|"), expected);
        assert_eq!(response.headers["set-cookie"], cookies.join("\n"));
    }
}

#[test]
fn only_an_idempotent_request_is_repeated_on_a_dropped_connection() {
    for farewell in [Vec::new(), reply(408, "Connection: close\r\n", b"")] {
        let (record, seen) = mpsc::channel();
        let (http, origin) = granted(move |mut stream| {
            for answer in [&reply(200, "", b""), &farewell] {
                let method = read_head(&stream).split(' ').next().map(String::from);
                let _ = record.send(method.unwrap_or_default());
                let _ = stream.write_all(answer);
            }
        });
        let is_answered =
            |method| send(&http, method, &origin, "").is_ok_and(|it| it.status == 200);
        assert_eq!(["GET", "GET", "PUT", "POST"].map(is_answered), [true, true, true, false]);
        assert_eq!(
            seen.try_iter().collect::<Vec<_>>(),
            ["GET", "GET", "GET", "PUT", "PUT", "POST"]
        );
    }
    let (http, origin) = saying(Vec::new());
    assert_err(get(http, &origin), "without an answer");
}

/// More than the buffers of a socket hold.
const LARGE: usize = 20_000_000;

#[test]
fn a_refusal_is_heard_while_the_body_is_being_sent() {
    let (keep, _unread) = mpsc::channel();
    let stalling = granted(move |mut stream| {
        read_head(&stream);
        stream.write_all(&reply(413, "", b"")).unwrap();
        keep.send(stream).unwrap();
    });
    let (secure, pem) = serve_tls_with("127.0.0.1", |stream| {
        read_head(&mut *stream);
        stream.write_all(&reply(413, "", b"")).unwrap();
    });
    let trusting = Http::new([&secure]).unwrap().with_root_certificates(&pem).unwrap();
    for (http, origin) in [saying(reply(413, "", b"")), stalling, (trusting, secure)] {
        assert_eq!(send(&http, "POST", &origin, &"x".repeat(LARGE)).unwrap().status, 413);
    }
}

#[test]
fn a_body_is_sent_whole_to_a_server_that_accepts_it() {
    let (record, received) = mpsc::channel();
    let (http, origin) = granted(move |mut stream| {
        read_head(&stream);
        stream.write_all(&reply(202, "Connection: close\r\n", b"")).unwrap();
        record.send(all(stream).len()).unwrap();
    });
    assert_eq!(send(&http, "DELETE", &origin, &"x".repeat(LARGE)).unwrap().status, 202);
    assert_eq!(received.recv().unwrap(), LARGE);

    const LENGTH: usize = 1 << 20;
    let (secure, pem) = serve_tls_with("127.0.0.1", |stream| {
        while !read_head(&mut *stream).is_empty() {
            let body = all(Read::take(&mut *stream, LENGTH as u64));
            stream.write_all(&reply(200, "", &body)).unwrap();
        }
    });
    let http = Http::new([&secure]).unwrap().with_root_certificates(&pem).unwrap();
    for body in ["a", "b"].map(|letter| letter.repeat(LENGTH)) {
        assert!(send(&http, "POST", &secure, &body).unwrap().body == body);
    }
}

#[test]
fn a_cancelled_call_does_not_wait_for_a_silent_server() {
    for said in [&[], HEAD] {
        let (send_stream, streams) = mpsc::channel();
        let address = serve(move |mut stream| {
            read_head(&stream);
            stream.write_all(said).unwrap();
            send_stream.send(stream).unwrap();
        });
        let origin = format!("http://{address}");
        let (mut store, plugin) = start(Http::new([&origin]).unwrap().with_timeout(Duration::MAX));
        let (canceller, (send_ending, ending)) = (store.canceller(), mpsc::channel());
        std::thread::spawn(move || {
            send_ending.send(plugin.call::<Result<String, String>>(&mut store, "get", (origin,)))
        });
        let _still_open = streams.recv().unwrap();
        canceller.cancel();
        let ending = ending.recv_timeout(Duration::from_secs(60)).expect("the call is stuck");
        assert_eq!(ending.unwrap_err().code(), "timeout");
    }
}

#[test]
fn bytes_go_both_ways_with_each_value_of_a_header() {
    let (http, origin) = granted(|mut stream| {
        let head = read_head(&stream);
        let is_sent = head.contains("content-type: application/octet-stream");
        let body = all(Read::take(&stream, if is_sent { 3 } else { 0 }));
        let zipped =
            all(GzEncoder::new(&[b"caf\xe9", &body[..]].concat()[..], Compression::fast()));
        let fields = "Connection: close\r\nContent-Encoding: gzip\r\nLink: a, b\r\nLINK: c\r\n\
                      Content-Type: text/plain; charset=latin1\r\n";
        stream.write_all(&reply(200, fields, &zipped)).unwrap();
    });
    let source = r#"needs api: Http; needs origin: String;
        let echo = api.request_bytes("PUT", origin, #{}, Bytes::from([0, 255, 10]))?;
        (echo.body, echo.headers["link"], api.get_bytes(origin)?.text()?)"#;
    let engine = Engine::builder().capabilities().build().unwrap();
    let grants = Grants::new().with("api", http).with("origin", origin);
    let (body, links, text): (Vec<u8>, Vec<String>, String) =
        engine.eval_with(source, grants, Limits::default()).unwrap();
    assert_eq!((&body[..], &*text), (&b"caf\xe9\0\xff\n"[..], "café"));
    assert_eq!(links, ["a, b", "c"]);
}

#[test]
fn a_manifest_names_a_private_authority_that_no_plugin_can_replace() {
    let (origin, pem) = serve_tls("127.0.0.1");
    let script = "needs api: Http; needs out: Dir; pub fn get(url: String) -> String { api.get(url).unwrap().body }";
    let files = [("get.loz", script), ("ca.pem", &pem), ("out/ca.pem", &pem)];
    let folder = crate::folder_with(&files);
    let load = |file: &str| {
        let text = format!(
            "version: 1\ncapabilities:\n  api: {{ type: http, allow: ['{origin}'], root_certificates: {file} }}\n  \
             out: {{ type: dir, path: out, access: write }}\nplugins:\n  a: {{ script: get.loz, grants: {{ api: api, out: out }} }}"
        );
        std::fs::write(folder.path().join("lozenge.yaml"), text).unwrap();
        lozenge::manifest::Manifest::load(folder.path().join("lozenge.yaml"))
    };
    let mut plugins = load("ca.pem").unwrap().open().unwrap();
    assert_eq!(plugins.call::<String>("a", "get", (&*origin,)).unwrap(), "hello");
    for (file, words) in [
        ("missing.pem", "no such file"),
        ("get.loz", "no `BEGIN CERTIFICATE` block"),
        ("out/ca.pem", "could change"),
    ] {
        assert_err(load(file).map_err(|error| error.to_string()), words);
    }
}
