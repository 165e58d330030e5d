//! Measures one leaf's change without waiting or failing, and keeps the measure for a while.

use super::blocks::Pages;
use super::survey::{AsBuilt, Surveyor};
use estimators::change::Change;
use pg::errors::Failure;
use pg::invalidation::rollbacks;
use pg::statistics::{ColumnStatistics, StatisticsVersion};
use pg::table::Table;
use pg::transaction::{self, attempt_at_once, can_attempt};
use pgrx::pg_sys::Oid;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

/// How long a measure of drift is trusted while the table's size stays the same.
const PROBE_INTERVAL: Duration = Duration::from_secs(10);
/// The growth that makes a measure out of date at once.
const PROBE_GROWTH: f64 = 0.01;

/// More partitions than this are not all probed.
const MOST_PROBED: usize = 32;

/// How closely a leaf is looked at.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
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
    static EXPIRED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Has every table measured anew. A report to a user begins with this.
pub fn expire_all() {
    EXPIRED_AT.set(Some(Instant::now()));
}

/// The change since one summary or profile was built.
struct ChangeSince {
    binding: i64,
    change: Rc<Change>,
    /// Its first column, and the version of that column's statistics. A new ANALYZE makes the measure out of date.
    column: Option<i16>,
    statistics: Option<StatisticsVersion>,
}

struct Measure {
    depth: Depth,
    changes: Vec<ChangeSince>,
    at: Instant,
    pages: Option<u32>,
    /// If it saw this connection's uncommitted rows: how many rollbacks there had been.
    rollbacks: Option<u64>,
}

impl Measure {
    fn holds(&self, pages: Option<u32>, depth: Depth) -> bool {
        let is_near = |now: u32, then: u32| f64::from(then.abs_diff(now)) <= f64::from(then) * PROBE_GROWTH;
        self.depth >= depth
            && self.at.elapsed() < PROBE_INTERVAL
            && Some(self.at) > EXPIRED_AT.get()
            && pages.is_none_or(|now| self.pages.is_some_and(|then| is_near(now, then)))
            && self.rollbacks.is_none_or(|then| then == rollbacks())
    }
}

pub struct Gauge {
    leaf: Oid,
    last: RefCell<Option<Rc<Measure>>>,
}

impl Gauge {
    pub fn new(leaf: Oid) -> Self {
        Self { leaf, last: RefCell::new(None) }
    }

    fn statistics_version(&self, column: Option<i16>) -> Option<StatisticsVersion> {
        Some(ColumnStatistics::of(self.leaf, column?)?.version())
    }

    /// The change since the statistics of this binding were built, if the last measure has it and still holds.
    pub fn recent(&self, binding: i64, pages: Option<u32>, depth: Depth) -> Option<Rc<Change>> {
        let measure = self.last.borrow().clone().filter(|measure| measure.holds(pages, depth))?;
        let since = measure.changes.iter().find(|since| since.binding == binding)?;
        (since.statistics == self.statistics_version(since.column)).then(|| Rc::clone(&since.change))
    }

    fn changes(&self, table: &Table, all: &[AsBuilt], depth: Depth) -> Vec<ChangeSince> {
        let (pages, mut changes) = (Pages::new(table), Vec::new());
        for built in all {
            let column = built.target.columns.first().copied();
            let (statistics, surveyor) = (self.statistics_version(column), Surveyor::new(&pages, built));
            let at_a_glance = if depth == Depth::Glance { surveyor.glance() } else { None };
            let change = Rc::new(Change::new(at_a_glance.unwrap_or_else(|| surveyor.survey())));
            changes.push(ChangeSince { binding: built.binding, change, column, statistics });
        }
        changes
    }

    /// Measures the change since `all` were built, reading each block once, and returns that for one `binding`. It is
    /// `None` if the table cannot be read just now.
    pub fn measure(
        &self,
        all: &[AsBuilt],
        binding: i64,
        pages: Option<u32>,
        depth: Depth,
    ) -> Result<Option<Rc<Change>>, Failure> {
        if !can_attempt() {
            return Ok(None);
        }
        let read = || Table::briefly(self.leaf).map(|table| self.changes(&table, all, depth));
        let Some(changes) = attempt_at_once(read)? else { return Ok(None) };
        let wanted = changes.iter().find(|since| since.binding == binding).map(|since| Rc::clone(&since.change));
        let rollbacks = transaction::own_number().map(|_| rollbacks());
        self.last.replace(Some(Rc::new(Measure { depth, changes, at: Instant::now(), pages, rollbacks })));
        Ok(wanted)
    }
}
