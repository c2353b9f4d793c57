//! The pure built-ins.
