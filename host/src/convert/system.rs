//! The conversions of times, paths and addresses.
//!
//! A duration is a number of seconds, and a time the seconds since 1970, as the capabilities give
//! them. A path or an address is its text.

#[cfg(feature = "time")]
pub(crate) mod jiff;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::standard::{FLOAT, STRING, from_script, into_script};
use super::{FromScript, IntoScript, Reader, Type, Writer, Written};
use crate::{Error, Result};

/// Negative for a time before 1970.
pub(crate) fn seconds_since_1970(time: SystemTime) -> f64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_secs_f64(),
        Err(before) => -before.duration().as_secs_f64(),
    }
}

fn time_at(seconds: f64) -> Option<SystemTime> {
    let distance = Duration::try_from_secs_f64(seconds.abs()).ok()?;
    if seconds < 0.0 { UNIX_EPOCH.checked_sub(distance) } else { UNIX_EPOCH.checked_add(distance) }
}

fn not_a(what: &str, seconds: f64) -> Error {
    Error::host(format!("{seconds:?} seconds is out of range for {what}"))
}

/// Reads a type from its text.
pub fn parse<T: FromStr<Err: std::fmt::Display>>(text: String) -> Result<T> {
    const MOST_QUOTED: usize = 80;
    let shown = &text[..text.floor_char_boundary(MOST_QUOTED)];
    text.parse().map_err(|why| Error::host(format!("cannot read {shown:?}: {why}")))
}

into_script! {
    [] Duration: FLOAT, |duration, writer| duration.as_secs_f64().into_script(writer);
    [] SystemTime: FLOAT, |time, writer| seconds_since_1970(time).into_script(writer);
    [] PathBuf: STRING, |path, writer| path.as_path().into_script(writer);
    [] &PathBuf: STRING, |path, writer| path.as_path().into_script(writer);
    [] &Path: STRING, |path, writer| {
        let not_text = || Error::host(format!("the path `{}` is not UTF-8", path.display()));
        path.to_str().ok_or_else(not_text)?.into_script(writer)
    };
}

from_script! {
    [] Duration: FLOAT, |reader| {
        let seconds = reader.word.as_float();
        Duration::try_from_secs_f64(seconds).map_err(|_| not_a("a duration", seconds))
    };
    [] SystemTime: FLOAT, |reader| {
        let seconds = reader.word.as_float();
        time_at(seconds).ok_or_else(|| not_a("a time", seconds))
    };
    [] PathBuf: STRING, |reader| String::from_script(reader).map(PathBuf::from);
}

macro_rules! addresses {
    ($($ty:ty)*) => {
        into_script!($([] $ty: STRING, |address, writer| address.to_string().into_script(writer);)*);
        from_script!($([] $ty: STRING, |reader| parse(String::from_script(reader)?);)*);
    };
}

addresses!(IpAddr Ipv4Addr Ipv6Addr SocketAddr);

impl crate::Parameter<()> for &Path {
    const TYPE: Type = STRING;
    type Storage = Option<String>;
    type Item<'a> = &'a Path;

    fn prepare(input: crate::declare::parameter::Input<'_>) -> Result<Option<String>> {
        <&str as crate::Parameter<()>>::prepare(input)
    }

    fn item<'a>(
        storage: &'a mut Option<String>,
        source: crate::declare::parameter::Source<'a>,
    ) -> Result<&'a Path> {
        <&str as crate::Parameter<()>>::item(storage, source).map(Path::new)
    }
}
