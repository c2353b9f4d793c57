//! The `Http` capability: requests to a list of origins, through ureq.
//!
//! Invariant: no connection is made to an origin that the grant does not list. The client follows
//! no redirect and uses no proxy; we follow redirects ourselves, and check each hop.

mod exchange;
mod origin;
mod request;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use ureq::http::response;
use ureq::tls::{PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem};

use super::transfer;
use crate::{Context, Footprint};
use exchange::{Incoming, redirection};
use origin::Origin;
use request::Request;

const MAX_REDIRECTS: usize = 10;
/// For a request with all its redirects, unless the call's own deadline comes sooner.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const FUEL_PER_REQUEST: u64 = 10_000;

/// The right to make HTTP requests to some origins, and to no others.
#[derive(Clone, Debug)]
pub struct Http {
    allowed: Vec<Origin>,
    timeout: Duration,
    agent: ureq::Agent,
}

/// What a server answered, whatever the status.
#[derive(Clone, Debug, PartialEq, crate::Data)]
#[non_exhaustive]
pub struct Response {
    /// Such as 200 or 404.
    pub status: u16,
    /// Names are in lower case. The values of a repeated header are joined by `, `.
    pub headers: BTreeMap<String, String>,
    /// The body as text.
    pub body: String,
}

impl Http {
    /// Allows exactly these origins, each written as `https://example.com` or
    /// `http://127.0.0.1:8080`.
    pub fn new(origins: impl IntoIterator<Item = impl AsRef<str>>) -> anyhow::Result<Http> {
        let allowed = origins.into_iter().map(|origin| Origin::parse(origin.as_ref()));
        let agent = agent(RootCerts::WebPki);
        Ok(Http { allowed: allowed.collect::<Result<_, _>>()?, timeout: DEFAULT_TIMEOUT, agent })
    }

    /// How long one request may take, redirects included. The default is 30 s.
    pub fn with_timeout(self, timeout: Duration) -> Http {
        Http { timeout, ..self }
    }

    /// Trusts the certificate authorities in this PEM text, such as a company's own, in place of
    /// Mozilla's.
    pub fn with_root_certificates(self, pem: &str) -> anyhow::Result<Http> {
        let mut roots = Vec::new();
        for item in parse_pem(pem.trim_start_matches('\u{feff}').as_bytes()) {
            if let PemItem::Certificate(root) = item? {
                roots.push(root);
            }
        }
        ensure!(!roots.is_empty(), "the text holds no `BEGIN CERTIFICATE` block");
        Ok(Http { agent: agent(RootCerts::new_with_certs(&roots)), ..self })
    }

    fn fetch(&self, mut request: Request<'_>, context: Context<'_>) -> anyhow::Result<Response> {
        let started = Instant::now();
        for _ in 0..=MAX_REDIRECTS {
            let origin = request.origin()?;
            ensure!(self.allowed.contains(&origin), "the origin `{origin}` is not granted");
            let failed = |error| anyhow!("the request to `{origin}` failed: {error}");
            let (head, body) = self.send(&request, started, context).map_err(failed)?;
            let Some(location) = redirection(&head) else {
                return read_response(head, body, context).map_err(failed);
            };
            request
                .redirect(head.status.as_u16(), &String::from_utf8_lossy(location.as_bytes()))?;
        }
        bail!("the request was redirected more than {MAX_REDIRECTS} times")
    }

    fn send<'a>(
        &self,
        request: &Request<'_>,
        started: Instant,
        context: Context<'a>,
    ) -> anyhow::Result<(response::Parts, Incoming<'a>)> {
        /// The client reads a timeout of zero as a second, and a huge one overflows its clock.
        const SHORTEST: Duration = Duration::from_millis(1);
        const LONGEST: Duration = Duration::from_secs(365 * 24 * 60 * 60);
        context.charge(FUEL_PER_REQUEST)?;
        let length = request.body.map_or(0, str::len);
        context.reserve(length)?;
        transfer::charge_bytes(context, length)?;
        let own = self.timeout.saturating_sub(started.elapsed());
        let left = context.time_left().map_or(own, |call| own.min(call.saturating_add(SHORTEST)));
        let timeout = Some(left.clamp(SHORTEST, LONGEST));
        let head = self.agent.configure_request(request.head()).timeout_global(timeout).build();
        exchange::send(self.agent.clone(), head.map(|()| request.body.map(String::from)), context)
    }
}

fn agent(roots: RootCerts) -> ureq::Agent {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but is far lighter to build"
    )]
    let cryptography = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .provider(TlsProvider::Rustls)
        .root_certs(roots)
        .unversioned_rustls_crypto_provider(cryptography)
        .build();
    ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .user_agent(concat!("lozenge/", env!("CARGO_PKG_VERSION")))
        .tls_config(tls)
        .build()
        .new_agent()
}

fn read_response(
    head: response::Parts,
    body: Incoming<'_>,
    context: Context<'_>,
) -> anyhow::Result<Response> {
    let joined = |name| {
        let values = head.headers.get_all(name).iter();
        values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>().join(", ")
    };
    let headers = head.headers.keys().map(|name| (name.to_string(), joined(name))).collect();
    let body = transfer::decode(transfer::read_all(body, 0, context)?, context)?;
    Ok(Response { status: head.status.as_u16(), headers, body })
}

#[crate::resource(sync)]
impl Http {
    /// Whoever can reach one server can change what it tells another.
    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        let origins = self.allowed.iter().map(|origin| Footprint::named(&origin.to_string()));
        origins.fold(Footprint::default(), Footprint::and)
    }

    /// Sends a `GET`. Any status is a response; an error means that there was none.
    fn get(&self, context: Context<'_>, url: &str) -> anyhow::Result<Response> {
        self.fetch(Request::new("GET", url, &BTreeMap::new(), "")?, context)
    }

    /// Sends a `POST` of plain text. For JSON, use `request` with a `Content-Type` header.
    fn post(&mut self, context: Context<'_>, url: &str, body: &str) -> anyhow::Result<Response> {
        self.fetch(Request::new("POST", url, &BTreeMap::new(), body)?, context)
    }

    /// Sends a request with any method and headers.
    fn request(
        &mut self,
        context: Context<'_>,
        method: &str,
        url: &str,
        headers: BTreeMap<String, String>,
        body: &str,
    ) -> anyhow::Result<Response> {
        self.fetch(Request::new(method, url, &headers, body)?, context)
    }
}
