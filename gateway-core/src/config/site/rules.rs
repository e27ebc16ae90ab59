//! Checks a `[[chain.rule]]` table.

use tiot_protocol::{MAX_CAUSES, Span};
use toml::Spanned;

use super::directory::Directory;
use crate::config::tables;
use crate::config::text::error::Fault;
use crate::config::text::items::{Item, Items};
use crate::config::text::values::{Name, Names, Quantity, exact};
use crate::site::{
    Condition, Handler, Rule, RuleTerms, SCHEDULE, Site, Terms, Test, Value, is_agent,
};

/// The most triggers, or actions, of one rule.
const MAX_LIST: usize = 256;
/// An action's event records its rule's name and what it consulted, and must fit its block.
const MAX_CONDITIONS: usize = 8;
const MAX_NAME: usize = 64;

type Literal = Spanned<toml::Value>;

pub(super) struct Reader<'a> {
    pub site: &'a Site,
    pub terms: &'a Terms,
    pub directory: &'a Directory,
}

/// A length of time that a rule may wait or look back.
pub(super) fn span(key: Option<&Quantity>) -> Result<Option<Span>, Fault> {
    key.map(|it| it.span(Span::millis(1), Span::secs(366 * 86_400)))
        .transpose()
}

impl Reader<'_> {
    pub fn rule(&self, table: &tables::Rule) -> Result<(Rule, RuleTerms), Fault> {
        let triggers = match (&table.when, &table.when_all, &table.when_silent) {
            (Some(any), None, None) => self.handlers(any, MAX_LIST)?,
            (None, Some(all), None) => self.handlers(all, MAX_CAUSES)?,
            (None, None, Some(devices)) => self.list(devices, MAX_LIST, |it| self.silence(it))?,
            _ => {
                let problem = "a rule has either `when` or `when_all`, or else `when_silent`";
                return Err(Fault::at(&table.then.0, problem));
            }
        };
        let (all, test) = (
            table.when_all.is_some(),
            test([&table.equals, &table.above, &table.below])?,
        );
        let (lasting, calendar) = (table.r#for.as_ref(), &self.terms.calendar);
        let has_test = test != Test::default();
        let misplaced = [
            (
                table.within.is_some() && !all,
                "`within` goes with `when_all`",
            ),
            (
                has_test && table.when.is_none(),
                "`equals`, `above` and `below` go with `when`; test other events with `if`",
            ),
            (
                lasting.is_some() && !has_test,
                "`for` goes with `equals`, `above` or `below`; for a plain delay, use `after`",
            ),
            (
                table.cancel_on.is_some() && lasting.is_none() && table.after.is_none(),
                "`cancel_on` goes with `after` or `for`",
            ),
        ];
        if let Some((_, problem)) = misplaced.into_iter().find(|it| it.0) {
            let within = table.within.as_ref().filter(|_| !all);
            return Err(within.map_or(Fault::at(&table.then.0, problem), |it| {
                Fault::at(&it.0, problem)
            }));
        }
        let actions = self.actions(&table.then)?;
        let conditions = [(&table.r#if, false), (&table.unless, true)].into_iter();
        let conditions = conditions.flat_map(|(list, is_unless)| {
            list.iter()
                .flat_map(Items::to_vec)
                .map(move |it| self.condition(&it, is_unless))
        });
        let terms = RuleTerms {
            name: table
                .name
                .as_ref()
                .map(|it| exact(it, it.get_ref().trim(), MAX_NAME))
                .transpose()?,
            test,
            lasting: span(lasting)?,
            between: table
                .between
                .as_ref()
                .map(|it| calendar.hours(it))
                .transpose()?,
            days: calendar.days(table.days.as_ref())?,
            delay: span(table.after.as_ref())?,
            cancel_on: table
                .cancel_on
                .as_ref()
                .map_or(Ok(Vec::new()), |it| self.handlers(it, MAX_LIST))?,
            conditions: conditions.collect::<Result<_, _>>()?,
            values: actions
                .iter()
                .filter_map(|(action, it)| Some((*action, it.clone()?)))
                .collect(),
            expires: span(table.expires.as_ref())?,
            urgent: table.urgent,
            on_failure: table
                .on_failure
                .as_ref()
                .map_or(Ok(Vec::new()), |it| self.actions(it))?,
        };
        if terms.conditions.len() > MAX_CONDITIONS {
            let problem = format!("a rule has at most {MAX_CONDITIONS} of `if` and `unless`");
            return Err(Fault::at(&table.then.0, problem));
        }
        let (within, actions) = (
            span(table.within.as_ref())?,
            actions.iter().map(|it| it.0).collect(),
        );
        Ok((
            Rule {
                triggers,
                all,
                within,
                actions,
            },
            terms,
        ))
    }

    fn condition(
        &self,
        item: &Item<tables::Condition>,
        is_unless: bool,
    ) -> Result<Condition, Fault> {
        let handler = |name: &Name| self.directory.handler(self.site, name);
        let mut condition = Condition {
            is_unless,
            event: handler(&item.name)?,
            test: Test::default(),
            within: None,
            since: None,
        };
        if let Some(table) = &item.table {
            condition.test = test([&table.equals, &table.above, &table.below])?;
            condition.within = span(table.within.as_ref())?;
            condition.since = table.since.as_ref().map(handler).transpose()?;
        }
        Ok(condition)
    }

    fn actions(
        &self,
        items: &Items<tables::Action>,
    ) -> Result<Vec<(Handler, Option<Value>)>, Fault> {
        let actions = self.handlers(&items.names(), MAX_LIST)?;
        if actions.iter().any(|action| is_agent(action.device)) {
            return Err(Fault::at(
                &items.0,
                "a schedule or an MQTT trigger cannot be an action",
            ));
        }
        let given = items
            .to_vec()
            .into_iter()
            .map(|it| it.table.and_then(|it| it.value));
        let values = given.map(|it| it.as_ref().map(value).transpose());
        actions
            .into_iter()
            .zip(values)
            .map(|(action, value)| Ok((action, value?)))
            .collect()
    }

    /// The handler whose event says that a device has missed its heartbeat.
    fn silence(&self, name: &Name) -> Result<Handler, Fault> {
        let device = self.directory.device(self.site, name, name.get_ref())?;
        let id = self.terms.heartbeats.get(&device).and_then(|it| it.silence);
        let problem = format!(
            "give {:?} a heartbeat first, like heartbeat = \"5min\"",
            name.get_ref()
        );
        Ok(Handler {
            device: SCHEDULE,
            id: id.ok_or_else(|| Fault::at(name, problem))?,
        })
    }

    fn handlers(&self, names: &Names, most: usize) -> Result<Vec<Handler>, Fault> {
        self.list(names, most, |name| self.directory.handler(self.site, name))
    }

    fn list(
        &self,
        names: &Names,
        most: usize,
        find: impl Fn(&Name) -> Result<Handler, Fault>,
    ) -> Result<Vec<Handler>, Fault> {
        let list = names.to_vec();
        if !(1..=most).contains(&list.len()) {
            return Err(Fault::at(
                &names.0,
                format!("this list takes 1 to {most} handlers"),
            ));
        }
        let mut handlers = Vec::new();
        for name in &list {
            let handler = find(name)?;
            if handlers.contains(&handler) {
                return Err(Fault::at(
                    name,
                    format!("{:?} is listed twice", name.get_ref()),
                ));
            }
            handlers.push(handler);
        }
        Ok(handlers)
    }
}

fn test([equals, above, below]: [&Option<Literal>; 3]) -> Result<Test, Fault> {
    let limit = |place: &Literal| match value(place)? {
        number if number.number().is_some() => Ok(number),
        _ => Err(Fault::at(place, "write a number, without quotes or a unit")),
    };
    let test = Test {
        equals: equals.as_ref().map(value).transpose()?,
        above: above.as_ref().map(limit).transpose()?,
        below: below.as_ref().map(limit).transpose()?,
    };
    let [least, most] = [&test.above, &test.below].map(|it| it.as_ref().and_then(Value::number));
    match (equals, below) {
        (Some(place), _) if test.is_range() => Err(Fault::at(
            place,
            "`equals` does not go with `above` or `below`",
        )),
        (_, Some(place)) if least >= most => Err(Fault::at(
            place,
            "no value is both; for either side of a range, write two rules",
        )),
        _ => Ok(test),
    }
}

fn value(place: &Literal) -> Result<Value, Fault> {
    let value = match place.get_ref() {
        toml::Value::String(text) => Value::text(text),
        toml::Value::Float(number) => Value::from_json(&format!("{number:?}")),
        other => Value::from_json(&other.to_string()),
    };
    value.map_err(|error| Fault::at(place, error))
}
