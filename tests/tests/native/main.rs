//! Native plugins, built by these tests and then loaded as an application would.

#![cfg(unix)]

mod c;
mod handlers;
mod loading;
mod members;
#[path = "fixtures/plugin.rs"]
mod plugin;
mod rust;
mod support;
