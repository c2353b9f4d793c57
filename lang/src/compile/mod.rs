//! Turns a checked program into bytecode.
