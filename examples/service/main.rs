//! Middleware for axum that passes each request through a chain of plugins. A plugin can change the
//! request in place, wait for a lookup, or answer with a status.
//!
//! `cargo run --example service`

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{self, HeaderMap, HeaderName, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::{Router, body::Body};
use lozenge::{Abort, Engine, Grants, Limits, Script, Store};
use ref_cast::RefCast;
use tower::ServiceExt;

struct Request(http::Request<Body>);

#[lozenge::resource]
impl Request {
    #[lozenge(get)]
    fn path(&self) -> &str {
        self.0.uri().path()
    }

    #[lozenge(get)]
    fn headers(&mut self) -> &mut Headers {
        Headers::ref_cast_mut(self.0.headers_mut())
    }
}

// `RefCast` makes a `&mut Headers` of a `&mut HeaderMap`, so the map stays inside its request.
#[derive(RefCast)]
#[repr(transparent)]
struct Headers(HeaderMap);

#[lozenge::resource]
impl Headers {
    #[lozenge(get_index)]
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.to_str().ok()
    }

    #[lozenge(set_index)]
    fn set(&mut self, name: &str, value: &str) -> Result<(), Abort> {
        self.0.insert(name.parse::<HeaderName>()?, value.parse()?);
        Ok(())
    }

    fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }
}

struct Users;

#[lozenge::resource]
impl Users {
    /// The user whom a token belongs to. It takes a while, as a database would.
    async fn find(&self, token: &str) -> Option<String> {
        tokio::time::sleep(Duration::from_millis(10)).await;
        [("t1", "ada"), ("t2", "bob")].into_iter().find(|it| it.0 == token).map(|it| it.1.into())
    }
}

struct Plugins {
    engine: Engine,
    chain: Vec<Script>,
}

impl Plugins {
    fn load(sources: &[(&str, &str)]) -> lozenge::Result<Plugins> {
        let builder = Engine::builder().resource::<Users>();
        let engine = builder.entry_point::<(&mut Request,), Option<u16>>("on_request").build()?;
        let chain = sources.iter().map(|(name, source)| engine.compile(name, source));
        Ok(Plugins { chain: chain.collect::<Result<_, _>>()?, engine })
    }

    /// Runs the plugins until one answers. Each request has a store, and so limits, of its own.
    async fn run(&self, request: &mut Request) -> anyhow::Result<Option<StatusCode>> {
        let mut store = Store::new(&self.engine);
        store.set_limits(Limits::default().with_time(Duration::from_secs(5)).with_memory(1 << 20));
        for script in &self.chain {
            let plugin = store.instantiate(script, Grants::new().with("users", Users))?;
            if let Some(code) =
                plugin.call_async(&mut store, "on_request", (&mut *request,)).await?
            {
                return Ok(Some(StatusCode::from_u16(code)?));
            }
        }
        Ok(None)
    }
}

async fn filter(
    plugins: State<Arc<Plugins>>,
    request: http::Request<Body>,
    next: Next,
) -> Response {
    let mut request = Request(request);
    match plugins.run(&mut request).await {
        Ok(None) => next.run(request.0).await,
        Ok(Some(status)) => status.into_response(),
        Err(error) => {
            eprintln!("{error}");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let sources =
        [("auth.loz", include_str!("auth.loz")), ("roles.loz", include_str!("roles.loz"))];
    let plugins = Arc::new(Plugins::load(&sources)?);
    assert!(plugins.chain.iter().all(|script| script.warnings().is_empty()));
    let echo = async |headers: HeaderMap| format!("{headers:?}");
    let app = Router::new().fallback(echo).layer(from_fn_with_state(plugins, filter));

    // A real service would give `app` to `axum::serve`. These requests go straight to it, all at once.
    let exchanges = [
        ("/admin", "Bearer t1", 200, r#"{"x-user": "ada", "x-role": "admin"}"#),
        ("/shop", "Bearer t2", 200, r#"{"x-user": "bob", "x-role": "guest"}"#),
        ("/admin", "Bearer t2", 403, ""),
        ("/shop", "Bearer t3", 401, ""),
    ];
    let pending = exchanges.map(|(path, token, ..)| {
        let request = http::Request::get(path).header("authorization", token).body(Body::empty());
        request.map(|request| tokio::spawn(app.clone().oneshot(request)))
    });
    for (response, (path, token, status, text)) in pending.into_iter().zip(exchanges) {
        let (head, body) = response?.await??.into_parts();
        let body = axum::body::to_bytes(body, 1024).await?;
        println!("{path} with {token}: {} {}", head.status, str::from_utf8(&body)?);
        assert_eq!((head.status.as_u16(), str::from_utf8(&body)?), (status, text));
    }
    Ok(())
}
