//! The table of all rules, and how a change of it is checked and made.

use std::collections::BTreeMap;

use odp_api::{Error, Result, Rule, RuleId};

use super::matcher::Matcher;
use super::pattern::{Pattern, WHAT, is_among};
use super::reader::{Matchers, RuleReader};
use super::records::{MAX_CLASSES, Record, RecordList, SERIAL_LIMIT, class_of, find_circle};
use crate::parts::left_right::LeftRight;
use crate::rte::{Counted, Shared};

/// The most rules, of all classes together.
pub const MAX_RULES: usize = 32_768;
/// The most readers at one time.
pub const MAX_READERS: usize = 1024;
/// The readers that there may be besides those of inputs.
pub const ENTRIES: usize = 32;

/// What only the writer sees.
struct Records {
    lists: Shared<[RecordList]>,
    /// How many rules lead to each class.
    arrivals: [u32; MAX_CLASSES],
    len: usize,
    next_serial: u64,
}

/// One class's share of a change.
#[derive(Default)]
struct Edit {
    /// Sorted ids.
    removed: Vec<u64>,
    added: Vec<Record>,
    patterns: Vec<Pattern>,
}

type Edits = BTreeMap<usize, Edit>;

/// The rules of all classes, in shared memory. Every call but a reader's waits for a change that
/// is under way, so a thread must not make one while it holds [`Rules`](super::reader::Rules).
pub struct RuleTable(Shared<LeftRight<Matchers, Records, { MAX_READERS + ENTRIES }>>);

impl RuleTable {
    pub fn new() -> Result<Self> {
        let lists = Shared::from_fn(MAX_CLASSES, WHAT, |_| RecordList::default())?;
        let records = Records { lists, arrivals: [0; MAX_CLASSES], len: 0, next_serial: 1 };
        let copies = [const { [const { None }; MAX_CLASSES] }; 2];
        Shared::new(LeftRight::new(copies, records), "the classifier's table of rules").map(Self)
    }

    pub fn reader(&self) -> Result<RuleReader<'_>> {
        let full = || error!(Exhausted, "{MAX_READERS} inputs are classified, which is the most");
        RuleReader::new(self.0.reader().ok_or_else(full)?)
    }

    /// Removes rules and adds others, each from a class to a class, as one change. If it fails,
    /// nothing has changed. It returns when no reader sees the old rules any more.
    pub fn apply(
        &self,
        removals: &[RuleId],
        additions: &[(usize, usize, &Rule)],
    ) -> Result<Vec<RuleId>> {
        let mut writer = self.0.writer();
        let (matchers, records) = writer.standby();
        let mut edits = records.plan_removals(removals)?;
        let ids = records.plan_additions(additions, records.len - removals.len(), &mut edits)?;
        records.check_circles(&edits)?;

        let mut changed = Vec::new();
        for (&class, edit) in &mut edits {
            let list = &mut records.lists[class];
            let len = list.len() - edit.removed.len() + edit.added.len();
            let mut matcher = None;
            if len != 0 {
                let added = std::mem::take(&mut edit.patterns);
                let new = Matcher::changed(matchers[class].as_deref(), &edit.removed, added)?;
                matcher = Some(Counted::new(new, WHAT)?);
            }
            list.reserve(len)?;
            changed.push((class, matcher));
        }

        // Nothing fails from here on.
        records.commit(edits);
        for (class, matcher) in &changed {
            matchers[*class] = matcher.clone();
        }
        writer.swap();
        let (matchers, _) = writer.standby();
        for (class, matcher) in changed {
            matchers[class] = matcher;
        }
        Ok(ids)
    }

    /// Whether a rule leads from the class or to it.
    pub fn is_in_use(&self, class: usize) -> bool {
        let mut writer = self.0.writer();
        let (_, records) = writer.standby();
        records.lists[class].len() != 0 || records.arrivals[class] != 0
    }

    /// The rules that lead from a class, in the order of winning, each with the class it leads to.
    pub fn rules_of(&self, class: usize) -> Vec<(RuleId, usize, Rule)> {
        let mut writer = self.0.writer();
        let (_, records) = writer.standby();
        let entry = |record: &Record| (record.id(), record.target.class.into(), record.rule());
        let mut rules: Vec<_> = records.lists[class].iter().map(entry).collect();
        rules.sort_by_key(|(id, ..)| *id);
        rules
    }

    /// How a class's rules are matched: each part's method and patterns, as in `hash 9990, scan 10`.
    pub fn methods_of(&self, class: usize) -> Option<String> {
        let mut writer = self.0.writer();
        let (matchers, _) = writer.standby();
        matchers[class].as_deref().map(Matcher::to_string)
    }

    /// Returns when every reading that had begun has ended. A later one sees what the caller wrote
    /// before the call, by a SeqCst fence on either side.
    pub fn synchronize(&self) {
        // Between changes the two copies are equal.
        self.0.writer().swap();
    }
}

impl Records {
    fn plan_removals(&self, removals: &[RuleId]) -> Result<Edits> {
        let mut ids: Vec<_> = removals.iter().map(|id| id.to_u64()).collect();
        ids.sort_unstable();
        let mut edits = Edits::new();
        for id in ids {
            let is_there = self.lists[class_of(id)].find(id).is_some();
            ensure!(is_there, NotFound, "there is no rule {id:#x}: it may have been removed");
            let removed = &mut edits.entry(class_of(id)).or_default().removed;
            ensure!(removed.last() != Some(&id), Invalid, "rule {id:#x} is to be removed twice");
            removed.push(id);
        }
        Ok(edits)
    }

    /// Returns the ids of the new rules, which join `staying` others.
    fn plan_additions(
        &self,
        additions: &[(usize, usize, &Rule)],
        staying: usize,
        edits: &mut Edits,
    ) -> Result<Vec<RuleId>> {
        let count = additions.len();
        let len = staying + count;
        ensure!(
            len <= MAX_RULES,
            Exhausted,
            "the classifier would have {len} rules, but the most is {MAX_RULES}"
        );
        let has_serials = self.next_serial + count as u64 <= SERIAL_LIMIT;
        ensure!(has_serials, Exhausted, "the classifier has used all its {SERIAL_LIMIT} rule ids");
        let mut ids = Vec::with_capacity(count);
        for (index, &(from, to, rule)) in additions.iter().enumerate() {
            let name_rule = |cause: Error| match count {
                1 => cause,
                _ => Error::new(cause.kind(), format!("rule {} of {count}: {cause}", index + 1)),
            };
            ensure!(from.max(to) < MAX_CLASSES, Invalid, "there is no class {}", from.max(to));
            rule.check().map_err(name_rule)?;
            let record = Record::new(self.next_serial + index as u64, from, to, rule)?;
            let edit = edits.entry(from).or_default();
            edit.patterns.extend(Pattern::of(rule, record.target).map_err(name_rule)?);
            ids.push(record.id());
            edit.added.push(record);
        }
        Ok(ids)
    }

    /// A new circle has a new rule in it, so it is reached from where one of those leads.
    fn check_circles(&self, edits: &Edits) -> Result<()> {
        let unchanged = Edit::default();
        let leads_to = |record: &Record| usize::from(record.target.class);
        let next = |class: usize| {
            let edit = edits.get(&class).unwrap_or(&unchanged);
            let stays = |record: &&Record| !is_among(&edit.removed, &record.target);
            self.lists[class].iter().filter(stays).chain(&edit.added).map(leads_to)
        };
        let starts = edits.values().flat_map(|edit| &edit.added).map(leads_to);
        let Some(circle) = find_circle(starts, next) else { return Ok(()) };
        let circle: Vec<_> = circle.iter().map(usize::to_string).collect();
        Err(error!(Invalid, "the rules would make a circle of classes: {}", circle.join(" -> ")))
    }

    fn commit(&mut self, edits: Edits) {
        for (class, edit) in edits {
            let list = &mut self.lists[class];
            for record in edit.removed.iter().filter_map(|id| list.find(*id)) {
                self.arrivals[usize::from(record.target.class)] -= 1;
            }
            for record in &edit.added {
                self.arrivals[usize::from(record.target.class)] += 1;
            }
            self.len = self.len - edit.removed.len() + edit.added.len();
            self.next_serial += edit.added.len() as u64;
            list.change(&edit.removed, edit.added);
        }
    }
}
