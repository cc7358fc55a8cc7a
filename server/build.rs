//! Says where the embedded files are.
//!
//! The migrations and the project's units lie outside this crate. Symbolic links bring them into its package, but a
//! clone may have no links, as on Windows, so a clone's build goes to the files themselves.

fn main() {
    let is_packaged = std::path::Path::new("Cargo.toml.orig").exists();
    println!("cargo::rustc-check-cfg=cfg(packaged)");
    if is_packaged {
        println!("cargo::rustc-cfg=packaged");
    }
    println!("cargo::rerun-if-changed={}", if is_packaged { "migrations" } else { "../migrations" });
}
