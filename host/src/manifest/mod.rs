//! Plugins from a `lozenge.yaml`.
