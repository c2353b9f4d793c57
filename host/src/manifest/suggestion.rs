//! Writes the lines of a manifest that would grant what a package needs.
//!
//! Invariant: the lines never offer a folder, an origin or a variable that the manifest already has,
//! since the package chooses the name of its need.

use super::Manifest;
use super::entry::PluginEntry;
use super::yaml::scalar;
use crate::Need;

/// There are none if no need is for a resource.
pub(super) fn lines_to_grant<'a>(
    manifest: &Manifest,
    entry: &PluginEntry,
    needs: impl Iterator<Item = &'a Need>,
) -> Option<String> {
    let (mut capabilities, mut grants) = (String::new(), String::new());
    for (need, resource) in needs.filter_map(|need| Some((need, need.resource()?))) {
        let mut name = format!("{}_{}", entry.name, need.name());
        while manifest.capabilities.iter().any(|planned| planned.name.name() == name) {
            name += "-new";
        }
        let (name, keys) = (scalar(&name), keys(manifest, entry, need, resource));
        capabilities += &format!("\n  {name}: {{ type: {keys} }}");
        grants += &format!("\n      {}: {name}", scalar(need.name()));
    }
    let (file, plugin) = (manifest.files[0].display(), scalar(&entry.name));
    (!grants.is_empty()).then(|| {
        format!(
            "to grant what it needs, merge these lines into `{file}`:\n\
             capabilities:{capabilities}\nplugins:\n  {plugin}:\n    grants:{grants}"
        )
    })
}

/// The type of a capability that gives `resource`, followed by its other keys.
fn keys(manifest: &Manifest, entry: &PluginEntry, need: &Need, resource: &str) -> String {
    match resource {
        "Dir" => {
            let access = if need.is_view() { "read" } else { "write" };
            let path = scalar(&format!("data/{}/{}", entry.name, need.name()));
            format!("dir, path: {path}, access: {access}, create: true")
        }
        "Http" => r#"http, allow: ["https://example.com"]"#.into(),
        "Env" => "env, allow: [NAME]".into(),
        _ => scalar(manifest.type_for(resource).unwrap_or(&resource.to_lowercase())),
    }
}

impl Manifest {
    /// The `type` of a capability that gives this resource, if the manifest has one.
    fn type_for(&self, resource: &str) -> Option<&str> {
        let mut capabilities = self.capabilities.iter();
        Some(&capabilities.find(|it| it.capability.type_name.as_deref() == Some(resource))?.kind)
    }
}
