//! The program that `scripts/fuzz` builds. `TIOT_FUZZ_TARGET` names its target, and the seeds are
//! written to the folder `TIOT_FUZZ_CORPUS`.

#![no_main]

use std::sync::LazyLock;
use std::{env, fs};

use tiot_fuzz::{Bench, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("TIOT_FUZZ_TARGET").unwrap_or_default();
    Target::named(&name).expect("TIOT_FUZZ_TARGET names a target")
});
static BENCH: LazyLock<Bench> = LazyLock::new(Bench::default);

fn write_seeds() {
    let Ok(folder) = env::var("TIOT_FUZZ_CORPUS") else {
        return;
    };
    for (number, seed) in TARGET.seeds(&BENCH).iter().enumerate() {
        fs::write(format!("{folder}/seed-{number}"), seed).expect("the corpus can be written");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    TARGET.run(&BENCH, input);
});
