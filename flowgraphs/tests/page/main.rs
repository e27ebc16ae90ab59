//! The web page in headless Chromium. The tests themselves are in the Python files beside this.

use std::process::Command;

#[test]
#[ignore = "needs TIOT_PYTHON: playwright, and chromium on PATH"]
fn the_page_works_in_a_browser() {
    let python = std::env::var_os("TIOT_PYTHON")
        .expect("TIOT_PYTHON should name a Python with scripts/requirements-page.txt");
    let status = Command::new(python)
        .args(["-B", "-m", "unittest", "--verbose", "test_page"])
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/page"))
        .env("TIOT", env!("CARGO_BIN_EXE_tiot"))
        .env("PYTHONUTF8", "1")
        .status()
        .unwrap();
    assert!(status.success());
}
