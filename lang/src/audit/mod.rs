//! The run-time oracle for the checker's promises.
