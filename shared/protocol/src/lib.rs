//! The messages between the sqfgap coordinator and its clients.
