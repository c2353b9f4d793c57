//! Owns every heap value that a script can reach.
