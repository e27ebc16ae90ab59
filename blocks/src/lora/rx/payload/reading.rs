//! A frame's blocks as read under one low-data-rate setting, and the payload that they give.

use super::block::{Block, Entry};
use crate::lora::code::{Code, Data, sum};
use crate::lora::packet::{Body, Header};
use crate::lora::rx::symbol::Symbol;

/// The CRC is tried on payloads down to this probability, as a negative logarithm. That bounds
/// the tries, and keeps a payload that passes far likelier to be right than to be an accident.
const MAX_COST: f32 = 6.5;
/// The odds that a payload must have against all others that pass.
const MIN_ODDS: f32 = 200.0;
/// The last blocks, which hold the CRC and the two octets before it.
const TAIL: usize = 2;
/// The share of the errors elsewhere that the CRC misses.
const MISSED: f32 = 1.0 / 65536.0;

/// A payload that is taken as right.
pub struct Accepted {
    pub body: Body,
    /// Whether that overrules any symbol.
    pub mended: bool,
}

/// For each block, the index of an entry in its list.
type Choices = Vec<usize>;

#[derive(Clone, Debug)]
pub struct Reading {
    header: Header,
    /// The nibbles of the first block that are not payload.
    skip: usize,
    /// The shape of the blocks after the first.
    pub code: Code,
    blocks: Vec<Block>,
    /// The log-likelihood of the blocks after the first, plus the setting's prior.
    pub fit: f32,
}

impl Reading {
    pub fn new(header: Header, (first, skip): (Block, usize), ldro: bool, prior: f32) -> Self {
        Self {
            header,
            skip,
            code: Code::later(first.code.sf, header.coding_rate, ldro),
            blocks: vec![first],
            fit: prior,
        }
    }

    pub fn is_complete(&self) -> bool {
        let nibbles = self.blocks[0].code.rows() + (self.blocks.len() - 1) * self.code.rows();
        nibbles >= self.skip + self.header.body_nibbles()
    }

    pub fn add(&mut self, symbols: &[Symbol]) {
        let block = Block::decode(self.code, symbols);
        self.fit += block.fit;
        if let Some(old) = self.blocks.len().checked_sub(TAIL) {
            self.blocks[old].doubtful = Vec::new();
        }
        self.blocks.push(block);
    }

    /// The likeliest payload.
    pub fn best(&self) -> Body {
        self.body(&vec![0; self.blocks.len()])
    }

    /// The likeliest payload, for a frame that has no CRC.
    pub fn unverified(&self) -> Accepted {
        self.accept(&vec![0; self.blocks.len()])
    }

    /// The payload that the CRC confirms, if no other that it would confirm is nearly as likely.
    pub fn verified(&self) -> Option<Accepted> {
        let mut passed = self.passing(vec![0; self.blocks.len()], 0, MAX_COST);
        let by_cost = |a: &&Choices, b: &&Choices| self.cost(a).total_cmp(&self.cost(b));
        let winner = passed.iter().min_by(by_cost)?.clone();
        let body = self.body(&winner);

        // The last two octets are merely added to the CRC, so like errors in both cancel.
        // All rivals there must be heard, however unlikely.
        let tail = self.blocks.len().saturating_sub(TAIL);
        let mut head = winner.clone();
        head[tail..].fill(0);
        passed.extend(self.passing(head, tail, f32::INFINITY));
        passed.sort_unstable();
        passed.dedup();
        let data = self.data(&winner);
        let cancelling = (tail..data.len()).map(|index| self.cancelling_odds(&data, index));
        let all_readings: f32 = (self.entries(&winner))
            .map(|entry| entry.cost.exp() + entry.unlisted)
            .product();

        // Readings that differ only in the padding are one payload.
        let (own, rivals): (Vec<_>, Vec<_>) = passed.iter().partition(|c| self.body(c) == body);
        let odds = |group: Vec<&Choices>| -> f32 {
            let costs = group.into_iter().map(|choices| self.cost(choices));
            costs.map(|cost| (self.cost(&winner) - cost).exp()).sum()
        };
        let doubt = odds(rivals).max(cancelling.sum()) + MISSED * all_readings;
        (odds(own) >= MIN_ODDS * doubt).then(|| self.accept(&winner))
    }

    /// The odds against `data` of the other payloads that pass the CRC and differ from it in the
    /// block at `index` by one error word, in as many symbols as the code needs to hide it.
    fn cancelling_odds(&self, data: &[Data], index: usize) -> f32 {
        let block = &self.blocks[index];
        if block.doubtful.is_empty() {
            return 0.0;
        }
        let changed = |columns: usize, error: u16| -> Data {
            std::array::from_fn(|i| data[index][i] ^ (error * (columns >> i & 1) as u16))
        };
        let syndrome = |columns: usize, row: usize| {
            let mut data = data.to_vec();
            data[index] = changed(columns, 1 << row);
            self.parse(&data).syndrome()
        };
        // The CRC is linear, so those of single bits give all others.
        let of_bits: Vec<[u16; 4]> = (0..block.code.rows())
            .map(|row| [1, 2, 4, 8].map(|column| syndrome(column, row)))
            .collect();
        // The CRC covers neither the header, which is settled, nor the padding, which is free.
        let header = if index == 0 { (1 << self.skip) - 1 } else { 0 };
        let covered =
            (of_bits.iter().rev()).fold(0, |rows, row| rows << 1 | u16::from(row[0] != 0));

        let mut odds = 0.0;
        for columns in 1..16 {
            let of_rows = Vec::from_iter(of_bits.iter().map(|row| sum(row, columns)));
            let (mut error, mut syndrome) = (0u16, 0);
            for step in 1..1u16 << block.code.rows() {
                let row = step.trailing_zeros() as usize;
                (error, syndrome) = (error ^ 1 << row, syndrome ^ of_rows[row]);
                if syndrome == 0 && error & covered != 0 && error & header == 0 {
                    odds += block.odds(changed(columns.into(), error), data[index]);
                }
            }
        }
        odds
    }

    fn accept(&self, choices: &[usize]) -> Accepted {
        Accepted {
            body: self.body(choices),
            mended: self.entries(choices).any(|entry| entry.mended),
        }
    }

    fn entries(&self, choices: &[usize]) -> impl Iterator<Item = &Entry> {
        (self.blocks.iter().zip(choices)).map(|(block, &choice)| &block.entries[choice])
    }

    /// Those that pass the CRC among `choices`, and all that differ from it in the blocks from
    /// `start` on, where it has zeros, and cost no more than `limit`.
    fn passing(&self, mut choices: Choices, start: usize, limit: f32) -> Vec<Choices> {
        let mut passed = Vec::from_iter(self.body(&choices).verifies().then(|| choices.clone()));
        for (index, block) in self.blocks.iter().enumerate().skip(start) {
            for choice in 1..block.entries.len() {
                choices[index] = choice;
                if self.cost(&choices) <= limit {
                    passed.extend(self.passing(choices.clone(), index + 1, limit));
                }
            }
            choices[index] = 0;
        }
        passed
    }

    /// The negative logarithm of the probability of `choices`.
    fn cost(&self, choices: &[usize]) -> f32 {
        self.entries(choices).map(|entry| entry.cost).sum()
    }

    fn data(&self, choices: &[usize]) -> Vec<Data> {
        self.entries(choices).map(|entry| entry.data).collect()
    }

    fn body(&self, choices: &[usize]) -> Body {
        self.parse(&self.data(choices))
    }

    fn parse(&self, data: &[Data]) -> Body {
        let nibbles = (self.blocks.iter().zip(data)).flat_map(|(block, &d)| block.code.nibbles(d));
        Body::parse(self.header, &Vec::from_iter(nibbles.skip(self.skip)))
    }
}
