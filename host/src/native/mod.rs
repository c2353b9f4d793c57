//! Capability types from shared libraries.
