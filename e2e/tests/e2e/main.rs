//! The real client against the real server, often with a faulty proxy between them. All traffic stays on loopback.

// The tests send signals and use the shell's limits.
#![cfg(unix)]

/// Makes two tests of a scenario that takes a `Database`.
macro_rules! on_both_databases {
    ($($scenario:ident),+) => {$(
        mod $scenario {
            #[test]
            fn sqlite() {
                super::$scenario(crate::harness::Database::sqlite());
            }

            #[sqfgap_skip::skip_without(postgres)]
            #[test]
            fn postgres() {
                super::$scenario(crate::harness::Database::postgres());
            }
        }
    )+};
}

mod committed_units;
mod crashes;
mod first_run;
mod harness;
mod main_job;
mod manners;
mod network;
mod refusals;
