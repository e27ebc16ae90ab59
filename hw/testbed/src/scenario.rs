//! Sites made from a seed: the paper's testbed, and small ones of every shape.

use std::fmt::Write;

use rand::Rng as _;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::random::{Rng, rng};

/// The radios of the paper's testbed: name, PHY, the devices of its 30 that use it, the first
/// channel and the spacing in kilohertz, and how many channels there are.
const RADIOS: [(&str, &str, usize, [usize; 2], usize); 3] = [
    ("fsk", "sun-fsk", 19, [922_000, 200], 30),
    ("ble", "ble", 3, [2_402_000, 24_000], 2),
    ("lora", "lora", 8, [903_000, 600], 30),
];
const LENGTHS: std::ops::RangeInclusive<usize> = 10..=20;
const CHAINS_A_DEVICE: usize = 5;

/// The testbed of Rahman and Saifullah's paper: SUN FSK, BLE and LoRa (SF9, 500 kHz) devices with one handler
/// each, in linear chains of 10 to 20 events, each device in at most 5 chains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaperScenario {
    /// At least 30, in the paper's proportion of 19 to 3 to 8.
    pub devices: usize,
    /// At most [`PaperScenario::most_chains`].
    pub chains: usize,
    /// How many of each chain's devices mine it, if it has so many.
    pub miners: usize,
    /// The size of the nodes' partial ledgers.
    pub cut: usize,
    /// The gateway's channels for each type of radio, up to 30, and 2 for BLE.
    pub channels: usize,
}

impl Default for PaperScenario {
    fn default() -> Self {
        Self {
            devices: 30,
            chains: 10,
            miners: 10,
            cut: 20,
            channels: 1,
        }
    }
}

impl PaperScenario {
    /// The most chains that the devices have room for.
    pub fn most_chains(&self) -> usize {
        self.devices * CHAINS_A_DEVICE / LENGTHS.start()
    }

    /// The site file that a seed gives.
    pub fn site(&self, seed: u64) -> String {
        let mut rng = rng(seed, "site");
        let mut text = format!("name = \"paper\"\ncut = {}\n", self.cut);
        let (mut names, mut share) = (Vec::new(), 0);
        for (kind, phy, count, [first, spacing], most) in RADIOS {
            let channels = self.channels.clamp(1, most);
            let radio = |number: usize| match channels {
                1 => kind.to_owned(),
                _ => format!("{kind}{}", number % channels),
            };
            for channel in 0..channels {
                let (name, kilohertz) = (radio(channel), first + channel * spacing);
                let _ = write!(
                    text,
                    "\n[[radio]]\nname = {name:?}\nphy = {phy:?}\nfrequency = \"{kilohertz}kHz\"\n"
                );
            }
            share += count;
            let count = self.devices * share / 30 - names.len();
            names.extend((1..=count).map(|number| (format!("{kind}-{number:02}"), radio(number))));
        }
        for (name, radio) in &names {
            let _ = write!(
                text,
                "\n[[device]]\nname = \"{name}\"\nradio = \"{radio}\"\nhandlers = [\"event\"]\n"
            );
        }
        let chains = self.members(&mut rng);
        for (number, members) in (1..).zip(&chains) {
            let name = |&member: &usize| names[member].0.as_str();
            let miners: Vec<_> = members
                .choose_multiple(&mut rng, self.miners)
                .map(name)
                .collect();
            let _ = write!(
                text,
                "\n[[chain]]\nname = \"chain-{number}\"\nclosed = true\nminers = {miners:?}\nrule = [\n"
            );
            for pair in members.windows(2) {
                let _ = writeln!(
                    text,
                    "    {{ when = \"{}:event\", then = \"{}:event\" }},",
                    name(&pair[0]),
                    name(&pair[1])
                );
            }
            text += "]\n";
        }
        text
    }

    /// Each chain's devices, in order.
    fn members(&self, rng: &mut Rng) -> Vec<Vec<usize>> {
        let chains = self.chains.min(self.most_chains());
        let mut lengths: Vec<_> = (0..chains).map(|_| rng.random_range(LENGTHS)).collect();
        // Ten chains of the mean length fill every place that 30 devices have.
        while lengths.iter().sum::<usize>() > self.devices * CHAINS_A_DEVICE {
            let length = &mut lengths[rng.random_range(0..chains)];
            *length = (*length - 1).max(*LENGTHS.start());
        }
        let mut load = vec![0; self.devices];
        let choose = |length| {
            // Taking the least loaded devices first is what lets the last chain fit.
            let mut members: Vec<_> = (0..self.devices).collect();
            members.shuffle(rng);
            members.sort_by_key(|&device| load[device]);
            members.truncate(length);
            members.iter().for_each(|&device| load[device] += 1);
            members.shuffle(rng);
            members
        };
        lengths.into_iter().map(choose).collect()
    }
}

/// A small site with any radios, several handlers on a device, branching and joining rules,
/// chains that trigger each other, isolated events and schedules.
pub fn random_site(seed: u64) -> String {
    const PHYS: [(&str, &str); 5] = [
        ("sun-fsk", "frequency = \"868.95M\""),
        ("ble", "frequency = \"2426M\""),
        ("oqpsk", "frequency = \"2450M\""),
        ("lora", "frequency = \"868.3M\", sf = 7"),
        ("sun-oqpsk", "frequency = \"869.525M\""),
    ];
    let rng = &mut rng(seed, "site");
    let cut = [1, 2, 5, 20][rng.random_range(0..4)];
    let mut text = format!("name = \"random\"\ncut = {cut}\nradio = [\n");
    let count = rng.random_range(1..=3);
    let radios: Vec<_> = PHYS.choose_multiple(rng, count).collect();
    for (phy, settings) in &radios {
        let sleep = if rng.random_ratio(1, 6) {
            ", wake_interval = \"200ms\""
        } else {
            ""
        };
        let _ = writeln!(
            text,
            "{{ name = \"{phy}\", phy = \"{phy}\", {settings}{sleep} }},"
        );
    }
    text += "]\ndevice = [\n";
    let devices: Vec<_> = (0..rng.random_range(3..=9))
        .map(|number| format!("d{number}"))
        .collect();
    let mut handlers = Vec::new();
    for device in &devices {
        let (own, radio) = (
            &["a", "b", "c"][..rng.random_range(1..=3)],
            radios[rng.random_range(0..count)].0,
        );
        handlers.extend(own.iter().map(|handler| format!("{device}:{handler}")));
        let _ = writeln!(
            text,
            "{{ name = \"{device}\", radio = \"{radio}\", handlers = {own:?} }},"
        );
    }
    text += "]\n";
    // Rules lead only forwards in this order, so there is no loop.
    handlers.shuffle(rng);
    if rng.random_ratio(1, 4) {
        let _ = write!(
            text,
            "[[schedule]]\nname = \"tick\"\nevery = \"7s\"\n[[chain]]\nname = \"timed\"\n"
        );
        let _ = writeln!(
            text,
            "rule = [{{ when = \"schedule:tick\", then = {:?} }}]",
            handlers[handlers.len() - 1]
        );
    }
    for number in 0..rng.random_range(1..=3) {
        let count = rng.random_range(1..=devices.len());
        let miners: Vec<_> = devices.choose_multiple(rng, count).collect();
        let closed = rng.random::<bool>();
        let _ = writeln!(
            text,
            "[[chain]]\nname = \"c{number}\"\nclosed = {closed}\nminers = {miners:?}\nrule = ["
        );
        for _ in 0..rng.random_range(1..=4) {
            let (earlier, later) = handlers.split_at(rng.random_range(1..handlers.len()));
            let [triggers, actions] = [
                &earlier[earlier.len().saturating_sub(4)..],
                &later[..later.len().min(3)],
            ]
            .map(|some| {
                let count = rng.random_range(1..=2);
                some.choose_multiple(rng, count).collect::<Vec<_>>()
            });
            let when =
                ["when", "when", "when_all", "within = \"2s\", when_all"][rng.random_range(0..4)];
            let _ = writeln!(text, "{{ {when} = {triggers:?}, then = {actions:?} }},");
        }
        text += "]\n";
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_gateway::site::Site;

    #[test]
    fn the_papers_site_has_the_papers_shape() {
        for seed in 0..30 {
            let site = Site::parse(&PaperScenario::default().site(seed)).unwrap();
            let on = |radio| {
                site.live_devices()
                    .filter(|device| device.2.0 == radio)
                    .count()
            };
            assert_eq!([on(0), on(1), on(2)], [19, 3, 8]);
            let chains: Vec<_> = site.chains.iter().filter(|chain| !chain.isolated).collect();
            assert_eq!(chains.len(), 10);
            for chain in &chains {
                assert!(LENGTHS.contains(&(chain.rules.len() + 1)) && chain.miners.len() == 10);
            }
            for (id, ..) in site.live_devices() {
                assert!(
                    chains
                        .iter()
                        .filter(|chain| chain.handlers().any(|h| h.device == id))
                        .count()
                        <= 5
                );
            }
        }
    }
}
