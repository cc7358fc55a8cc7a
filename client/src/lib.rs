//! The volunteer's client and command-line tools of the sqfgap search.
