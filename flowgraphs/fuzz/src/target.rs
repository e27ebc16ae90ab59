//! The targets, by name.

use crate::{Bench, Parser, air, iq, ledger, phy, specs};

/// A family of parsers. The first octet of an input picks one.
pub struct Target {
    /// Its name.
    pub name: &'static str,
    /// Its parsers.
    pub parsers: &'static [Parser],
}

static TARGETS: [Target; 6] = [
    Target::new("air", air::PARSERS),
    Target::new("phy", phy::PARSERS),
    Target::new("iq", iq::PARSERS),
    Target::new("specs", specs::PARSERS),
    Target::new("exports", ledger::exports::PARSERS),
    Target::new("proofs", ledger::proofs::PARSERS),
];

impl Target {
    const fn new(name: &'static str, parsers: &'static [Parser]) -> Self {
        Self { name, parsers }
    }

    /// The target of this name.
    pub fn named(name: &str) -> Option<&'static Self> {
        TARGETS.iter().find(|target| target.name == name)
    }

    /// Runs the parser that `input` picks on the rest of it.
    pub fn run(&self, bench: &Bench, input: &[u8]) -> bool {
        input.split_first().is_some_and(|(&pick, rest)| {
            let parser = self.parsers.get(usize::from(pick));
            parser.is_some_and(|parser| (parser.run)(bench, rest))
        })
    }

    /// The seeds of all its parsers, as inputs of [`Target::run`].
    pub fn seeds(&self, bench: &Bench) -> Vec<Vec<u8>> {
        let of = |(pick, parser): (u8, &Parser)| {
            let seeds = (parser.seeds)(bench).into_iter();
            seeds.map(move |seed| [vec![pick], seed].concat())
        };
        (0..).zip(self.parsers).flat_map(of).collect()
    }
}
