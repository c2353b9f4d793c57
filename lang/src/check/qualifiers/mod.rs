//! The second pass: qualifiers.
