//! Messages: on the air, on a serial line, in a node's flash, and from a broker.

mod board;
mod packets;
mod site;

use tiot_gateway::site::Site;

use crate::input::{lines, texts};
use crate::{Bench, Parser};

pub const PARSERS: &[Parser] = &[
    Parser::new("uplink", packets::uplink, packets::uplink_seeds),
    Parser::new("downlink", packets::downlink, packets::downlink_seeds),
    Parser::new("fragments", packets::fragments, packets::fragment_seeds),
    Parser::new("site", site::run, site::seeds),
    Parser::new("serial", board::serial, board::serial_seeds),
    Parser::new("provision", board::provision, board::provision_seeds),
    Parser::new("flash", board::flash, board::flash_seeds),
    Parser::new("mqtt", mqtt, mqtt_seeds),
];

/// A topic, and on the next line a payload.
fn mqtt(_: &Bench, input: &[u8]) -> bool {
    static SITE: std::sync::LazyLock<Site> =
        std::sync::LazyLock::new(|| Site::parse(crate::specs::FULL_SITE).unwrap());
    let [topic, _] = lines(input);
    let payload = input.splitn(2, |&octet| octet == b'\n').nth(1);
    let calls = tiot_gateway::mqtt::count_calls(&SITE, &topic, payload.unwrap_or_default());
    let is_trigger = SITE.triggers.iter().any(|trigger| trigger.topic == topic);
    assert!(calls == 0 || is_trigger || (calls == 1 && topic.starts_with("tiot/command/")));
    calls > 0
}

fn mqtt_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        "tiot/command/lamp/on\nPRESS",
        "tiot/command/Door/open\n{\"id\": \"a1\"}",
        "zigbee/bell\n{\"actions\": [{\"count\": 2}], \"battery\": true}",
        "zigbee/bell\n{\"actions\": [{\"count\": \" 2\"}]}",
        "weather\n rain ",
    ])
}
