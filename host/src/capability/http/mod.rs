//! The `Http` capability: requests to a list of origins.
//!
//! Invariant: no connection is made to an origin that the grant does not list, and a request holds
//! nothing from an earlier one. Cargo unites the features of a dependency, so an application could
//! give a ready-made client a cookie jar or a decoder. This one shares only the protocol's parser.

mod client;
mod connection;
mod content;
mod exchange;
mod origin;
mod request;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use ureq_proto::http::{HeaderName, HeaderValue, header, response};

use super::transfer;
use crate::{Context, Footprint};
use client::Client;
use connection::Deadline;
use exchange::Exchange;
use origin::{MAX_URL_BYTES, Origin};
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
    client: Arc<Client>,
}

/// What a server answered, whatever the status.
#[derive(Clone, Debug, PartialEq, crate::Data)]
#[non_exhaustive]
pub struct Response {
    /// Such as 200 or 404.
    pub status: u16,
    /// Names are in lower case. The values of a repeated header are joined by `, `, and those of
    /// `set-cookie` by line breaks.
    pub headers: BTreeMap<String, String>,
    /// The body as text.
    pub body: String,
}

impl Http {
    /// Allows exactly these origins, each written as `https://example.com` or
    /// `http://127.0.0.1:8080`.
    pub fn new(origins: impl IntoIterator<Item = impl AsRef<str>>) -> anyhow::Result<Http> {
        let allowed = origins.into_iter().map(|origin| Origin::parse(origin.as_ref()));
        let mozilla = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
        let client = Arc::new(Client::new(mozilla)?);
        Ok(Http { allowed: allowed.collect::<Result<_, _>>()?, timeout: DEFAULT_TIMEOUT, client })
    }

    /// How long one request may take, redirects included. The default is 30 s.
    pub fn with_timeout(self, timeout: Duration) -> Http {
        Http { timeout, ..self }
    }

    /// Trusts the certificate authorities in this PEM text, such as a company's own, in place of
    /// Mozilla's.
    pub fn with_root_certificates(self, pem: &str) -> anyhow::Result<Http> {
        let blocks = CertificateDer::pem_slice_iter(pem.trim_start_matches('\u{feff}').as_bytes());
        let certificates = blocks.collect::<Result<Vec<_>, _>>()?;
        ensure!(!certificates.is_empty(), "the text holds no `BEGIN CERTIFICATE` block");
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        Ok(Http { client: Arc::new(Client::new(roots)?), ..self })
    }

    fn fetch(
        &self,
        (method, url): (&str, &str),
        headers: &BTreeMap<String, String>,
        body: &str,
        context: Context<'_>,
    ) -> anyhow::Result<Response> {
        // A request that is refused has been read too.
        context.charge(transfer::FUEL_PER_OPERATION + url.len().min(MAX_URL_BYTES) as u64)?;
        let mut request = Request::new(method, url, headers, body)?;
        let deadline = Deadline::new(context, self.timeout);
        for _ in 0..=MAX_REDIRECTS {
            let origin = request.origin()?;
            ensure!(self.allowed.contains(&origin), "the origin `{origin}` is not granted");
            context.charge(FUEL_PER_REQUEST)?;
            transfer::charge_bytes(context, request.body.map_or(0, str::len))?;
            let failed = |error| anyhow!("the request to `{origin}` failed: {error}");
            let (head, mut exchange) =
                self.client.send(&origin, &request, deadline).map_err(failed)?;
            let Some(location) = redirection(&head) else {
                let response = read_response(&head, &mut exchange, context).map_err(failed);
                self.client.release(origin, exchange);
                return response;
            };
            self.client.release(origin, exchange);
            request.redirect(head.status.as_u16(), location.as_bytes())?;
        }
        bail!("the request was redirected more than {MAX_REDIRECTS} times")
    }
}

/// Where a response says to go instead, if it does.
fn redirection(head: &response::Parts) -> Option<&HeaderValue> {
    let is_redirect = matches!(head.status.as_u16(), 301 | 302 | 303 | 307 | 308);
    head.headers.get(header::LOCATION).filter(|_| is_redirect)
}

fn read_response(
    head: &response::Parts,
    body: &mut Exchange<'_>,
    context: Context<'_>,
) -> anyhow::Result<Response> {
    let joined = |name: &HeaderName| {
        // A cookie's date has a comma of its own.
        let separator = if name == header::SET_COOKIE { "\n" } else { ", " };
        let values = head.headers.get_all(name).iter();
        let texts: Vec<_> = values.map(|it| String::from_utf8_lossy(it.as_bytes())).collect();
        texts.join(separator)
    };
    let headers = head.headers.keys().map(|name| (name.to_string(), joined(name))).collect();
    let body = content::text(&head.headers, transfer::read_all(body, 0, context)?, context)?;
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
        self.fetch(("GET", url), &BTreeMap::new(), "", context)
    }

    /// Sends a `POST` of plain text. For JSON, use `request` with a `Content-Type` header.
    fn post(&mut self, context: Context<'_>, url: &str, body: &str) -> anyhow::Result<Response> {
        self.fetch(("POST", url), &BTreeMap::new(), body, context)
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
        self.fetch((method, url), &headers, body, context)
    }
}
