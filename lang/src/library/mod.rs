//! Declarations of built-ins.
