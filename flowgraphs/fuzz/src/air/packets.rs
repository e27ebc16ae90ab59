//! Packets by themselves. The protocol's codec and the postcard crate must agree.

use std::sync::LazyLock;

use tiot_gateway::site as gateway;
use tiot_protocol::codec::{Put, Reader, Writer};
use tiot_protocol::extended::{Age, Body, Closed, Ending, Reading, Terms};
use tiot_protocol::{
    CommandNumber, DeviceId, Down, Downlink, Extension, Key, KeyId, Kind, MAX_PACKET, Phy,
    Reassembler, Span, Tag, Up, Uplink, UplinkWriter, Value,
};

use super::site::{self, Traffic};
use crate::Bench;
use crate::input::{Input, chunk, encoded};

/// No packet of the seeds is under this key, so none that comes of them may be authentic.
static STRANGER: LazyLock<Key> = LazyLock::new(|| Key::new([0xee; 32]));

pub fn uplink(_: &Bench, packet: &[u8]) -> bool {
    let Ok(uplink) = Uplink::parse_with(packet, &Vec::from_iter(Extension::KINDS)) else {
        return false;
    };
    uplink.extensions().for_each(extension);
    assert!(!uplink.is_authentic(&STRANGER, uplink.counter(u32::MAX - 9), &[]));
    let messages: Vec<Up> = uplink.messages().collect();
    let mut again = UplinkWriter::new(DeviceId(0), 1, MAX_PACKET);
    for message in &messages {
        let mut buffer = [0; MAX_PACKET];
        let mut writer = Writer::new(&mut buffer, 0);
        message.put(&mut writer);
        assert_eq!(writer.finish(), Some(&encoded(message)[..]));
        assert!(again.push(message), "it fitted before");
    }
    let packet = again.finish(&STRANGER);
    let again = Uplink::parse(&packet).unwrap();
    assert!(again.is_authentic(&STRANGER, 1, &[]) && again.messages().eq(messages));
    true
}

/// Every kind is read here, also those that only the gateway sends.
fn extension(extension: Extension<'_>) {
    fn read<B: Body + PartialEq>(extension: Extension<'_>) -> Option<B> {
        let (body, mut buffer) = (extension.read::<B>()?, [0; MAX_PACKET]);
        let again = Extension::of(&body, &mut buffer).and_then(|it| it.read());
        assert!(again.is_some_and(|again: B| again == body));
        Some(body)
    }
    read::<Age>(extension);
    read::<Closed>(extension);
    let value = (read::<Reading>(extension).map(|it| it.value))
        .or(read::<Ending>(extension).and_then(|it| it.reason))
        .or(read::<Terms>(extension).and_then(|it| it.value));
    if let Some(value) = value {
        value.to_decimal(3);
        // Both ends tell a number from text alike.
        if let Ok(judged) = gateway::Value::try_from(&value) {
            assert_eq!(gateway::Value::try_from(&Value::from(&judged)), Ok(judged));
        }
    }
}

pub fn uplink_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let packets = site::traffic().into_iter().filter_map(|it| match it {
        Traffic::Up(_, packet) => Some(packet),
        Traffic::Down(_) => None,
    });
    let (device, number) = (DeviceId(5), CommandNumber(300));
    let mut extended = UplinkWriter::new(device, 1, MAX_PACKET);
    extended.attach(&Reading::new(1, Value::decimal(-114, 1)));
    extended.attach(&Age::new(1, Span::secs(9)));
    extended.attach(&Ending::new(number, true, Value::text(b"why").ok()));
    extended.attach(&Terms::new(device, Some(true.into()), number));
    extended.attach(&Closed::new(device, number, Tag::default()));
    let extended = extended.finish(&Key::new([1; 32])).to_vec();
    packets.chain([extended]).collect()
}

/// A packet's body.
pub fn downlink(_: &Bench, body: &[u8]) -> bool {
    if let Ok(direct) = Downlink::parse(&[&[0x5c], body].concat(), &STRANGER) {
        assert!(direct.messages().all(|message| message.stands_alone()));
    }
    let (mut reader, mut rest) = (Reader::new(body), body);
    while !rest.is_empty() {
        let ours: Down = reader.take();
        let Ok((theirs, after)) = postcard::take_from_bytes::<Down>(rest) else {
            // The node also reads numbers with more padding than postcard allows.
            assert!(reader.failed() || !rest.starts_with(&encoded(&ours)));
            return false;
        };
        assert_eq!((reader.failed(), ours), (false, theirs));
        rest = after;
    }
    true
}

pub fn downlink_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let bodies = site::traffic().into_iter().filter_map(|it| match it {
        Traffic::Down(packet) => Some(site::body(&packet).to_vec()),
        Traffic::Up(..) => None,
    });
    bodies.collect()
}

/// A packet, then BLE frames that come before its own. Those must not keep it from arriving.
pub fn fragments(_: &Bench, input: &[u8]) -> bool {
    let (mut input, mut reassembler) = (Input(input), Reassembler::default());
    let packet = input.chunk();
    for frame in input.chunks() {
        let _ = reassembler.push(Phy::Ble, frame);
    }
    if Kind::of(packet)
        .ok()
        .is_none_or(|kind| kind == Kind::Fragment)
    {
        return false;
    }
    let frames = Phy::Ble.frames(packet, KeyId([1; 4]));
    let whole = frames.filter_map(|(_, frame)| reassembler.push(Phy::Ble, &frame).unwrap());
    assert_eq!(whole.collect::<Vec<_>>(), [packet]);
    true
}

pub fn fragment_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |length| {
        let packet = vec![0x5c; length];
        let frames = Phy::Ble.frames(&packet, KeyId([2; 4]));
        let frames = frames.flat_map(|(_, frame)| chunk(&frame));
        chunk(&packet).into_iter().chain(frames).collect()
    };
    [1, 27, 28, MAX_PACKET].map(seed).into()
}
