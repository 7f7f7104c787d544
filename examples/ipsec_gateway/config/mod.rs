//! Reads the configuration file, and checks its lines against each other.

pub mod policy;
pub mod sa;
mod words;

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fmt::{self, Display};
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use odp::prelude::*;
use odp::{Error, Result};
use zeroize::Zeroizing;

use self::policy::Action;
use self::sa::{DIRECTIONS, Direction, SaSpec};
use self::words::Words;
use crate::common::invalid;
use crate::common::text::{lines, read_text};
use crate::selector::{Flow, Selector, SelectorTable};

const MAX_SAS: usize = 100_000;
const MAX_LINES: usize = 1_000_000;

/// The ports' positions.
pub const CLEAR: usize = 0;
pub const CIPHER: usize = 1;
const PORTS: [(&str, usize); 2] = [("clear", CLEAR), ("cipher", CIPHER)];

/// A file that has passed every check which needs no device.
pub struct Config {
    path: PathBuf,
    pub sas: Vec<SaLine>,
    /// For the packets from each port. They name SAs by their positions.
    pub policies: [SelectorTable<Action<usize>>; 2],
    /// For the packets to each port.
    pub next_hops: [SelectorTable<MacAddr>; 2],
    /// The gateway's own addresses on each port, sorted. Its ends of the tunnels are among them.
    pub addresses: [Vec<IpAddr>; 2],
    policy_count: usize,
}

pub struct SaLine {
    pub number: usize,
    pub spec: SaSpec,
}

impl Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} SAs and {} policies", self.sas.len(), self.policy_count)
    }
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        let text = Zeroizing::new(read_text(path)?);
        let mut statements = Statements::default();
        for (line, number) in lines(&text).zip(1..) {
            statements.add(line, number).map_err(|error| at_line(path, number, error))?;
        }
        let config = statements.resolve(path)?;
        if path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o007 != 0) {
            log::warn!("{} is open to every user: chmod 600 keeps its keys secret", path.display());
        }
        Ok(config)
    }

    pub fn error_at(&self, line: usize, cause: impl Display) -> Error {
        at_line(&self.path, line, cause)
    }

    pub fn is_own(&self, port: usize, address: IpAddr) -> bool {
        self.addresses[port].binary_search(&address).is_ok()
    }

    pub fn next_hop(&self, port: usize, destination: IpAddr) -> Option<MacAddr> {
        self.next_hops[port].find(&Flow::to(destination)).ok()?.copied()
    }
}

fn at_line(path: &Path, number: usize, cause: impl Display) -> Error {
    invalid(format!("{}, line {number}: {cause}", path.display()))
}

#[derive(Clone, Copy)]
enum Keyword {
    Sa,
    Policy,
    NextHop,
    Address,
}

const KEYWORDS: [(&str, Keyword); 4] = [
    ("sa", Keyword::Sa),
    ("policy", Keyword::Policy),
    ("next-hop", Keyword::NextHop),
    ("address", Keyword::Address),
];

/// The lines as they are read. A policy may name an SA that comes later.
#[derive(Default)]
struct Statements<'a> {
    sas: Vec<SaLine>,
    sa_positions: HashMap<&'a str, usize>,
    /// Each with its line's number.
    policies: Vec<(usize, Direction, Selector, Action<&'a str>)>,
    next_hops: [HashMap<Option<IpPrefix>, MacAddr>; 2],
    addresses: [Vec<IpAddr>; 2],
}

impl<'a> Statements<'a> {
    fn add(&mut self, line: &'a str, number: usize) -> Result<()> {
        if number > MAX_LINES {
            return Err(invalid(format!("there are more lines than the limit of {MAX_LINES}")));
        }
        let mut words = Words::new(line)?;
        if words.is_empty() {
            return Ok(());
        }
        match words.choice(&KEYWORDS)? {
            Keyword::Sa => self.add_sa(&mut words, number)?,
            Keyword::Policy => {
                let direction = words.choice(&DIRECTIONS)?;
                let (selector, action) = policy::parse(&mut words)?;
                self.policies.push((number, direction, selector, action));
            }
            Keyword::NextHop => self.add_next_hop(&mut words)?,
            Keyword::Address => {
                let port = words.choice(&PORTS)?;
                self.addresses[port].push(words.address()?);
            }
        }
        words.end()
    }

    fn add_sa(&mut self, words: &mut Words<'a>, number: usize) -> Result<()> {
        if self.sas.len() == MAX_SAS {
            return Err(invalid(format!("there are more SAs than the limit of {MAX_SAS}")));
        }
        let name = words.name()?;
        let spec = sa::parse(words)?;
        if let Some(other) = self.sa_positions.insert(name, self.sas.len()) {
            return Err(invalid(format!("line {} has an SA of that name", self.sas[other].number)));
        }
        self.addresses[CIPHER].push(match spec.direction {
            Direction::In => spec.destination,
            Direction::Out => spec.source,
        });
        self.sas.push(SaLine { number, spec });
        Ok(())
    }

    fn add_next_hop(&mut self, words: &mut Words<'a>) -> Result<()> {
        let port = words.choice(&PORTS)?;
        let prefix = words.prefix()?;
        let mac =
            words.take("a MAC address such as 02:00:00:00:00:01", |word| word.parse().ok())?;
        match self.next_hops[port].insert(prefix, mac) {
            Some(other) if other != mac => Err(invalid("that prefix has another next hop above")),
            _ => Ok(()),
        }
    }

    fn resolve(mut self, path: &Path) -> Result<Config> {
        let policy_count = self.policies.len();
        if policy_count == 0 {
            let name = path.display();
            return Err(invalid(format!("{name} has no policy, so it would drop every packet")));
        }
        let mut policies = [Vec::new(), Vec::new()];
        for (number, direction, selector, action) in std::mem::take(&mut self.policies) {
            let action = match action {
                Action::Protect(names) => {
                    let sas = self.find_sas(direction, &names);
                    Action::Protect(sas.map_err(|error| at_line(path, number, error))?)
                }
                Action::Bypass => Action::Bypass,
                Action::Drop => Action::Drop,
            };
            let port = if direction == Direction::Out { CLEAR } else { CIPHER };
            policies[port].push((selector, action));
        }
        for addresses in &mut self.addresses {
            addresses.sort_unstable();
            addresses.dedup();
        }
        let config = Config {
            path: path.into(),
            sas: self.sas,
            policies: policies.map(SelectorTable::new),
            next_hops: self.next_hops.map(longest_first),
            addresses: self.addresses,
            policy_count,
        };
        check_sas(&config)?;
        Ok(config)
    }

    fn find_sas(&self, direction: Direction, names: &[&str]) -> Result<Vec<usize>> {
        let find = |name| match self.sa_positions.get(name) {
            None => Err(invalid("a word behind protect is no SA's name")),
            Some(&position) if self.sas[position].spec.direction != direction => {
                let line = self.sas[position].number;
                Err(invalid(format!("the SA of line {line} is for the other direction")))
            }
            Some(&position) => Ok(position),
        };
        let positions = names.iter().map(find).collect::<Result<Vec<_>>>()?;
        if direction == Direction::Out && positions.len() > 1 {
            return Err(invalid("an outbound policy takes one SA"));
        }
        Ok(positions)
    }
}

fn longest_first(next_hops: HashMap<Option<IpPrefix>, MacAddr>) -> SelectorTable<MacAddr> {
    let mut next_hops = Vec::from_iter(next_hops);
    next_hops.sort_by_key(|(prefix, _)| Reverse(prefix.map(|prefix| prefix.length())));
    let entry = |(destination, mac)| (Selector { destination, ..Selector::default() }, mac);
    SelectorTable::new(next_hops.into_iter().map(entry).collect())
}

fn check_sas(config: &Config) -> Result<()> {
    let mut lines_by_key = HashMap::new();
    let mut spis = HashSet::new();
    for SaLine { number, spec } in &config.sas {
        let refuse = |cause: &str| Err(config.error_at(*number, cause));
        for keyed in spec.cipher.iter().chain([&spec.integrity]) {
            if let Some(other) = lines_by_key.insert(&keyed.key[..], number) {
                return refuse(&format!("a key is also on line {other}: use each key once"));
            }
        }
        if !spis.insert((spec.spi, spec.is_ah, spec.destination)) {
            return refuse("an SA above has the same protocol, spi and dst");
        }
        if spec.direction == Direction::Out && config.next_hop(CIPHER, spec.destination).is_none() {
            return refuse("no 'next-hop cipher' line covers the SA's dst");
        }
    }
    Ok(())
}
