//! All the statistics of one leaf, as a connection keeps them.

use super::entry::{Entry, Usable};
use crate::freshness::gauge::{Depth, Gauge};
use crate::freshness::measure::Measured;
use crate::freshness::survey::AsBuilt;
use crate::kind::Kind;
use crate::problem::{Harm, Problem};
use crate::records::Records;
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

    /// How the table has changed since one of its statistics was built, however great the change is. Updates of a profile's
    /// columns count only once a query has wanted it fresh for those.
    pub fn change(&self, usable: &Usable, depth: Depth) -> Result<Measured, Problem> {
        let is_wanted = |_: &[i16]| {
            let entry = self.entry(usable.binding).expect("the statistics are of this leaf");
            let usage = Records::open().and_then(|records| records.usage(entry.root, entry.binding));
            usage.is_none_or(|usage| usage.last_wanted_fresh() > Some(entry.built_at))
        };
        Ok(self.measure(usable, None, depth)?.without_updates(is_wanted))
    }

    /// The whole change. `pages` is the table's size as the planner has it, if the planner asks.
    pub fn measure(&self, usable: &Usable, pages: Option<u32>, depth: Depth) -> Result<Measured, Problem> {
        usable.check_unharmed()?;
        if let Some(change) = self.gauge.recent(&usable.as_built(), pages, depth) {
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
