//! `lozenge run` and `lozenge check` as an operator uses them: the real binary, on real files.

#[cfg(unix)]
mod access;
mod capabilities;
mod dir;
mod examples;
mod http;
#[cfg(unix)]
mod interrupted;
mod library;
mod manifest;
#[cfg(target_os = "linux")]
mod memory;
mod packages;
mod project;
mod run;
mod saved;
mod split;
mod state;
mod watch;
