//! Tests against other people's documents and cases, which are kept beside the checkout and never in it.
//!
//! Without them the tests are reported as ignored. Rust's own harness cannot decide that at run time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code, reason = "tests/compiler uses the rest")]
#[path = "../compiler/database.rs"]
mod database;
#[allow(dead_code, reason = "tests/compiler uses the rest")]
#[path = "../compiler/firm.rs"]
mod firm;
mod kimai;
mod time_cockpit;

use std::path::{Path, PathBuf};

use libtest_mimic::{Arguments, Trial};

macro_rules! trials {
    ($($test:path),+) => {
        vec![$(Trial::test(stringify!($test), || {
            $test();
            Ok(())
        }).with_ignored_flag(!shared().is_dir())),+]
    };
}

fn shared() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared")
}

fn main() {
    if !shared().is_dir() {
        eprintln!("../shared is absent, so these tests are ignored");
    }
    let trials = trials![
        time_cockpit::the_standard_rules_compile,
        time_cockpit::the_examples_of_the_guides_compile,
        kimai::its_own_cases_hold
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
