//! The `Http` capability: requests to a list of origins, through ureq.
//!
//! Invariant: no connection is made to an origin that the grant does not list. The client follows
//! no redirect and uses no proxy; we follow redirects ourselves, and check each hop.

mod origin;
mod request;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use ureq::http::{self, header};
use ureq::tls::{TlsConfig, TlsProvider};

use super::transfer;
use crate::{Context, Footprint};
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
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but is far lighter to build"
        )]
        let cryptography = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .provider(TlsProvider::Rustls)
            .unversioned_rustls_crypto_provider(cryptography)
            .build();
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("lozenge/", env!("CARGO_PKG_VERSION")))
            .tls_config(tls)
            .build()
            .new_agent();
        Ok(Http { allowed: allowed.collect::<Result<_, _>>()?, timeout: DEFAULT_TIMEOUT, agent })
    }

    /// How long one request may take, redirects included. The default is 30 s.
    pub fn with_timeout(self, timeout: Duration) -> Http {
        Http { timeout, ..self }
    }

    fn fetch(&self, mut request: Request<'_>, context: Context<'_>) -> anyhow::Result<Response> {
        let started = Instant::now();
        for _ in 0..=MAX_REDIRECTS {
            let origin = request.origin()?;
            ensure!(self.allowed.contains(&origin), "the origin `{origin}` is not granted");
            let failed = |error| anyhow!("the request to `{origin}` failed: {error}");
            let answer = self.send(&request, started, context).map_err(failed)?;
            match (answer.status().as_u16(), answer.headers().get(header::LOCATION)) {
                (status @ (301 | 302 | 303 | 307 | 308), Some(location)) => {
                    request.redirect(status, &String::from_utf8_lossy(location.as_bytes()))?;
                }
                _ => return read_response(answer, context).map_err(failed),
            }
        }
        bail!("the request was redirected more than {MAX_REDIRECTS} times")
    }

    fn send(
        &self,
        request: &Request<'_>,
        started: Instant,
        context: Context<'_>,
    ) -> anyhow::Result<http::Response<ureq::Body>> {
        /// The client reads a timeout of zero as a second, and a huge one overflows its clock.
        const SHORTEST: Duration = Duration::from_millis(1);
        const LONGEST: Duration = Duration::from_secs(365 * 24 * 60 * 60);
        context.charge(FUEL_PER_REQUEST)?;
        transfer::charge_bytes(context, request.body.map_or(0, str::len))?;
        let own = self.timeout.saturating_sub(started.elapsed());
        let left = context.time_left().map_or(own, |call| own.min(call.saturating_add(SHORTEST)));
        let timeout = Some(left.clamp(SHORTEST, LONGEST));
        let head = self.agent.configure_request(request.head()).timeout_global(timeout).build();
        Ok(match request.body {
            Some(body) => self.agent.run(head.map(|()| body))?,
            None => self.agent.run(head)?,
        })
    }
}

fn read_response(
    answer: http::Response<ureq::Body>,
    context: Context<'_>,
) -> anyhow::Result<Response> {
    let (head, body) = answer.into_parts();
    let joined = |name| {
        let values = head.headers.get_all(name).iter();
        values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>().join(", ")
    };
    let headers = head.headers.keys().map(|name| (name.to_string(), joined(name))).collect();
    let body = transfer::decode(transfer::read_all(body.into_reader(), 0, context)?, context)?;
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
