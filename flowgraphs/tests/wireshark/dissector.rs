//! The Lua dissector against the Rust parser. Both read the same random packets, so a message or
//! field that only one of them knows fails the test.

use std::collections::BTreeSet;
use std::fmt::Debug;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::de::DeserializeOwned;
use tiot_gateway::history::UnixTime;
use tiot_gateway::live::Traffic;
use tiot_protocol::extended::{Age, Closed, Ending, Reading, Terms};
use tiot_protocol::{
    CommandNumber, DeviceId, Down, DownlinkWriter, Extension, Key, KeyId, Kind, MAX_PACKET, Sender,
    Span, Tag, Up, Uplink, UplinkWriter, Value,
};

use crate::support::Folder;
use crate::{fields, site, tshark};

/// Message numbers are tried up to this one.
const NUMBERS: u8 = 24;
const EACH: usize = 12;

#[derive(Debug, Default)]
struct Case {
    packet: Vec<u8>,
    /// The `Debug` text of each message, up to the first that is malformed.
    messages: Vec<String>,
    malformed: bool,
    untagged: bool,
}

/// Mostly small, as counts, flags and variants are, with runs that make long varints.
fn noise(rng: &mut ChaCha8Rng, length: usize) -> Vec<u8> {
    let mut octets = Vec::new();
    while octets.len() < length {
        match rng.random_range(0..20) {
            0..8 => octets.push(rng.random_range(0..3)),
            8..13 => octets.push(rng.random_range(0..10)),
            13..16 => octets.push(rng.random_range(0..36)),
            16..19 => octets.push(rng.random()),
            _ => octets.extend((0..rng.random_range(1..10)).map(|_| rng.random_range(128..=255))),
        }
    }
    octets.truncate(length);
    octets
}

/// The messages at the start of `body`, each with where it ends.
fn parse<M: DeserializeOwned>(body: &[u8]) -> Vec<(M, usize)> {
    let mut rest = body;
    std::iter::from_fn(|| {
        let (message, after) = postcard::take_from_bytes(rest).ok()?;
        rest = after;
        Some((message, body.len() - rest.len()))
    })
    .collect()
}

/// For each message number, bodies that start well, half of them cut to be whole, and some that
/// do not.
fn bodies<M: DeserializeOwned>(rng: &mut ChaCha8Rng) -> Vec<Vec<u8>> {
    let mut bodies = Vec::new();
    for number in 0..=NUMBERS {
        let (mut good, mut bad) = (0, 0);
        for _ in 0..2000 {
            let mut body = [vec![number], noise(rng, 95)].concat();
            let ends: Vec<_> = parse::<M>(&body).iter().map(|m| m.1).take(3).collect();
            let count = if ends.is_empty() { &mut bad } else { &mut good };
            if *count < EACH {
                *count += 1;
                body.truncate(*ends.last().filter(|_| *count % 2 == 0).unwrap_or(&96));
                bodies.push(body);
            } else if good == EACH {
                break;
            }
        }
        assert!(number < NUMBERS || good == 0, "raise NUMBERS");
        bodies.extend(wide_numbers::<M>(number));
    }
    bodies
}

/// A plain message with each of its octets in turn replaced by 2^16 and by 2^32, as varints.
fn wide_numbers<M: DeserializeOwned>(number: u8) -> Vec<Vec<u8>> {
    let mut bodies = Vec::new();
    for filler in [1, 2] {
        let plain = [vec![number], vec![filler; 60]].concat();
        let length = parse::<M>(&plain).first().map_or(0, |first| first.1);
        for at in 1..length {
            for wide in [&[0x80, 0x80, 4][..], &[0x80, 0x80, 0x80, 0x80, 0x10]] {
                bodies.push([&plain[..at], wide, &plain[at + 1..length]].concat());
            }
        }
    }
    bodies
}

/// Each list at, and just beyond, its capacity: `before`, a count, and then zeros.
fn lists(before: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    [4, 5, 6, 7, 8, 9, 16, 17, 32, 33]
        .into_iter()
        .map(move |count| [before, &[count], &[0; 70]].concat())
}

fn case<M: DeserializeOwned + Debug>(start: &[u8], body: &[u8], tag: usize) -> Case {
    let messages = parse::<M>(body);
    // Extensions have a test of their own.
    let (whole, rest) = body.split_at(messages.last().map_or(0, |last| last.1));
    let is_extended = rest.first().is_some_and(|it| Extension::KINDS.contains(it));
    let body = if is_extended { whole } else { body };
    Case {
        packet: [start, body, &vec![0xaa; tag]].concat(),
        malformed: messages.last().map_or(0, |last| last.1) != body.len(),
        messages: messages.iter().map(|m| format!("{:?}", m.0)).collect(),
        untagged: false,
    }
}

fn header(kind: Kind) -> u8 {
    (0..=255)
        .find(|&first| Kind::of(&[first]) == Ok(kind))
        .unwrap()
}

fn cases() -> Vec<Case> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut cases = Vec::new();
    let zeros = |number: u8, count: usize| [vec![number], vec![0; count]].concat();

    let mut ups = bodies::<Up>(&mut rng);
    ups.extend([zeros(0, 4), zeros(5, 9)].iter().flat_map(|b| lists(b)));
    for body in ups {
        let start = match rng.random() {
            true => vec![header(Kind::Uplink), 0xac, 0x02, rng.random(), 7],
            false => [vec![header(Kind::Hello)], noise(&mut rng, 8)].concat(),
        };
        cases.push(case::<Up>(&start, &body, 8));
    }
    let mut downs = bodies::<Down>(&mut rng);
    let heads = [
        vec![2],
        vec![3, 0, 0, 0, 2],
        vec![12],
        zeros(18, 7),
        zeros(18, 8),
    ];
    downs.extend(heads.iter().flat_map(|before| lists(before)));
    downs.push(Vec::new());
    for body in downs {
        cases.push(match rng.random() {
            true => case::<Down>(&[header(Kind::Broadcast)], &body, 4),
            false => Case {
                untagged: parse::<Down>(&body).iter().any(|m| !m.0.stands_alone()),
                ..case::<Down>(&[header(Kind::Direct)], &body, 0)
            },
        });
    }
    // Every length of a bare vote, and of packets that lack a part of their header or tag.
    for (kind, lengths) in [
        (Kind::Vote, 1..14),
        (Kind::Uplink, 1..13),
        (Kind::Hello, 1..18),
    ] {
        cases.extend(lengths.map(|length| {
            let packet = [vec![header(kind)], vec![4; length - 1]].concat();
            let malformed = Uplink::parse(&packet).is_err();
            Case {
                packet,
                malformed,
                ..Case::default()
            }
        }));
    }
    cases
}

fn attribute<'a>(line: &'a str, name: &str) -> &'a str {
    let start = line.split_once(&format!(" {name}=\"")).map_or("", |s| s.1);
    start.split('"').next().unwrap()
}

/// Follows the names and numbers in messages' `Debug` text.
struct Expected<'a> {
    words: std::vec::IntoIter<&'a str>,
    /// The names since the last number or list.
    labels: Vec<String>,
}

impl<'a> Expected<'a> {
    fn new(text: &'a str) -> Self {
        let words = text.split(|c: char| !c.is_alphanumeric() && c != ']');
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        Self {
            words: words.into_iter(),
            labels: Vec::new(),
        }
    }

    /// Moves on to the next number, or to `name` if that comes first.
    fn next(&mut self, name: &str) -> Option<&'a str> {
        self.words.find(|&word| {
            let number = word.parse::<u64>().is_ok();
            if word == "]" {
                self.labels.clear();
            } else if !number {
                self.labels.push(word.to_lowercase());
            }
            number || word == name
        })
    }

    fn number(&mut self, field: &str, value: &str) -> Result<(), String> {
        let found = self.next("");
        let labels = std::mem::take(&mut self.labels);
        let fits = |label: &String| field.split(['.', '_']).any(|part| label.starts_with(part));
        (found == Some(value) && (labels.is_empty() || labels.iter().any(fits)))
            .then_some(())
            .ok_or(format!("{field} is {value}, not {labels:?} {found:?}"))
    }

    /// Takes a field of tshark's PDML.
    fn field(&mut self, field: &str, line: &str) -> Result<(), String> {
        let shown = attribute(line, "show");
        let name = match field {
            "up" | "down" | "origin" | "causes" | "objection" => {
                attribute(line, "showname").split(": ").nth(1).unwrap()
            }
            "disputed" if ["1", "True"].contains(&shown) => "true",
            "disputed" => "false",
            // Rust keeps these as two octets.
            "seen_low" | "mined.solution" => {
                let octets = shown.parse::<u16>().unwrap().to_le_bytes();
                return (octets.iter()).try_for_each(|x| self.number(field, &x.to_string()));
            }
            _ if shown.contains(':') => {
                let octets = hex::decode(shown.replace(':', "")).unwrap();
                return (octets.iter()).try_for_each(|x| self.number(field, &x.to_string()));
            }
            _ => return self.number(field, shown),
        };
        (self.next(name) == Some(name))
            .then_some(())
            .ok_or(format!("{name} is not next"))
    }
}

fn name(message: &str) -> &str {
    message.split(['(', ' ']).next().unwrap()
}

/// Compares the last tiot tree in a frame's PDML.
fn compare(case: &Case, pdml: &str) -> Result<(), String> {
    let (_, tree) = pdml.rsplit_once("<proto name=\"tiot\"").ok_or("not tiot")?;
    let tree = tree.split("</proto>").next().unwrap();
    let kind = Kind::of(&case.packet).unwrap();
    let names: Vec<_> = case.messages.iter().map(|message| name(message)).collect();
    let summary = match names.is_empty() {
        true if case.packet == [header(Kind::Direct)] => "tiot, Direct: wake-up".to_owned(),
        true => format!("tiot, {kind:?}"),
        false => format!("tiot, {kind:?}: {}", names.join(", ")),
    };
    let has = |field: &str| tree.contains(&format!("name=\"{field}\""));
    let found = (
        attribute(tree, "showname"),
        has("tiot.malformed"),
        has("tiot.untagged"),
    );
    if found != (&summary, case.malformed, case.untagged) || pdml.contains("_ws.lua.error") {
        return Err(format!("it is shown as {found:?}"));
    }

    let text = case.messages.join(" ").replace(']', " ] ");
    let (mut expected, mut messages) = (Expected::new(&text), 0);
    let uplink = Uplink::parse(&case.packet).ok();
    for line in tree.lines() {
        let Some(field) = attribute(line, "name").strip_prefix("tiot.") else {
            continue;
        };
        messages += usize::from(field == "up" || field == "down");
        let value = attribute(line, "show").replace(':', "");
        let right = match (field, &uplink) {
            ("sender" | "sender_key", Some(up)) => match up.sender {
                Sender::Address(device) => value == device.to_string(),
                Sender::Key(key) => value == hex::encode(key.0),
            },
            ("packet.counter", Some(up)) => value == up.counter(0).to_string(),
            ("packet.tag", Some(up)) => value == hex::encode(up.tag.0),
            ("packet.group_tag", _) => value == "aaaaaaaa",
            ("malformed" | "untagged" | "packet.tag", _) => true,
            _ if messages == 0 || messages > case.messages.len() => true,
            _ => expected.field(field, line).map(|()| true)?,
        };
        if !right {
            return Err(format!("{field} is {value}"));
        }
    }
    expected
        .next("")
        .map_or(Ok(()), |rest| Err(format!("{rest} is not shown")))
}

/// Writes each frame as the gateway would, on the radio with that index.
fn capture(frames: &[(usize, Vec<u8>)]) -> Folder {
    let (folder, site) = (Folder::new(), site());
    let mut tap = tiot::io::pcap::tap(&folder.0.path().join("x.pcapng"), &site, false).unwrap();
    for (radio, octets) in frames {
        tap(Traffic {
            radio: &site.radios[*radio],
            time: UnixTime(1_700_000_000_000_001),
            signal: None,
            octets,
        });
    }
    folder
}

#[test]
#[ignore = "needs tshark"]
fn it_reads_every_kind_of_message_as_the_rust_parser_does() {
    let (cases, radios) = (cases(), site().radios);
    let whole = cases.iter().filter(|case| !case.malformed);
    let kinds: BTreeSet<_> = whole
        .flat_map(|case| case.messages.iter().map(|m| name(m)))
        .collect();
    assert!(kinds.len() >= 32, "only {kinds:?}");

    let (mut frames, mut last_frames) = (Vec::new(), Vec::new());
    for (case, radio) in cases.iter().zip((0..radios.len()).cycle()) {
        assert!(case.packet.len() <= MAX_PACKET);
        let parts = radios[radio].link.phy.frames(&case.packet, KeyId([9; 4]));
        frames.extend(parts.map(|(_, frame)| (radio, frame.to_vec())));
        last_frames.push(frames.len());
    }
    let pdml = tshark(
        &capture(&frames),
        &["-T", "pdml", "-J", "tiot btle _ws.lua"],
    );
    let trees: Vec<_> = pdml.split("<packet>").collect();
    for (case, number) in cases.iter().zip(last_frames) {
        if let Err(difference) = compare(case, trees[number]) {
            panic!("{difference}\n{case:?}\n{}", trees[number]);
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn it_joins_each_senders_fragments_and_leaves_other_protocols_alone() {
    let ble = |sender: u8| -> Vec<_> {
        let packet = [&[header(Kind::Broadcast)][..], &[5; 55]].concat();
        let frames = tiot_protocol::Phy::Ble.frames(&packet, KeyId([sender; 4]));
        frames.map(|(_, frame)| (1, frame.to_vec())).collect()
    };
    let (a, b) = (ble(1), ble(2));
    let frames = [
        &a[0],
        &b[0],
        &a[1],
        &b[2], // The one before it was lost.
        &a[2],
        &(0, b"hello".to_vec()),
        &(0, vec![0x84, 1, 2]), // Air format 2.
        &(2, vec![0x02, 0x00, 0x6a]),
        &(3, vec![header(Kind::Direct)]),
    ];
    let folder = capture(&frames.map(Clone::clone));
    let names = "tiot.kind frame.interface_name frame.time_epoch frame.packet_flags_direction \
        btle_rf.channel btle.crc.incorrect wpan-tap.ch_num wpan.seq_no tiot.frequency \
        loratap.channel.frequency _ws.expert.message";
    let rows = fields(&folder, names);
    let kinds: Vec<_> = rows.iter().map(|row| &row[0]).collect();
    assert_eq!(kinds, ["4", "4", "4", "4", "4,2", "", "", "", "3"]);
    let shown = |index: usize| rows[index][1..].join("|");
    assert_eq!(shown(4), "ble|1700000000.000001000|0x00000002|12||||||");
    assert_eq!(
        shown(5),
        "lora|1700000000.000001000|0x00000002||||||868300000|"
    );
    assert_eq!(
        shown(7),
        "zigbee|1700000000.000001000|0x00000002|||20|106|||"
    );
    assert_eq!(shown(8), "fsk|1700000000.000001000|0x00000002|||||868950||");
}

#[test]
#[ignore = "needs tshark"]
fn it_reads_every_kind_of_extension() {
    let (key, device, number) = (Key::new([1; 32]), DeviceId(5), CommandNumber(300));
    let mut up = UplinkWriter::new(device, 1, MAX_PACKET);
    up.attach(&Reading::new(7, Value::decimal(-114, 1)));
    up.attach(&Age::new(7, Span::secs(16)));
    up.attach(&Ending::new(
        number,
        true,
        Value::text("5 °C".as_bytes()).ok(),
    ));
    up.push(&Up::More);
    let (mut down, [mut a, mut b]) = (DownlinkWriter::default(), [[0; MAX_PACKET]; 2]);
    let terms = Terms::new(device, Some(true.into()), CommandNumber(9));
    down.end_with(&[
        Extension::of(&terms, &mut a).unwrap(),
        Extension::of(&Closed::new(device, number, Tag([1; 8])), &mut b).unwrap(),
        Extension::new(99, b"later").unwrap(),
    ]);
    let up = up.finish(&key).to_vec();
    let mut overlong = up.clone();
    overlong[8] = 66;
    let packets = [up, down.finish(&key).to_vec(), overlong];
    let names =
        "_ws.col.Info tiot.value tiot.waited tiot.reason tiot.command_number tiot.overtakes";
    let rows = fields(&capture(&packets.map(|packet| (0, packet))), names);
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row.join("|"))),
        [
            "Uplink: More, Reading, Age, Ending|-11.4|16000000|5 °C|300|",
            "Broadcast: Terms, Closed, Extension 99|true|||300|9",
            "Uplink: More [malformed]|||||",
        ]
    );
}

#[test]
#[ignore = "needs tshark"]
fn it_reads_what_a_gateway_heard() {
    let folder = Folder::new();
    let porch = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/site/porch");
    std::os::unix::fs::symlink(porch, folder.0.path().join("porch")).unwrap();
    let run = folder.run(
        "gateway porch/site.toml --data data --pcap x.pcapng \
         --replay fsk=porch/fsk.sigmf-meta --replay zigbee=porch/zigbee.sigmf-meta",
    );
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    let rows = fields(
        &folder,
        "frame.interface_name _ws.col.Protocol _ws.col.Info",
    );
    assert!(
        rows.iter()
            .all(|row| row[1] == "tiot" && !row[2].contains("malformed"))
    );
    for (radio, message) in [("fsk", "Request"), ("fsk", "Welcome"), ("zigbee", "Hello")] {
        let found = rows
            .iter()
            .any(|row| row[0] == radio && row[2].contains(message));
        assert!(found, "{message} on {radio} in {rows:?}");
    }
}
