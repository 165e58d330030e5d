//! Measures one leaf's change without waiting or failing. What the planner has measured is shared with other connections.

use super::blocks::Pages;
use super::measure::{Measure, Measured, Stamp};
use super::survey::{AsBuilt, Surveyor};
use estimators::{change::Change, envelope};
use foldhash::HashMap;
use pg::activity::Writes;
use pg::clock;
use pg::errors::Failure;
use pg::invalidation::rollbacks;
use pg::shared_files::{self, FileKey, Part};
use pg::statistics::ColumnStatistics;
use pg::table::{Class, Table};
use pg::transaction::{self, attempt, attempt_at_once, can_attempt};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// More partitions than this are not all probed.
const MOST_PROBED: usize = 32;

/// How closely a leaf is looked at.
#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Depth {
    /// It is probed only if the server's own records suggest a change.
    Glance,
    Probe,
}

impl Depth {
    /// That for each of so many leaves, when all are wanted at once.
    pub fn among(leaves: usize) -> Self {
        if leaves > MOST_PROBED { Self::Glance } else { Self::Probe }
    }

    /// The same, but that each process probes some of the leaves. Each round of the background refresh has a new process,
    /// so in time it finds what a glance misses.
    pub fn for_upkeep(leaves: usize, leaf: Oid) -> Self {
        let draw = xxhash_rust::xxh3::xxh3_64_with_seed(&leaf.to_u32().to_le_bytes(), std::process::id().into());
        if draw as usize % leaves.max(1) < MOST_PROBED { Self::Probe } else { Self::Glance }
    }
}

thread_local! {
    static EXPIRED_AT: Cell<i64> = const { Cell::new(0) };
}

/// Has every table measured anew. A report to a user begins with this.
pub fn expire_all() {
    EXPIRED_AT.set(clock::now());
}

/// Has all connections forget what they have sampled of a leaf for one binding, since that may hold erased values.
pub fn purge(leaf: &Class, binding: i64) {
    shared_files::remove(FileKey { database: pg::database(), leaf: leaf.oid, binding });
    leaf.invalidate();
}

pub struct Gauge {
    leaf: Oid,
    /// By the binding.
    measures: RefCell<HashMap<i64, Rc<Measure>>>,
}

impl Gauge {
    pub fn new(leaf: Oid) -> Self {
        Self { leaf, measures: RefCell::default() }
    }

    fn stamp(&self, built: &AsBuilt, pages: Option<u32>) -> Stamp {
        let statistics = built.target.columns.first().and_then(|&column| ColumnStatistics::of(self.leaf, column));
        let statistics = statistics.map(|statistics| statistics.version());
        let file = Class::of(self.leaf).map(|class| class.file.to_u32());
        Stamp { at: clock::now(), pages, file, writes: Writes::to(self.leaf), statistics }
    }

    fn file_key(&self, built: &AsBuilt) -> FileKey {
        FileKey { database: pg::database(), leaf: self.leaf, binding: built.binding }
    }

    fn shared(&self, built: &AsBuilt) -> Option<Measure> {
        envelope::decode_sealed(shared_files::find(self.file_key(built), Part::Measure, built.version)?.bytes()).ok()
    }

    /// A measure that still holds. `pages` is the table's size if the planner asks, and then it may be another connection's.
    pub fn recent(&self, built: &AsBuilt, pages: Option<u32>, depth: Depth) -> Option<Measured> {
        let now = self.stamp(built, pages);
        let holds = |measure: &Rc<Measure>| measure.stamp.at >= EXPIRED_AT.get() && measure.holds(&now, depth);
        let mut measure = self.measures.borrow().get(&built.binding).cloned().filter(holds);
        // A glance is quicker than a file.
        if measure.is_none() && pages.is_some() && depth == Depth::Probe {
            measure = self.shared(built).map(Rc::new).filter(holds);
            self.measures.borrow_mut().extend(measure.clone().map(|shared| (built.binding, shared)));
        }
        Some(Measured::new(measure?, &now, built))
    }

    fn take(&self, read: &Pages, built: &AsBuilt, pages: Option<u32>, depth: Depth) -> Measure {
        let (stamp, surveyor) = (self.stamp(built, pages), Surveyor::new(read, built));
        let rollbacks = transaction::own_number().map(|_| rollbacks());
        let (survey, updates) = match (depth == Depth::Glance).then(|| surveyor.glance()).flatten() {
            Some(unchanged) => (unchanged, None),
            None => (surveyor.survey(), surveyor.updates()),
        };
        Measure { stamp, depth, built_pages: built.baseline.blocks, change: Change::new(survey), updates, rollbacks }
    }

    /// Measures the change since `all` were built, reading each block once, and returns that for one `binding`. It is
    /// `None` if the table cannot be read just now.
    pub fn measure(
        &self,
        all: &[AsBuilt],
        binding: i64,
        pages: Option<u32>,
        depth: Depth,
    ) -> Result<Option<Measured>, Failure> {
        if !can_attempt() {
            return Ok(None);
        }
        let take_all = |table: Table| {
            let read = Pages::new(&table);
            all.iter().map(|built| self.take(&read, built, pages, depth)).collect::<Vec<_>>()
        };
        let Some(measures) = attempt_at_once(|| Table::briefly(self.leaf).map(take_all))? else { return Ok(None) };
        for (built, measure) in all.iter().zip(measures) {
            if pages.is_some()
                && depth == Depth::Probe
                && measure.rollbacks.is_none()
                && let Ok(bytes) = envelope::seal(&envelope::encode(&measure))
            {
                _ = attempt(|| shared_files::publish(self.file_key(built), Part::Measure, built.version, &bytes));
            }
            self.measures.borrow_mut().insert(built.binding, Rc::new(measure));
        }
        let (measures, built) = (self.measures.borrow(), all.iter().find(|built| built.binding == binding));
        Ok(measures
            .get(&binding)
            .zip(built)
            .map(|(measure, built)| Measured::new(Rc::clone(measure), &measure.stamp, built)))
    }
}
