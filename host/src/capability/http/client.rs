//! Finds a connection for each request, and keeps it for the next one.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustls::{ClientConfig, RootCertStore};
use ureq_proto::http::{StatusCode, response};

use super::connection::{Connection, Deadline};
use super::exchange::Exchange;
use super::origin::Origin;
use super::request::Request;

const MAX_IDLE_CONNECTIONS: usize = 10;
const MAX_IDLE_TIME: Duration = Duration::from_secs(15);

#[derive(Debug)]
pub(super) struct Client {
    tls: Arc<ClientConfig>,
    /// The oldest first.
    idle: Mutex<Vec<Idle>>,
}

#[derive(Debug)]
struct Idle {
    origin: Origin,
    connection: Connection,
    since: Instant,
}

impl Client {
    pub fn new(roots: RootCertStore) -> anyhow::Result<Client> {
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but is far lighter to build"
        )]
        let cryptography = Arc::new(rustls::crypto::ring::default_provider());
        let mut tls = ClientConfig::builder_with_provider(cryptography)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        // By default they follow the features of rustls.
        tls.cert_decompressors.clear();
        Ok(Client { tls: Arc::new(tls), idle: Mutex::default() })
    }

    /// Sends the request, and waits for the head of the response.
    ///
    /// A server may close an idle connection just as a request arrives. One that is safe to repeat
    /// is then sent again, on a new connection (RFC 9112, section 9.3.1).
    pub fn send<'a>(
        &self,
        origin: &Origin,
        request: &Request<'a>,
        deadline: Deadline<'a>,
    ) -> anyhow::Result<(response::Parts, Exchange<'a>)> {
        if let Some(connection) = self.take_idle(origin) {
            let mut exchange = Exchange::new(connection, deadline);
            let head = exchange.begin(request);
            let was_dropped = match &head {
                Ok(head) => head.status == StatusCode::REQUEST_TIMEOUT,
                Err(_) => exchange.ended_in_silence(),
            };
            if !(was_dropped && request.is_idempotent()) {
                return Ok((head?, exchange));
            }
        }
        let mut exchange = Exchange::new(Connection::open(origin, &self.tls, deadline)?, deadline);
        Ok((exchange.begin(request)?, exchange))
    }

    /// Keeps the connection, if it can carry another request.
    pub fn release(&self, origin: Origin, exchange: Exchange<'_>) {
        let Some(connection) = exchange.into_reusable() else { return };
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.len() == MAX_IDLE_CONNECTIONS {
            idle.remove(0);
        }
        idle.push(Idle { origin, connection, since: Instant::now() });
    }

    fn take_idle(&self, origin: &Origin) -> Option<Connection> {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        idle.retain_mut(|it| it.since.elapsed() < MAX_IDLE_TIME && it.connection.is_idle());
        let newest = idle.iter().rposition(|it| it.origin == *origin)?;
        Some(idle.remove(newest).connection)
    }
}
