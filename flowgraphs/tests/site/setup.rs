use std::fs;

use crate::tiot;

#[test]
fn a_new_site_checks_and_simulates() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    tiot(folder, "init home", 0);
    assert!(tiot(folder, "init home", 2).1.contains("exists already"));
    let (summary, _) = tiot(folder, "check home/site.toml", 0);
    assert!(
        summary.contains("votes needed: 2 of door, motion-sensor, porch-light"),
        "{summary}"
    );
    let (report, _) = tiot(folder, "simulate home/site.toml --duration 1min", 0);
    assert!(report.contains("No event was lost"), "{report}");

    // What the comments offer works too.
    let site = fs::read_to_string(folder.join("home/site.toml")).unwrap();
    let is_setting = |line: &&str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let lines: Vec<_> = site
        .lines()
        .map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line))
        .collect();
    fs::write(folder.join("all.toml"), lines.join("\n")).unwrap();
    assert!(tiot(folder, "check all.toml", 0).0.contains("rules: 4"));
}

#[test]
fn a_bad_site_names_the_file_the_line_and_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("bad.toml"),
        "name = 'x'\n\n[[device]]\nname = 'a'\nradio = 'b'\n",
    )
    .unwrap();
    for command in [
        "check bad.toml",
        "simulate bad.toml",
        "gateway bad.toml --data d",
    ] {
        let (_, log) = tiot(folder.path(), command, 2);
        assert_eq!(log, "error: bad.toml, line 5: there is no radio \"b\"\n");
    }
    assert!(
        tiot(folder.path(), "check none.toml", 2)
            .1
            .starts_with("error: none.toml: ")
    );
}
