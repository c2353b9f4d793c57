//! The factories of the built-in capability types. An application's own are written the same way.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;

use super::dir::dir;
use super::factory::Factory;
use super::time::parse_time;
use super::{Capability, Options};
use crate::capability::{Clock, Env, Log, Random};

pub(super) fn factories() -> BTreeMap<String, Factory> {
    type Builtin = fn(&Options<'_>) -> anyhow::Result<Capability>;
    let all: [(&str, Builtin); _] = [
        ("dir", dir),
        ("http", http),
        ("env", env),
        ("clock", clock),
        ("random", random),
        ("log", log),
    ];
    all.into_iter().map(|(name, factory)| (name.into(), Arc::new(factory) as Factory)).collect()
}

#[cfg(feature = "http")]
fn http(options: &Options<'_>) -> anyhow::Result<Capability> {
    use crate::capability::Http;

    /// A bundle of all public authorities takes a twentieth of this.
    const MAX_CERTIFICATE_BYTES: usize = 4 << 20;

    #[derive(Deserialize)]
    struct Keys {
        allow: Vec<AllowedOrigin>,
        timeout: Option<String>,
        root_certificates: Option<String>,
    }
    /// Checked as it is read, so that an error points at its own line.
    #[derive(Deserialize)]
    #[serde(try_from = "String")]
    struct AllowedOrigin(String);
    impl TryFrom<String> for AllowedOrigin {
        type Error = anyhow::Error;
        fn try_from(text: String) -> anyhow::Result<AllowedOrigin> {
            Http::new([&text]).map(|_| AllowedOrigin(text))
        }
    }

    let Keys { allow, timeout, root_certificates } = options.parse()?;
    let mut http = Http::new(allow.iter().map(|origin| &origin.0))?;
    if let Some(timeout) = timeout {
        let timeout =
            super::parse_duration(&timeout).map_err(|why| options.error("timeout", why))?;
        http = http.with_timeout(timeout.unwrap_or(std::time::Duration::MAX));
    }
    if let Some(path) = root_certificates {
        let pem = options.read(&path, MAX_CERTIFICATE_BYTES);
        http = pem.and_then(|pem| http.with_root_certificates(&pem)).map_err(|why| {
            options
                .error("root_certificates", format!("cannot use `{path}` as certificates: {why}"))
        })?;
    }
    let footprint = crate::Resource::footprint(&http);
    Ok(Capability::new(move || Ok(http.clone())).with_footprint(footprint))
}

#[cfg(not(feature = "http"))]
fn http(options: &Options<'_>) -> anyhow::Result<Capability> {
    Err(options.error("type", "this application was built without Lozenge's `http` feature"))
}

fn env(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        allow: Vec<String>,
    }
    let Keys { allow } = options.parse()?;
    if let Some(odd) = allow.iter().find(|name| name.is_empty() || name.contains(['=', '*', '\0']))
    {
        let message = format!("`{odd}` is not the name of a variable: list each name in full");
        return Err(options.error("allow", message));
    }
    Ok(Capability::new(move || Ok(Env::new(&allow))))
}

fn clock(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        time: Option<String>,
    }
    let Some(text) = options.parse::<Keys>()?.time else {
        return Ok(Capability::new(|| Ok(Clock::system())));
    };
    let time = parse_time(&text).map_err(|why| options.error("time", why))?;
    Ok(Capability::new(move || Ok(Clock::fixed(time))))
}

fn random(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        seed: Option<u64>,
    }
    let Keys { seed } = options.parse()?;
    Ok(Capability::new(move || Ok(seed.map_or_else(Random::unseeded, Random::seeded))))
}

fn log(options: &Options<'_>) -> anyhow::Result<Capability> {
    let log = Log::new(options.name());
    Ok(Capability::new(move || Ok(log.clone())))
}
