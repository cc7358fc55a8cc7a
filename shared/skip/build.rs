//! Has the tests compiled again when a program that they need is installed or removed.

#[path = "src/programs.rs"]
mod programs;

fn main() {
    println!("cargo:rerun-if-env-changed=PATH");
    // Cargo scans a watched folder to its full depth, and takes one that does not exist for changed.
    let mut folders = programs::folders();
    folders.retain(|folder| folder.is_absolute() && folder.ends_with("bin") && folder.is_dir());
    for program in programs::PROGRAMS {
        for path in programs::find(program).map_or_else(|| folders.clone(), |file| vec![file]) {
            println!("cargo:rerun-if-changed={}", path.display());
        }
    }
}
