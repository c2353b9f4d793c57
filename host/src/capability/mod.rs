//! The built-in capabilities.
