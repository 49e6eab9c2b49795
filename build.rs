//! Sends pgrx's calls of `CopyErrorData` through `pg::runtime::caught`, which says why.

fn main() {
    // Apple's linker has no such option. There an error keeps only what pgrx reads of it.
    if std::env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor != "apple") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap=CopyErrorData");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
