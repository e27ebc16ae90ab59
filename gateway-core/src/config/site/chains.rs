//! Checks the `[[chain]]` tables, and gives every handler a chain that registers its events.

use std::collections::{BTreeMap, BTreeSet};

use tiot_protocol::{ChainId, DeviceId, HandlerId, MAX_MINERS, MAX_SEATS};

use super::directory::Directory;
use super::names::{MAX_NUMBERS, distinct};
use super::rules::Reader;
use crate::config::tables;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, Names};
use crate::site::{
    Chain, Handler, MQTT, RuleTerms, SCHEDULE, Site, Terms, folded, is_agent, loops, tidy,
};

const MAX_RULES: usize = 1000;

pub(crate) fn add(site: &mut Site, terms: &mut Terms, file: &tables::File) -> Result<(), Fault> {
    distinct(
        "chain",
        file.chain.iter().map(|table| &table.name),
        MAX_NUMBERS,
    )?;
    let names = site.chains.iter().map(|chain| folded(&chain.name));
    let mut builder = Builder {
        numbers: names.zip((0..=u16::MAX).map(ChainId)).collect(),
        directory: Directory::new(site),
        seats: BTreeMap::new(),
        site,
        terms,
    };
    let order: Vec<_> = file
        .chain
        .iter()
        .map(|table| builder.chain(table))
        .collect::<Result<_, _>>()?;
    builder.assign_homes(&order);
    builder.assign_consulted();
    builder.reserve_miners(file)?;

    let schedules = site.schedules.iter().zip(&file.schedule);
    let triggers = site.triggers.iter().zip(&file.trigger);
    let sources = schedules
        .map(|(schedule, table)| (SCHEDULE, schedule.handler, &table.name))
        .chain(triggers.map(|(trigger, table)| (MQTT, trigger.handler, &table.name)));
    for (device, id, place) in sources {
        let handler = Handler { device, id };
        if site.home(handler).is_none() {
            let name = site.handler_name(handler);
            return Err(Fault::at(
                place,
                format!("no rule has {name:?} as a trigger"),
            ));
        }
    }
    match loops::find(site, terms) {
        None => Ok(()),
        Some(events) => {
            let names: Vec<_> = events
                .iter()
                .map(|event| site.handler_name(event.1))
                .collect();
            let problem = format!("the rules form a loop: {}", names.join(" -> "));
            let table = order
                .iter()
                .zip(&file.chain)
                .find(|(id, _)| **id == events[0].0);
            Err(table.map_or(Fault::general(&problem), |(_, table)| {
                Fault::at(&table.name, &problem)
            }))
        }
    }
}

struct Builder<'a> {
    site: &'a mut Site,
    terms: &'a mut Terms,
    directory: Directory,
    numbers: BTreeMap<String, ChainId>,
    /// How many chains each device mines so far.
    seats: BTreeMap<DeviceId, usize>,
}

impl Builder<'_> {
    fn chain(&mut self, table: &tables::Chain) -> Result<ChainId, Fault> {
        if !(1..=MAX_RULES).contains(&table.rule.len()) {
            let problem = format!("a chain has 1 to {MAX_RULES} [[chain.rule]] tables");
            return Err(Fault::at(&table.name, problem));
        }
        let (site, terms, directory) = (&*self.site, &*self.terms, &self.directory);
        let rules = table.rule.iter().map(|it| {
            Reader {
                site,
                terms,
                directory,
            }
            .rule(it)
        });
        let (rules, terms): (Vec<_>, Vec<_>) = rules.collect::<Result<_, _>>()?;
        let mut chain = Chain {
            name: tidy(table.name.get_ref()),
            isolated: false,
            closed: table.closed,
            miners: Vec::new(),
            rules,
        };
        chain.miners = match table.miners.as_ref().map(Names::to_vec) {
            Some(names) => {
                distinct("miner", names.iter(), MAX_MINERS)?;
                names
                    .iter()
                    .map(|name| self.device(name))
                    .collect::<Result<_, _>>()?
            }
            None => {
                let devices: BTreeSet<_> = chain.handlers().map(|handler| handler.device).collect();
                devices
                    .into_iter()
                    .filter(|&device| !is_agent(device))
                    .collect()
            }
        };
        if !(1..=MAX_MINERS).contains(&chain.miners.len()) {
            let problem = format!("a chain has 1 to {MAX_MINERS} miners; list them in `miners`");
            return Err(Fault::at(&table.name, problem));
        }
        let id = self.install(chain, &table.name)?;
        let terms = (0..).zip(terms).filter(|it| it.1 != RuleTerms::default());
        self.terms
            .rules
            .extend(terms.map(|(position, terms)| ((id, position), terms)));
        Ok(id)
    }

    fn device(&self, name: &Name) -> Result<DeviceId, Fault> {
        self.directory.device(self.site, name, name.get_ref())
    }

    /// Gives the chain its old number, or a new one.
    fn install(&mut self, mut chain: Chain, place: &Name) -> Result<ChainId, Fault> {
        for &miner in &chain.miners {
            let seats = self.seats.entry(miner).or_default();
            *seats += 1;
            if *seats > MAX_SEATS {
                let name = self.site.device_name(miner);
                let problem =
                    format!("{name:?} would mine over {MAX_SEATS} chains; choose other miners");
                return Err(Fault::at(place, problem));
            }
        }
        let chains = &mut self.site.chains;
        if let Some(&id) = self.numbers.get(&folded(&chain.name)) {
            let old = &mut chains[usize::from(id.0)];
            chain.name.clone_from(&old.name);
            *old = chain;
            return Ok(id);
        }
        let id = u16::try_from(chains.len()).map(ChainId);
        let id = id.map_err(|_| Fault::at(place, "the ledger has no chain numbers left"))?;
        self.numbers.insert(folded(&chain.name), id);
        chains.push(chain);
        Ok(id)
    }

    /// A handler's home is the first chain that it triggers, or else the first that commands it.
    fn assign_homes(&mut self, order: &[ChainId]) {
        for as_trigger in [true, false] {
            for &id in order {
                for rule in &self.site.chains[usize::from(id.0)].rules {
                    for handler in if as_trigger {
                        &rule.triggers
                    } else {
                        &rule.actions
                    } {
                        let device = &mut self.site.devices[usize::from(handler.device.0)];
                        device.handlers[usize::from(handler.id.0)]
                            .home
                            .get_or_insert(id);
                    }
                }
            }
        }
    }

    /// A schedule or a trigger that rules only consult goes to the first chain that does.
    fn assign_consulted(&mut self) {
        for (&(chain, _), terms) in &self.terms.rules {
            let tested = terms
                .conditions
                .iter()
                .flat_map(|it| it.since.into_iter().chain([it.event]));
            for handler in tested
                .chain(terms.cancel_on.iter().copied())
                .filter(|it| is_agent(it.device))
            {
                let agent = &mut self.site.devices[usize::from(handler.device.0)];
                agent.handlers[usize::from(handler.id.0)]
                    .home
                    .get_or_insert(chain);
            }
        }
    }

    /// Gives the handlers that are in no chain to a reserved miner: the device's choice, or
    /// else the site's, or else the device itself.
    fn reserve_miners(&mut self, file: &tables::File) -> Result<(), Fault> {
        for table in &file.device {
            let device = self.device(&table.name)?;
            let place = table
                .reserved_miner
                .as_ref()
                .or(file.reserved_miner.as_ref());
            let place = place.unwrap_or(&table.name);
            let miner = self.device(place)?;
            for position in 0..self.site.devices[usize::from(device.0)].handlers.len() {
                if self
                    .site
                    .home(Handler {
                        device,
                        id: HandlerId(position as u8),
                    })
                    .is_none()
                {
                    let line = self.isolated_line(miner, place)?;
                    self.site.devices[usize::from(device.0)].handlers[position].home = Some(line);
                }
            }
        }
        let seats = |name: &&Name| {
            self.device(name)
                .ok()
                .and_then(|id| self.seats.get(&id).copied())
        };
        let least_busy = file
            .device
            .iter()
            .map(|table| &table.name)
            .min_by_key(seats);
        let place = file.reserved_miner.as_ref().or(least_busy);
        let place = place.ok_or_else(|| Fault::general("a site needs at least one [[device]]"))?;
        self.site.fallback = self.isolated_line(self.device(place)?, place)?;
        Ok(())
    }

    fn isolated_line(&mut self, miner: DeviceId, place: &Name) -> Result<ChainId, Fault> {
        // The colon keeps this apart from every name that a user can give.
        let name = format!("isolated:{}", self.site.device_name(miner));
        let known = self.numbers.get(&folded(&name)).copied();
        if let Some(id) = known.filter(|&id| self.site.chain(id).is_some_and(Chain::is_live)) {
            return Ok(id);
        }
        let line = Chain {
            name,
            isolated: true,
            closed: false,
            miners: vec![miner],
            rules: Vec::new(),
        };
        self.install(line, place)
    }
}
