//! What only an application can ask of `Http`: its own root certificates, and cancellation. Each
//! test starts its server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use lozenge::capability::Http;
use lozenge::{Engine, Grants, Instance, Store};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

const HEAD: &[u8] = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 5\r\n\r\n";

fn start(http: Http) -> (Store, Instance) {
    let engine = Engine::builder().capabilities().build().unwrap();
    let source = "needs api: Http;
        pub fn get(url: String) -> Result<String> { Ok(api.get(url)?.body) }";
    let mut store = Store::new(&engine);
    let grants = Grants::new().with("api", store.insert(http));
    let plugin = store.instantiate(&engine.compile("get.loz", source).unwrap(), grants).unwrap();
    (store, plugin)
}

fn get(http: Http, url: &str) -> Result<String, String> {
    let (mut store, plugin) = start(http);
    plugin.call(&mut store, "get", (url,)).unwrap()
}

/// Gives the address of a server that hands each connection to `answer`.
fn serve(answer: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().flatten().for_each(answer));
    address
}

fn skip_request(stream: impl Read) {
    BufReader::new(stream).lines().map_while(Result::ok).find(String::is_empty);
}

/// The origin of an HTTPS server with a certificate of its own for `name`, and that certificate.
fn serve_tls(name: &str) -> (String, String) {
    let made = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    let key = made.signing_key.serialize_der().try_into().unwrap();
    #[allow(deprecated, reason = "it is the provider that the client uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(vec![made.cert.der().clone()], key).unwrap());
    let address = serve(move |stream| {
        let mut stream = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream);
        skip_request(&mut stream);
        // A client that distrusts the certificate has hung up.
        let _ = stream.write_all(&[HEAD, b"hello"].concat());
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
    let address = serve(|mut stream| {
        skip_request(&stream);
        stream.write_all(&[HEAD, b"hel"].concat()).unwrap();
    });
    let origin = format!("http://{address}");
    assert!(get(Http::new([&origin]).unwrap(), &origin).is_err());
}

#[test]
fn a_cancelled_call_does_not_wait_for_a_silent_server() {
    for said in [&[], HEAD] {
        let (send_stream, streams) = mpsc::channel();
        let address = serve(move |mut stream| {
            skip_request(&stream);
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
