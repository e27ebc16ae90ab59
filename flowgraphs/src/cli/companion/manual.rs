//! Manual pages and shell completions, from the definition of the command line.

use std::io;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The script that completes tiot's arguments in a shell.
pub(super) fn completions(all: &Command, shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut visible(all), "tiot", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// The file name and the text of each command's page.
pub(super) fn pages(all: &Command) -> io::Result<Vec<(String, Vec<u8>)>> {
    let mut root = visible(all).disable_help_subcommand(true);
    root.build();
    let (mut commands, mut pages) = (vec![&root], Vec::new());
    while let Some(command) = commands.pop() {
        commands.extend(command.get_subcommands());
        pages.push(page(command)?);
    }
    Ok(pages)
}

/// Completions would offer hidden commands too.
fn visible(all: &Command) -> Command {
    Command::new("tiot")
        .version(VERSION)
        .about(all.get_about().cloned().unwrap_or_default())
        .after_help(all.get_after_help().cloned().unwrap_or_default())
        .subcommand_required(true)
        .subcommands(all.get_subcommands().filter(|it| !it.is_hide_set()))
}

fn page(command: &Command) -> io::Result<(String, Vec<u8>)> {
    // An empty date would be left out, and the source would take its place.
    let man = Man::new(command.clone())
        .date("\"\"")
        .source(format!("tiot {VERSION}"));
    let mut text = Vec::new();
    man.render_title(&mut text)?;
    man.render_name_section(&mut text)?;
    // The generator's own synopsis leaves out the options' values.
    let usage = command.clone().render_usage().to_string();
    (Roff::new().control("SH", ["SYNOPSIS"]))
        .text([roman(usage.trim_start_matches("Usage: "))])
        .to_writer(&mut text)?;
    man.render_options_section(&mut text)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut text)?;
    }
    let notes = command.get_after_help().map(ToString::to_string);
    let mut rest = sections(&notes.unwrap_or_default());
    if command.get_name() != "tiot" {
        rest.control("SH", ["SEE ALSO"]).text([roman("tiot(1)")]);
    }
    rest.to_writer(&mut text)?;
    Ok((man.get_filename(), text))
}

/// What follows the options in a help text. A few words and a colon begin a section, and indented
/// lines stay as they are.
fn sections(notes: &str) -> Roff {
    let mut roff = Roff::new();
    for (position, line) in notes.lines().enumerate() {
        let heading = line.strip_suffix(':');
        let heading = heading.filter(|words| words.split(' ').count() <= 2);
        if heading.is_some() || position == 0 {
            roff.control("SH", [&*heading.unwrap_or("Notes").to_uppercase()]);
        }
        match line.strip_prefix("  ") {
            _ if heading.is_some() => &mut roff,
            Some(kept) => (roff.control("nf", []).text([roman(kept)])).control("fi", []),
            None if line.is_empty() => roff.control("PP", []),
            None => roff.text([roman(line)]),
        };
    }
    roff
}
