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
mod response;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use ureq_proto::http::response::Parts;
use ureq_proto::http::{HeaderValue, header};

use super::transfer;
use crate::{Context, Footprint};
use client::Client;
use connection::Deadline;
use origin::{MAX_URL_BYTES, Origin};
use request::{Body, Request};
pub use response::{BytesResponse, Response};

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

    fn fetch<R>(
        &self,
        (method, url): (&str, &str),
        headers: &BTreeMap<String, String>,
        body: Body<'_>,
        context: Context<'_>,
        finish: fn(BytesResponse, Context<'_>) -> anyhow::Result<R>,
    ) -> anyhow::Result<R> {
        // A request that is refused has been read too.
        context.charge(transfer::FUEL_PER_OPERATION + url.len().min(MAX_URL_BYTES) as u64)?;
        let mut request = Request::new(method, url, headers, body)?;
        let deadline = Deadline::new(context, self.timeout);
        for _ in 0..=MAX_REDIRECTS {
            let origin = request.origin()?;
            ensure!(self.allowed.contains(&origin), "the origin `{origin}` is not granted");
            context.charge(FUEL_PER_REQUEST)?;
            transfer::charge_bytes(context, request.body.map_or(0, <[u8]>::len))?;
            let failed = |error| anyhow!("the request to `{origin}` failed: {error}");
            let (head, mut exchange) =
                self.client.send(&origin, &request, deadline).map_err(failed)?;
            let Some(location) = redirection(&head) else {
                let response = transfer::read_all(&mut exchange, 0, context)
                    .and_then(|body| finish(BytesResponse::new(&head, body, context)?, context))
                    .map_err(failed);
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
fn redirection(head: &Parts) -> Option<&HeaderValue> {
    let is_redirect = matches!(head.status.as_u16(), 301 | 302 | 303 | 307 | 308);
    head.headers.get(header::LOCATION).filter(|_| is_redirect)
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
        self.fetch(
            ("GET", url),
            &BTreeMap::new(),
            Body::Text(""),
            context,
            BytesResponse::into_text,
        )
    }

    /// Sends a `POST` of plain text. For JSON, use `request` with a `Content-Type` header.
    fn post(&mut self, context: Context<'_>, url: &str, body: &str) -> anyhow::Result<Response> {
        self.fetch(
            ("POST", url),
            &BTreeMap::new(),
            Body::Text(body),
            context,
            BytesResponse::into_text,
        )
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
        self.fetch((method, url), &headers, Body::Text(body), context, BytesResponse::into_text)
    }

    /// Like `get`, for a body that need not be text.
    fn get_bytes(&self, context: Context<'_>, url: &str) -> anyhow::Result<BytesResponse> {
        self.fetch(("GET", url), &BTreeMap::new(), Body::Bytes(&[]), context, |it, _| Ok(it))
    }

    /// Like `request`, with bytes in both directions.
    fn request_bytes(
        &mut self,
        context: Context<'_>,
        method: &str,
        url: &str,
        headers: BTreeMap<String, String>,
        body: &[u8],
    ) -> anyhow::Result<BytesResponse> {
        self.fetch((method, url), &headers, Body::Bytes(body), context, |it, _| Ok(it))
    }
}
