//! Sites at the limits, and beyond them.

use std::fmt::Write;

use tiot_gateway::site::{Site, SiteFile};

use crate::SITE;
use crate::typed::read;

const MOST: usize = 16_000;

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

/// Each device has a node, and a chain that the device before it triggers, as does the first.
/// Work that grew with the square of their number would not end within a test's time.
fn largest() -> String {
    let mut text =
        String::from("name = 'a'\nradio = [{name = 'r', phy = 'ble', frequency = 2402e6}]\n");
    for n in 0..MOST {
        let before = n.saturating_sub(1);
        let _ = write!(
            text,
            "[[device]]\nname = 'd{n}'\nradio = 'r'\nhandlers = ['a', 'b']\n[[node]]\ndevice = 'd{n}'\n\
             [[chain]]\nname = 'c{n}'\nminers = 'd{n}'\nrule = [{{when = ['d0:b', 'd{before}:a'], then = 'd{n}:a'}}]\n"
        );
    }
    text.replacen("['d0:b', 'd0:a']", "'d0:b'", 1)
}

#[test]
fn the_largest_site_loads() {
    let (site, _) = read(&SiteFile::new("site.toml".into(), largest())).unwrap();
    let chains = site.live_chains().filter(|(_, chain)| !chain.isolated);
    assert_eq!((site.live_devices().count(), chains.count()), (MOST, MOST));
}

#[test]
fn a_long_loop_is_found_and_told_briefly() {
    let chain = |n: usize| {
        format!(
            "[[chain]]\nname = 'c{n}'\nrule = [{{when = 'd{n}:a', then = 'd{}:a'}}]\n",
            (n + 1) % 1000
        )
    };
    let device = |n| format!("[[device]]\nname = 'd{n}'\nradio = 'air'\nhandlers = 'a'\n");
    let text = [SITE, &repeated(1000, device), &repeated(1000, chain)].concat();
    let message = Site::parse(&text).unwrap_err().message;
    assert!(message.starts_with("the rules form a loop: d1:a -> d2:a") && message.len() < 600);
}

#[test]
fn a_closed_chain_breaks_a_loop_through_others_but_not_its_own() {
    let back =
        "[[chain]]\nname = 'back'\nclosed = true\nrule = [{when = 'lamp:on', then = 'tür:open'}";
    assert!(Site::parse(&format!("{SITE}{back}]")).is_ok());
    let own = format!("{SITE}{back}, {{when = 'tür:open', then = 'lamp:on'}}]");
    assert!(
        Site::parse(&own)
            .unwrap_err()
            .message
            .contains("form a loop")
    );
}

#[test]
fn one_too_many_is_refused_with_the_limit() {
    let list = |count| repeated(count, |n| format!("'h{n}',"));
    let named = |table: &str, count, keys: &str| {
        repeated(count, |n| format!("[[{table}]]\nname = 'x{n}'\n{keys}\n"))
    };
    let input = "[[node.input]]\nhandler = 'on'\ngpio = 1\n";
    let key = "a.".repeat(15);
    for (more, cause) in [
        (
            named("radio", 64, "phy = 'ble'\nfrequency = 2402e6"),
            "at most 64 radios",
        ),
        (
            named("device", MOST - 1, "radio = 'air'"),
            "at most 16000 devices",
        ),
        (named("chain", MOST, ""), "at most 16000 chains"),
        (named("schedule", 257, "every = 9"), "at most 256 schedules"),
        (named("trigger", 257, "topic = 'a'"), "at most 256 triggers"),
        (
            named(
                "device",
                1,
                &format!("radio = 'air'\nhandlers = [{}]", list(17)),
            ),
            "at most 16 handlers",
        ),
        (
            "[[chain.rule]]\nwhen = 'tür:shut'\nthen = 'lamp:on'\n".repeat(1000),
            "1 to 1000",
        ),
        (
            format!("[[chain.rule]]\nwhen = 'tür:shut'\nthen = [{}]", list(257)),
            "1 to 256",
        ),
        (
            format!("[[node]]\ndevice = 'lamp'\n{}", input.repeat(257)),
            "at most 256 inputs",
        ),
        (
            format!("[http]\nhosts = [{}]", list(257)),
            "at most 256 hosts",
        ),
        (
            format!("[mqtt]\nbroker = [{}]", list(65)),
            "at most 64 brokers",
        ),
        (
            format!("a = {}", "[".repeat(100_000)),
            "nest at most 16 deep",
        ),
        (
            format!("a = {}", "{a = [}".repeat(100_000)),
            "nest at most 16 deep",
        ),
        (
            format!("[{}a]", "a.".repeat(100_000)),
            "nest at most 16 deep",
        ),
        (
            format!("a = [{}]", "{a=1},".repeat(1_000_000)),
            "at most 200000 tables",
        ),
        ("[[device]]\n".repeat(200_001), "at most 200000 tables"),
        (
            repeated(20_000, |n| format!("k{n}.{key}", key = &key[2..]) + "a=1\n"),
            "at most 200000 tables",
        ),
        (
            format!("a = [{}]", "1,".repeat(2_000_000)),
            "at most 3000000 words",
        ),
        // As deep as is allowed, which must fit a thread's stack.
        (
            format!(
                "within = {}1{}",
                format!("{{{key}a = ").repeat(16),
                "}".repeat(16)
            ),
            "`within` goes with",
        ),
        (format!("{} = 1", "k".repeat(100_000)), "unknown field"),
    ] {
        let error = read(&SiteFile::new("site.toml".into(), format!("{SITE}{more}"))).unwrap_err();
        assert!(error.line.is_some() && error.message.len() < 600, "{cause}");
        assert!(error.message.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn a_file_of_over_8_mib_is_not_read() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((8 << 20) + 1).unwrap();
    let error = SiteFile::read(file.path()).unwrap_err();
    assert!(error.message.contains("at most 8 MiB"), "{error}");
}
