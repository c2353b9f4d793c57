//! A script's request, checked so that its text stays text, and what a redirect makes of it.

use std::collections::BTreeMap;

use anyhow::{Context, ensure};
use ureq_proto::http::{self, HeaderMap, HeaderName, HeaderValue, Method, Uri, header};

use super::origin::{Origin, parse_url, resolve};
use crate::capability::excerpt;

/// `CONNECT` would make a tunnel of an allowed server, and `TRACE` echoes what a proxy added.
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
/// These say where a request goes and where it ends, which is not for a script to say.
const RESERVED_HEADERS: [&str; 7] =
    ["host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "expect"];
/// All that follows a redirect to another origin. Any other header may be a credential.
const HARMLESS_HEADERS: [HeaderName; 4] =
    [header::ACCEPT, header::ACCEPT_LANGUAGE, header::CONTENT_TYPE, header::USER_AGENT];
const USER_AGENT: &str = concat!("lozenge/", env!("CARGO_PKG_VERSION"));
const MAX_HEADERS: usize = 100;
const MAX_HEADER_BYTES: usize = 16 * 1024;

pub(super) enum Body<'a> {
    Text(&'a str),
    Bytes(&'a [u8]),
}

pub(super) struct Request<'a> {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    pub body: Option<&'a [u8]>,
}

impl<'a> Request<'a> {
    pub fn new(
        method: &str,
        url: &str,
        headers: &BTreeMap<String, String>,
        body: Body<'a>,
    ) -> anyhow::Result<Request<'a>> {
        let (body, content_type) = match body {
            Body::Text(text) => (text.as_bytes(), "text/plain; charset=utf-8"),
            Body::Bytes(bytes) => (bytes, "application/octet-stream"),
        };
        let known = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method));
        let method: Method = known
            .with_context(|| format!("`{}` is not one of {}", excerpt(method), METHODS.join(", ")))?
            .parse()?;
        ensure!(headers.len() <= MAX_HEADERS, "a request has at most {MAX_HEADERS} headers");
        let headers = headers.iter().map(|(name, value)| checked_header(name, value));
        let mut headers = headers.collect::<anyhow::Result<HeaderMap>>()?;
        let is_read = matches!(method, Method::GET | Method::HEAD);
        ensure!(!is_read || body.is_empty(), "a {method} request has no body");
        let takes_body =
            matches!(method, Method::POST | Method::PUT | Method::PATCH) || !body.is_empty();
        headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        headers.entry(header::ACCEPT).or_insert(HeaderValue::from_static("*/*"));
        if !body.is_empty() {
            headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(content_type));
        }
        Ok(Request { method, uri: parse_url(url)?, headers, body: takes_body.then_some(body) })
    }

    pub fn origin(&self) -> anyhow::Result<Origin> {
        Origin::of(&self.uri)
    }

    /// Whether sending it twice has the effect of sending it once.
    pub fn is_idempotent(&self) -> bool {
        self.method.is_idempotent()
    }

    pub fn head(&self) -> http::Request<()> {
        let mut head = http::Request::new(());
        *head.method_mut() = self.method.clone();
        *head.uri_mut() = self.uri.clone();
        *head.headers_mut() = self.headers.clone();
        if let Some(body) = self.body {
            head.headers_mut().insert(header::CONTENT_LENGTH, body.len().into());
        }
        head
    }

    pub fn redirect(&mut self, status: u16, location: &[u8]) -> anyhow::Result<()> {
        let before = self.origin()?;
        self.uri = resolve(&self.uri, location)?;
        if self.origin()? != before {
            let harmless = self.headers.iter().filter(|(name, _)| HARMLESS_HEADERS.contains(name));
            self.headers = harmless.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        let becomes_get = match status {
            301 | 302 => self.method == Method::POST,
            303 => self.method != Method::HEAD,
            _ => false,
        };
        if becomes_get {
            (self.method, self.body) = (Method::GET, None);
            self.headers.remove(header::CONTENT_TYPE);
        }
        Ok(())
    }
}

fn checked_header(name: &str, value: &str) -> anyhow::Result<(HeaderName, HeaderValue)> {
    let shown = excerpt(name).escape_debug();
    ensure!(
        name.len() + value.len() <= MAX_HEADER_BYTES,
        "the header `{shown}` is longer than {MAX_HEADER_BYTES} bytes"
    );
    ensure!(
        ![name, value].iter().any(|text| text.contains(['\r', '\n'])),
        "the header `{shown}` holds a line break"
    );
    let name: HeaderName =
        name.parse().ok().with_context(|| format!("`{shown}` is not a header name"))?;
    ensure!(
        !RESERVED_HEADERS.contains(&name.as_str()),
        "a script may not set the header `{shown}`"
    );
    let value = HeaderValue::from_bytes(value.as_bytes()).ok();
    Ok((name, value.with_context(|| format!("the header `{shown}` holds a control character"))?))
}
