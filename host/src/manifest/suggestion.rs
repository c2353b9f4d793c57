//! Writes the lines of a manifest that would grant what a package needs.
//!
//! Invariant: the lines never offer a folder, an origin or a variable that the manifest already has,
//! since the package chooses the name of its need.

use super::Manifest;
use super::entry::PluginEntry;
use super::yaml::scalar;
use crate::Need;

/// `resource` is the type of the need.
pub(super) fn lines_to_grant(
    manifest: &Manifest,
    entry: &PluginEntry,
    need: &Need,
    resource: &str,
) -> String {
    let (plugin, name) = (&entry.name, need.name());
    let kind = match resource {
        "Dir" => {
            let access = if need.is_view() { "read" } else { "write" };
            let path = scalar(&format!("data/{plugin}/{name}"));
            format!("dir, path: {path}, access: {access}, create: true")
        }
        "Http" => r#"http, allow: ["https://example.com"]"#.into(),
        "Env" => "env, allow: [NAME]".into(),
        _ => scalar(manifest.type_for(resource).unwrap_or(&resource.to_lowercase())),
    };
    let mut capability = format!("{plugin}_{name}");
    while manifest.capabilities.iter().any(|planned| planned.name.name() == capability) {
        capability.push('_');
    }
    let [plugin, name, capability] = [plugin, name, &capability].map(scalar);
    format!(
        "to grant it, add this to `{}`:\n\
         capabilities:\n  {capability}: {{ type: {kind} }}\n\
         plugins:\n  {plugin}:\n    grants: {{ {name}: {capability} }}",
        manifest.files[0].display(),
    )
}

impl Manifest {
    /// The `type` of a capability that gives this resource, if the manifest has one.
    fn type_for(&self, resource: &str) -> Option<&str> {
        let mut capabilities = self.capabilities.iter();
        Some(&capabilities.find(|it| it.capability.type_name.as_deref() == Some(resource))?.kind)
    }
}
