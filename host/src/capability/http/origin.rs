//! Origins, and where a redirect leads.
//!
//! Invariant: an origin is read from the very [`Uri`] that is then requested, so the check and the
//! client cannot disagree about a host.

use std::fmt;

use anyhow::{Context, bail, ensure};
use ureq_proto::http::Uri;

/// A scheme, a host and a port: what a grant allows, whole or not at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    secure: bool,
    host: String,
    port: u16,
}

impl Origin {
    /// Reads an entry of a grant's list, which must be an origin and no more.
    pub fn parse(text: &str) -> anyhow::Result<Origin> {
        let uri = parse_url(text)?;
        let origin = Origin::of(&uri)?;
        ensure!(!origin.host.contains('*'), "`{text}` has a wildcard: list each origin in full");
        ensure!(
            uri.path() == "/" && uri.query().is_none(),
            "`{text}` has a path, but an origin is allowed as a whole: write `{origin}`"
        );
        Ok(origin)
    }

    pub fn of(uri: &Uri) -> anyhow::Result<Origin> {
        let (secure, default_port) = match uri.scheme_str() {
            Some("https") => (true, 443),
            Some("http") => (false, 80),
            _ => bail!("`{uri}` does not begin with `http://` or `https://`"),
        };
        let authority = uri.authority().filter(|authority| !authority.host().is_empty());
        let authority = authority.with_context(|| format!("`{uri}` has no host"))?;
        ensure!(
            !authority.as_str().contains('@'),
            "a URL may not hold a user name or a password: send an `Authorization` header"
        );
        let port = match authority.port_u16() {
            Some(port) => port,
            None if authority.as_str() == authority.host() => default_port,
            None => bail!("`{uri}` has an invalid port"),
        };
        Ok(Origin { secure, host: authority.host().to_ascii_lowercase(), port })
    }

    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// The host, without the brackets of an IPv6 address, and the port.
    pub fn address(&self) -> (String, u16) {
        (self.host.trim_matches(['[', ']']).into(), self.port)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.secure { "https" } else { "http" };
        write!(formatter, "{scheme}://{}:{}", self.host, self.port)
    }
}

/// Longer URLs are refused by servers too, and must not be copied into messages.
pub(super) const MAX_URL_BYTES: usize = 16 * 1024;

/// Parses a URL as a browser's address bar would take it: spaces and letters beyond ASCII are
/// percent-encoded, `.` and `..` in the path are resolved, and the fragment is dropped.
pub(super) fn parse_url(text: &str) -> anyhow::Result<Uri> {
    ensure!(text.len() <= MAX_URL_BYTES, "the URL is longer than {MAX_URL_BYTES} bytes");
    ensure!(!text.contains(char::is_control), "the URL {text:?} holds a control character");
    let invalid = || format!("`{text}` is not a URL such as `https://example.com:8443/path`");
    let uri: Uri = escape(text.as_bytes()).parse().with_context(invalid)?;
    if uri.scheme().is_none() {
        return Ok(uri);
    }
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let target = format!("/{}{query}", without_dots(uri.path()));
    let mut parts = uri.into_parts();
    parts.path_and_query = Some(target.parse().with_context(invalid)?);
    Uri::from_parts(parts).with_context(invalid)
}

/// Drops the fragment, and percent-encodes each byte that a request line cannot hold.
fn escape(url: &[u8]) -> String {
    let mut escaped = String::with_capacity(url.len());
    for &byte in url.iter().take_while(|&&byte| byte != b'#') {
        match byte {
            ..=b' ' | b'"' | b'<' | b'>' | b'`' | 0x7f.. => escaped += &format!("%{byte:02X}"),
            _ => escaped.push(byte.into()),
        }
    }
    escaped
}

/// The URL that a `Location` header names, relative to `base` (RFC 3986, section 5.2). Its bytes
/// go back to the server as they came, whatever their encoding.
pub(super) fn resolve(base: &Uri, location: &[u8]) -> anyhow::Result<Uri> {
    let (location, scheme) = (escape(location), base.scheme_str().unwrap_or_default());
    let reference = match location.split_once(':') {
        Some((own, rest)) if own.eq_ignore_ascii_case(scheme) => rest,
        Some((own, _)) if is_scheme(own) => return parse_url(&location),
        _ => &location,
    };
    let authority = base.authority().map_or("", |authority| authority.as_str());
    let folder = base.path().rsplit_once('/').map_or("", |(folder, _)| folder);
    parse_url(&match reference.as_bytes() {
        [] => return Ok(base.clone()),
        [b'/', b'/', ..] => format!("{scheme}:{reference}"),
        [b'/', ..] => format!("{scheme}://{authority}{reference}"),
        [b'?', ..] => format!("{scheme}://{authority}{}{reference}", base.path()),
        _ => format!("{scheme}://{authority}{folder}/{reference}"),
    })
}

fn is_scheme(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || matches!(it, '+' | '-' | '.'))
}

fn without_dots(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    kept.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_origin_are_equal() {
        let origin = Origin::parse("https://example.test").unwrap();
        for text in ["https://EXAMPLE.test/", "HTTPS://example.test:443"] {
            assert_eq!(Origin::parse(text).unwrap(), origin);
        }
        for text in
            ["http://example.test:443", "https://example.test:444", "https://a.example.test"]
        {
            assert_ne!(Origin::parse(text).unwrap(), origin);
        }
    }

    #[test]
    fn a_grant_lists_only_whole_origins() {
        let refused = [
            "example.test",
            "ftp://example.test",
            "https://*.example.test",
            "https://example.test/v1",
            "https://example.test:99999",
            "https://allowed.test@other.test",
        ];
        for text in refused {
            assert!(Origin::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_location_is_resolved_against_the_request() {
        let base = parse_url("http://a.test/b/c/d?q").unwrap();
        let cases = [
            ("g", "http://a.test/b/c/g"),
            ("../g?x=a:b", "http://a.test/b/g?x=a:b"),
            ("../../../g", "http://a.test/g"),
            ("..", "http://a.test/b/"),
            ("/é f#part", "http://a.test/%C3%A9%20f"),
            ("?y", "http://a.test/b/c/d?y"),
            ("//g.test/x", "http://g.test/x"),
            ("https://g.test/x", "https://g.test/x"),
            ("HTTP://g.test/x/../y/./z?../q", "http://g.test/y/z?../q"),
            ("//g.test?x", "http://g.test/?x"),
            ("http:g", "http://a.test/b/c/g"),
            ("10:30", "http://a.test/b/c/10:30"),
            ("a_b:c", "http://a.test/b/c/a_b:c"),
            ("/a\tb/{c}|[d]^", "http://a.test/a%09b/{c}|[d]^"),
            ("#part", "http://a.test/b/c/d?q"),
        ];
        for (location, expected) in cases {
            assert_eq!(resolve(&base, location.as_bytes()).unwrap(), expected);
        }
        assert_eq!(resolve(&base, b"/caf\xe9").unwrap(), "http://a.test/caf%E9");
    }
}
