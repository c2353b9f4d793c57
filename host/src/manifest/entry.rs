//! What is known of one plugin before its script is read.

use std::path::PathBuf;
use std::sync::Arc;

use lozenge_lang::source::Span;

use super::links::Allowed;
use super::package::{Package, Requirement};
use super::yaml::Node;
use crate::Limits;

/// A path, already joined to the folder that it is relative to, and where it is given.
#[derive(Clone)]
pub(super) struct Located {
    pub path: PathBuf,
    pub span: Span,
}

/// The script's name for a capability, and the manifest's.
pub(super) type Grant = (Node, Node);

#[derive(Clone)]
pub(super) struct PluginEntry {
    pub name: String,
    /// Of the plugins that are free to start, the one with the lowest rank does. No two have the same.
    pub rank: usize,
    pub origin: Origin,
    pub settings: Settings,
}

#[derive(Clone)]
pub(super) enum Origin {
    /// The manifest names its script, so any mistake in it refuses the manifest.
    Script(Located),
    /// It was discovered.
    Package(Arc<Package>),
}

/// All that the operator says about a plugin, other than where its script is.
#[derive(Clone)]
pub(super) struct Settings {
    /// Its key under `plugins`, which a package need not have.
    pub key: Option<Span>,
    /// Its own grants, without the default ones.
    pub grants: Vec<Grant>,
    pub grants_key: Option<Span>,
    pub links: Allowed,
    pub config: Option<Node>,
    pub limits: Limits,
    pub enabled: bool,
    pub state: Option<Located>,
}

impl Settings {
    /// Those of a plugin that the manifest does not mention.
    pub fn unmentioned(limits: Limits) -> Settings {
        let (key, grants_key, config) = (None, None, None);
        Settings {
            key,
            links: Allowed::default(),
            grants: Vec::new(),
            grants_key,
            config,
            limits,
            enabled: true,
            state: None,
        }
    }
}

impl PluginEntry {
    pub fn package(&self) -> Option<&Package> {
        match &self.origin {
            Origin::Script(_) => None,
            Origin::Package(package) => Some(package),
        }
    }

    pub fn script(&self) -> &Located {
        match &self.origin {
            Origin::Script(script) => script,
            Origin::Package(package) => &package.script,
        }
    }

    /// Where the manifest names it, or else where it names itself.
    pub fn span(&self) -> Span {
        let own = || self.package().map_or(self.script().span, |package| package.name_span);
        self.settings.key.unwrap_or_else(own)
    }

    /// The plugins that must start before it, and without which it is left out.
    pub fn requirements(&self) -> impl Iterator<Item = &Requirement> {
        let own = self.package().into_iter().flat_map(|package| &package.requirements);
        self.settings.links.listed.iter().chain(own)
    }
}
