//! Parses source text.
