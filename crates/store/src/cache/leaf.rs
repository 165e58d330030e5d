//! All the statistics of one leaf, as a connection keeps them.

use super::entry::{Entry, Usable};
use crate::freshness::gauge::{Depth, Gauge};
use crate::freshness::survey::AsBuilt;
use crate::kind::Kind;
use crate::problem::{Harm, Problem};
use estimators::change::Change;
use pgrx::pg_sys::Oid;
use std::rc::Rc;

pub struct LeafStatistics {
    pub entries: Vec<Entry>,
    gauge: Gauge,
}

impl LeafStatistics {
    pub(super) fn new(leaf: Oid, entries: Vec<Entry>) -> Self {
        Self { entries, gauge: Gauge::new(leaf) }
    }

    pub fn summaries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.kind == Kind::Summary)
    }

    pub fn entry(&self, binding: i64) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.binding == binding)
    }

    pub fn usable(&self, binding: i64) -> Option<Rc<Usable>> {
        self.entry(binding)?.usable().ok().cloned()
    }

    /// How the table has changed since one of its statistics was built, however great the change is. `pages` is the
    /// table's size as the planner has it, if the planner asks.
    pub fn change(&self, usable: &Usable, pages: Option<u32>, depth: Depth) -> Result<Rc<Change>, Problem> {
        usable.check_unharmed()?;
        if let Some(change) = self.gauge.recent(usable.binding, pages, depth) {
            return Ok(change);
        }
        let loaded = self.entries.iter().filter_map(|entry| entry.loaded()?.ok());
        let built: Vec<_> =
            loaded.filter(|other| other.check_unharmed().is_ok()).map(|other| other.as_built()).collect();
        let measure = |built: &[AsBuilt]| self.gauge.measure(built, usable.binding, pages, depth);
        // It may be another's expression that has failed.
        match measure(&built).or_else(|_| measure(&[usable.as_built()])) {
            Ok(change) => change.ok_or(Problem::Busy),
            Err(failure) => Err(Problem::after(&failure, || usable.fail(Harm::TableUnreadable))),
        }
    }
}
