//! Carries out the README and docs/getting-started.md, block by block, in an empty folder.
//!
//! | A block marked | Means |
//! |---|---|
//! | `sh`, `sh fails` | Each line ends with status 0, or 1. One that ends in `&` goes on running |
//! | `sh NAME` | Its first line goes on running, in the terminal of that name |
//! | `text`, `text NAME` | These lines are among what the last block, or that terminal, has printed |
//! | `input NAME` | This is typed into that terminal |
//! | `toml FILE` | This is added to the end of the file |
//!
//! Three things differ from a reader's run. The binary is the tests' own, also in place of
//! `cargo run --release`. Lines that build or test are only looked up in `.ci/run`. And ports are
//! free ones, so that a site of the reader's may be running.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::common::{Process, wait_until};
use crate::support::on_free_ports;

const CI: &str = include_str!("../../../.ci/run");

struct Reader {
    folder: tempfile::TempDir,
    terminals: BTreeMap<String, Process>,
    printed: String,
}

impl Reader {
    /// Follows the page, then stops what still runs with Ctrl-C. Gives what the terminals were.
    fn follow(page: &str) -> Vec<String> {
        let mut reader = Self {
            folder: tempfile::tempdir().unwrap(),
            terminals: BTreeMap::new(),
            printed: String::new(),
        };
        for block in page.split("```").skip(1).step_by(2) {
            let (marks, text) = block.split_once('\n').unwrap();
            reader.block(&marks.split(' ').collect::<Vec<_>>(), text);
        }
        for process in reader.terminals.values_mut() {
            process.signal("INT");
            process.ends(0);
        }
        reader.terminals.into_keys().collect()
    }

    fn block(&mut self, marks: &[&str], text: &str) {
        match *marks {
            ["sh"] => self.script(text.lines(), 0),
            ["sh", "fails"] => self.script(text.lines(), 1),
            ["sh", name] => {
                self.start(name, text.lines().next().unwrap());
                self.script(text.lines().skip(1), 0);
            }
            ["text"] => assert!(shows(&self.printed, text), "{text}\nin\n{}", self.printed),
            ["text", name] => {
                let screen = || self.terminals[name].output() + &self.terminals[name].log();
                wait_until(
                    || shows(&screen(), text),
                    || format!("{text}\nin\n{}", screen()),
                );
            }
            ["input", name] => self.terminals.get_mut(name).unwrap().types(text.trim_end()),
            ["toml", name] => self.edit(name, |old| format!("{old}\n{text}")),
            _ => panic!("what is a block marked {marks:?}?"),
        }
    }

    fn script<'a>(&mut self, lines: impl Iterator<Item = &'a str>, status: i32) {
        self.printed.clear();
        for line in lines {
            if line.starts_with("cargo ") {
                let is_run = |step: &str| step.trim_start().strip_prefix("step ") == Some(line);
                assert!(CI.lines().any(is_run), ".ci/run lacks `{line}`");
            } else if let Some(line) = line.strip_suffix(" &") {
                self.start(line, line);
                self.terminals.get_mut(line).unwrap().logs("is running");
            } else {
                self.run(line, status);
            }
        }
    }

    fn run(&mut self, line: &str, status: i32) {
        let attempt = || self.shell(line).output().unwrap();
        // A reader asks once the event has happened. A test can be quicker than the vote.
        if line.starts_with("tiot why") {
            wait_until(|| attempt().status.success(), || format!("{:?}", attempt()));
        }
        let output = attempt();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}\n{printed}");
        self.printed += &printed;
        if let Some(folder) = line.strip_prefix("tiot init ") {
            self.edit(&format!("{folder}/site.toml"), on_free_ports);
        }
    }

    fn start(&mut self, name: &str, line: &str) {
        let mut line = line.replace("cargo run --release --", "tiot");
        if line.starts_with("tiot demo") || line.starts_with("tiot gateway") {
            line += " --listen 127.0.0.1:0";
        }
        let process = Process::start(self.shell(&format!("exec {line}")));
        self.terminals.insert(name.to_owned(), process);
    }

    fn edit(&self, name: &str, change: impl Fn(String) -> String) {
        let path = self.folder.path().join(name);
        fs::write(&path, change(fs::read_to_string(&path).unwrap())).unwrap();
    }

    fn shell(&self, line: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_tiot")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).current_dir(&self.folder);
        shell.env("PATH", path).env_remove("TIOT_LOG");
        shell
    }
}

/// Whether each line of `expected` is on the screen, but for what differs from run to run.
fn shows(screen: &str, expected: &str) -> bool {
    fn steady(line: &str) -> Vec<&str> {
        let varies = |word: &str| {
            !word.starts_with(|c: char| c.is_alphabetic() || c == '(')
                || word.contains('/')
                || ["ms", "s"].contains(&word)
        };
        line.split(' ').filter(|word| !varies(word)).collect()
    }
    let mut expected = expected.lines().filter(|line| !line.is_empty());
    expected.all(|line| screen.lines().any(|shown| steady(shown) == steady(line)))
}

#[test]
fn the_first_site_comes_out_as_its_page_says() {
    let terminals = Reader::follow(include_str!("../../../docs/getting-started.md"));
    assert_eq!(terminals, ["door", "gateway", "light"]);
}

#[test]
fn the_commands_of_the_readme_work() {
    let terminals = Reader::follow(include_str!("../../../README.md"));
    assert!(terminals.contains(&"demo".to_owned()), "{terminals:?}");
}
