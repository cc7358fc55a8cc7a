//! The coordinator of the sqfgap search.
