//! Rules in time, played into a real store, and the questions about them.

use std::sync::Arc;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{CommandNumber, Event, Span};

use super::*;
use crate::history::{
    CommandState, Commit, Detail, Entry, Leaf, LogKind, Note, Record, State, UnixTime, Violation,
};
use crate::keys::Keys;
use crate::ledger::{Author, Store, Trust, View};
use crate::provenance::{self, Format};
use crate::site::{Definition, Handler};

const HOME: &str = include_str!("care-home.toml");

struct Bench {
    store: Store,
    state: State,
    time: UnixTime,
    _folder: tempfile::TempDir,
}

impl Bench {
    fn new(site: &str, time: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut bench = Self {
            store: Store::open(folder.path(), &Keys::new([7; 32])).unwrap(),
            state: State::default(),
            time: time.parse().unwrap(),
            _folder: folder,
        };
        bench.change(site);
        bench
    }

    fn home() -> Self {
        Self::new(HOME, "2026-01-05T12:00:00Z")
    }

    fn change(&mut self, site: &str) {
        let site = Definition::parse(site, self.state.site().map(AsRef::as_ref)).unwrap();
        let leaves = self.state.record_site(&site, self.time).unwrap();
        self.store
            .write(&Commit {
                leaves,
                ..Commit::default()
            })
            .unwrap();
    }

    /// Each leaf is applied to a state that has been through a snapshot, as after a restart.
    fn append(&mut self, leaf: Leaf) {
        self.state = State::from_snapshot(&self.state.snapshot()).unwrap();
        self.state
            .apply_leaf(&leaf, Entry::leaf_hash(&leaf.encode()))
            .unwrap();
        self.store
            .write(&Commit {
                leaves: vec![leaf],
                ..Commit::default()
            })
            .unwrap();
        assert_eq!(self.store.state().snapshot(), self.state.snapshot());
    }

    fn note(&mut self, notes: Vec<Note>) {
        self.append(self.state.notes_leaf(notes, self.time));
    }

    fn wait(&mut self, seconds: u64) {
        self.time = self.time.after(Span::secs(seconds));
        if self.state.next_deadline().is_some_and(|it| it <= self.time) {
            self.note(Vec::new());
        }
    }

    fn handler(&self, name: &str) -> Handler {
        self.state.site().unwrap().find_handler(name).unwrap()
    }

    /// `device:handler` or `device:handler=value`, by itself or as the action of a command.
    fn leaf(&self, line: &str, number: Option<u32>) -> Leaf {
        let (name, value) = line
            .split_once('=')
            .map_or((line, None), |it| (it.0, it.1.parse().ok()));
        let (Handler { device, id }, number) = (self.handler(name), number.map(CommandNumber));
        let command = number.map(|number| self.state.command(device, number).unwrap());
        let home = self.state.site().unwrap().home(Handler { device, id });
        let (chain, causes) = command.map_or((home.unwrap(), &[][..]), |it| (it.chain, &it.causes));
        let record = Record {
            event: Event {
                device,
                handler: id,
                counter: self.state.counter(device).next(),
                causes: causes.iter().map(|it| it.place).collect(),
            },
            causes: causes.iter().map(|it| it.index).collect(),
            command: number,
            invocation: None,
            time: self.time,
            seen: Default::default(),
            after: Vec::new(),
            solution: Solution(0),
        };
        let section = Author::resume(self.state.clone()).section(chain, vec![record]);
        self.state.block_leaf(
            &[(
                section,
                vec![Detail {
                    value,
                    ..Detail::default()
                }],
            )],
            self.time,
        )
    }

    fn fire(&mut self, line: &str) {
        self.append(self.leaf(line, None));
    }

    fn act(&mut self, line: &str, number: u32) {
        self.append(self.leaf(line, Some(number)));
    }

    fn view(&self) -> Arc<View> {
        self.store.reader().view().unwrap()
    }

    /// Each as `target[=value] state <- causes`. The ledger is verified too.
    fn commands(&self) -> Vec<String> {
        self.view().verify(&Trust::default()).unwrap();
        let found = Replayer::default().commands(&self.view(), &CommandFilter::default(), 1000);
        let line = |it: &Command| {
            let value = it
                .value
                .as_ref()
                .map_or(String::new(), |it| format!("={it}"));
            format!(
                "{}{value} {} <- {}",
                it.target,
                it.state,
                it.causes.join(" ")
            )
        };
        found.unwrap().commands.iter().map(line).collect()
    }

    /// Each reason of the last hour, as `kind rule events`.
    fn why_not(&self, target: &str) -> Vec<String> {
        let answer = Replayer::default().why_not(&self.view(), target, self.time, Span::secs(3600));
        let line = |it: Reason| {
            [vec![it.kind], Vec::from_iter(it.rule), it.events]
                .concat()
                .join(" ")
        };
        answer.unwrap().reasons.into_iter().map(line).collect()
    }
}

fn rules(rules: &str) -> String {
    format!(
        r#"name = "shed"
        timezone = "America/New_York"
        radio = [{{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }}]
        device = [{{ name = "a", radio = "fsk", handlers = ["x", "y", "z"] }}, {{ name = "b", radio = "fsk", handlers = ["x", "y"] }}]
        chain = [{{ name = "c", rule = [{rules}] }}]"#
    )
}

#[test]
fn a_freezer_must_stay_warm_and_the_first_warm_reading_is_the_cause() {
    let mut home = Bench::home();
    for (reading, seconds) in [("-14", 599), ("-15", 10), ("-14.9", 300), ("-11.40", 299)] {
        home.fire(&format!("freezer:temperature={reading}"));
        home.wait(seconds);
    }
    assert!(home.commands().is_empty());
    assert!(
        home.why_not("pager:freezer")
            .contains(&"waiting warm freezer freezer:temperature:3".into())
    );
    home.wait(1);
    home.fire("freezer:temperature=-9");
    home.wait(599);
    home.act("pager:freezer", 1);
    assert_eq!(
        home.commands(),
        ["pager:freezer done <- freezer:temperature:3"]
    );

    let reading = |time: &str| {
        let found = reading_at(&home.view(), "freezer:temperature", time.parse().unwrap());
        found.unwrap().map(|it| it.label())
    };
    assert_eq!(
        reading("2026-01-05T12:20:00Z").unwrap(),
        "freezer:temperature:4 = -11.40 °C"
    );
    assert_eq!(reading("2026-01-05T11:59:59Z"), None);
}

#[test]
fn a_threshold_acts_at_each_crossing_and_only_then() {
    let mut home = Bench::home();
    for reading in ["20", "19", "21", "22", "23", "broken", "22", "20.4"] {
        home.fire(&format!("boiler:temperature={reading}"));
    }
    let expected = [("on", 1), ("off", 4), ("off", 7), ("on", 8)];
    assert_eq!(
        home.commands(),
        expected.map(|it| format!("boiler:{} open <- boiler:temperature:{}", it.0, it.1))
    );
}

#[test]
fn a_night_light_keeps_its_hours_and_each_trigger_starts_the_delay_afresh() {
    let mut home = Bench::home();
    home.fire("corridor:motion");
    assert_eq!(
        home.why_not("corridor:on"),
        ["condition night light corridor:motion:1"]
    );
    home.wait(4 * 3600);
    for number in [1, 2] {
        home.fire("corridor:motion");
        home.act("corridor:on=30", number);
        home.wait(299);
    }
    assert_eq!(home.commands().len(), 2);
    home.wait(1);
    assert_eq!(
        home.commands()[1..],
        [
            "corridor:on=30 done <- corridor:motion:4",
            "corridor:off open <- corridor:on:5"
        ]
    );
}

#[test]
fn why_names_the_rule_and_what_it_consulted_and_the_verifier_holds_it_to_that() {
    let mut home = Bench::home();
    home.fire("panel:maintenance=true");
    home.fire("corridor:smoke");
    assert_eq!(
        home.why_not("door:unlock"),
        ["condition escape corridor:smoke:1 panel:maintenance:1"]
    );
    home.fire("panel:maintenance=false");
    home.fire("corridor:smoke");

    let mut forged = home.leaf("door:unlock", Some(1));
    forged.additions.details.get_mut(&0).unwrap().conditions[0].0 -= 2;
    let refusal = home.state.clone().apply_leaf(&forged, [0; 32]);
    assert_eq!(refusal, Err(Violation::Detail("door:unlock:1".into())));

    home.act("door:unlock", 1);
    let graph = provenance::why(&home.view(), &["door:unlock"]).unwrap();
    assert_eq!(graph.roots, ["corridor:smoke:2"]);
    let text = graph.render(Format::Text);
    assert!(
        text.contains("rule escape") && text.contains("given panel:maintenance:2 = false"),
        "{text}"
    );
    assert!(
        graph
            .render(Format::ProvN)
            .contains("used(ledger:run_4, ledger:event_2")
    );
}

#[test]
fn an_expired_command_starts_its_fallback_and_a_late_action_keeps_its_cause() {
    let mut home = Bench::home();
    home.fire("corridor:smoke");
    home.wait(30);
    assert_eq!(
        home.commands(),
        [
            "door:unlock expired <- corridor:smoke:1",
            "pager:door open <- corridor:smoke:1"
        ]
    );
    home.act("door:unlock", 1);
    assert_eq!(
        home.why_not("door:unlock"),
        ["done escape corridor:smoke:1 door:unlock:1"]
    );
}

#[test]
fn a_wait_is_cancelled_by_an_event_before_its_end_and_by_a_change_of_its_rule() {
    let mut home = Bench::home();
    home.fire("bed:call");
    home.wait(119);
    home.fire("pager:acknowledged");
    home.wait(60);
    assert_eq!(
        home.why_not("pager:doctor"),
        ["condition escalate bed:call:1 pager:acknowledged:1"]
    );
    // The gateway is off when this wait ends, so the next block is the late acknowledgement's.
    home.fire("bed:call");
    home.time = home.time.after(Span::secs(121));
    home.fire("pager:acknowledged");
    home.fire("bed:call");
    home.change(&HOME.replace("2min", "3min"));
    home.wait(200);
    let commands = home.commands();
    assert_eq!(
        Vec::from_iter(commands.iter().filter(|it| it.contains("doctor"))),
        ["pager:doctor open <- bed:call:2"]
    );
    assert_eq!(
        log(&home.view(), 0, 10).unwrap().lines[1].detail,
        "changed rule escalate"
    );
}

#[test]
fn a_wait_outlasts_a_new_rule_above_its_own() {
    let delayed = r#"{ when = "a:x", after = "1min", then = "b:x" }"#;
    let mut shed = Bench::new(&rules(delayed), "2026-01-05");
    shed.fire("a:x");
    shed.change(&rules(&format!(
        r#"{{ when = "a:y", then = "b:y", on_failure = "a:z" }}, {delayed}"#
    )));
    shed.wait(60);
    assert_eq!(shed.commands(), ["b:x open <- a:x:1"]);
    assert_eq!(shed.why_not("a:z"), ["no-trigger c#1"]);
}

#[test]
fn conditions_look_at_age_and_order_also_of_events_from_before_their_rule() {
    let mut shed = Bench::new(&rules(r#"{ when = "a:x", then = "b:y" }"#), "2026-01-05");
    shed.fire("a:y");
    shed.change(&rules(
        r#"{ when = "a:x", if = { event = "a:y", within = "1min", since = "a:z" }, then = "b:x" }"#,
    ));
    for (before, seconds) in [(None, 60), (None, 1), (Some("a:y"), 0), (Some("a:z"), 0)] {
        before.into_iter().for_each(|it| shed.fire(it));
        shed.wait(seconds);
        shed.fire("a:x");
    }
    assert_eq!(shed.commands(), ["b:x open <- a:x:2", "b:x open <- a:x:5"]);
}

#[test]
fn hours_and_days_are_local_on_both_sides_of_a_change_of_the_clocks() {
    let site =
        rules(r#"{ when = "a:x", between = "22:00 – 06:00", days = ["Sun"], then = "b:x" }"#);
    let mut shed = Bench::new(&site, "2026-03-01");
    for time in [
        "03-01T10:30",
        "03-08T04:30",
        "03-08T09:59",
        "03-08T10:30",
        "03-09T02:00",
    ] {
        shed.time = format!("2026-{time}:00Z").parse().unwrap();
        shed.fire("a:x");
    }
    assert_eq!(
        shed.commands(),
        [1, 3, 5].map(|it| format!("b:x open <- a:x:{it}"))
    );
}

#[test]
fn an_urgent_command_gets_past_a_full_queue_and_a_failure_has_its_reason() {
    let site = rules(
        r#"{ when = "a:x", then = "b:x" }, { when = "a:y", then = "b:y", urgent = true, on_failure = "a:z" }"#,
    );
    let mut shed = Bench::new(&site, "2026-01-05");
    (0..101).for_each(|_| shed.fire("a:x"));
    assert_eq!(shed.why_not("b:x").last().unwrap(), "refused a:x:101");
    shed.fire("a:y");
    let device = shed.handler("b:y").device;
    shed.note(vec![Note::End(
        device,
        CommandNumber(101),
        CommandState::Failed,
        "jammed".into(),
    )]);
    assert_eq!(
        shed.commands()[99..],
        [
            "b:x cancelled <- a:x:100",
            "b:y failed <- a:y:102",
            "a:z open <- a:y:102"
        ]
    );
}

#[test]
fn a_loop_needs_a_guard_and_is_stopped_if_it_runs_away() {
    let looped = |guard| {
        rules(&format!(
            r#"{{ when = "a:x", then = "b:x" }}, {{ when = "b:x", {guard} then = "a:x" }}"#
        ))
    };
    assert!(
        Definition::parse(&looped(""), None)
            .unwrap_err()
            .to_string()
            .contains("loop")
    );
    let mut shed = Bench::new(&looped(r#"unless = "a:y","#), "2026-01-05");
    shed.fire("a:x");
    for number in 1..=32 {
        shed.act("b:x", number);
        shed.act("a:x", number);
    }
    shed.act("b:x", 33);
    assert_eq!(shed.why_not("a:x").last().unwrap(), "refused b:x:33");
}

#[test]
fn why_not_knows_of_stalls_and_outages_also_from_a_remembered_point() {
    let mut home = Bench::home();
    let line = |kind, subject: &str| vec![Note::Log(kind, subject.into(), String::new())];
    assert_eq!(home.why_not("bed:call"), ["no-rule"]);
    home.note(line(LogKind::Stall, "fire"));
    home.note(line(LogKind::Stall, "cold"));
    (0..300).for_each(|_| home.note(line(LogKind::Refused, "")));
    home.wait(7200);
    home.note(line(LogKind::Down, "fsk"));
    home.note(line(LogKind::Stop, ""));
    assert_eq!(
        home.why_not("door:unlock"),
        ["no-trigger escape", "stalled", "source-down", "gateway-off"]
    );
    let replayer = Replayer::default();
    let ask = || {
        replayer
            .why_not(&home.view(), "door:unlock", home.time, Span::secs(60))
            .unwrap()
    };
    assert_eq!(ask(), ask());
    assert_eq!(
        replayer
            .before(&home.view(), home.time)
            .state
            .next_entry()
            .0,
        257
    );
}

#[test]
fn terms_share_their_sites_leaf_unless_they_are_too_long() {
    assert_eq!(Bench::home().view().blocks(), 1);
    let rule = format!(
        r#"{{ name = "{}", when = "a:x", then = "b:x" }},"#,
        "n".repeat(64)
    );
    let shed = Bench::new(&rules(&rule.repeat(1000)), "2026-01-05");
    assert_eq!(shed.view().blocks(), 3);
    assert_eq!(shed.view().definition(3).unwrap(), shed.state.definition());
}

#[test]
fn a_mistaken_rule_is_refused_with_its_cause() {
    for (keys, cause) in [
        (r#"above = "8 °C""#, "write a number"),
        ("above = 8, below = 2", "two rules"),
        ("equals = nan", "finite number"),
        (r#"for = "1min""#, "use `after`"),
        (r#"cancel_on = "a:y""#, "goes with `after`"),
        (r#"between = "22-6""#, "22:00-06:00"),
        (r#"between = "sunset-sunrise""#, "location"),
        (r#"days = "mnday""#, r#"did you mean "monday""#),
        (r#"if = { event = "a:yy" }"#, r#"did you mean "y""#),
        (r#"unless = { event = "a:y", equal = 1 }"#, "equals"),
        (
            r#"on_failure = { action = "b:y", value = "a text of more than thirty-two octets" }"#,
            "32 octets",
        ),
    ] {
        let text = rules(&format!(r#"{{ when = "a:x", then = "b:x", {keys} }}"#));
        let error = Definition::parse(&text, None).unwrap_err().to_string();
        assert!(error.contains(cause), "{keys}: {error}");
    }
    let error =
        Definition::parse(&HOME.replace("Europe/Berlin", "Europe/Berln"), None).unwrap_err();
    assert!(
        error
            .to_string()
            .contains(r#"did you mean "Europe/Berlin""#),
        "{error}"
    );
    assert!(crate::site::Site::parse(HOME).is_err());
}
