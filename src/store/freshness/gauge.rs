//! Takes a measure of one leaf's change without waiting or failing, and keeps it for a while.

use crate::pg::invalidation::rollbacks;
use crate::pg::statistics::{ColumnStatistics, StatisticsVersion};
use crate::pg::table::Table;
use crate::pg::transaction::{self, attempt_at_once, can_attempt};
use crate::store::problem::{Harm, Problem};
use crate::store::target::Target;
use estimators::change::Change;
use pgrx::pg_sys::Oid;
use std::cell::{OnceCell, RefCell};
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

struct Measure {
    depth: Depth,
    change: Rc<Change>,
    /// That of the column's statistics. A new ANALYZE makes the measure out of date.
    statistics: Option<StatisticsVersion>,
    at: Instant,
    pages: Option<u32>,
    /// If it saw this connection's uncommitted rows: how many rollbacks there had been.
    rollbacks: Option<u64>,
}

pub struct Gauge {
    kind_name: &'static str,
    leaf: Oid,
    /// The column whose statistics show that there has been an ANALYZE.
    column: Option<i16>,
    last: RefCell<Option<Measure>>,
    /// Once it is set, every measure fails.
    harm: OnceCell<Harm>,
}

impl Gauge {
    pub fn new(kind_name: &'static str, leaf: Oid, target: &Target) -> Self {
        Self {
            kind_name,
            leaf,
            column: target.columns.first().copied(),
            last: RefCell::new(None),
            harm: OnceCell::new(),
        }
    }

    /// Takes the statistics out of use in this connection, with a warning.
    pub fn fail(&self, harm: Harm) -> Problem {
        harm.warn(self.kind_name, self.leaf);
        self.last.take();
        Problem::Damaged(self.harm.get_or_init(|| harm).clone())
    }

    fn statistics_version(&self) -> Option<StatisticsVersion> {
        Some(ColumnStatistics::of(self.leaf, self.column?)?.version())
    }

    /// `pages` is the table's size as the planner has it, if the planner asks.
    pub fn measure(
        &self,
        pages: Option<u32>,
        depth: Depth,
        probe: impl FnOnce(&Table) -> Change,
    ) -> Result<Rc<Change>, Problem> {
        if let Some(harm) = self.harm.get() {
            return Err(Problem::Damaged(harm.clone()));
        }
        let probe = || Table::briefly(self.leaf).map(|table| (self.statistics_version(), Rc::new(probe(&table))));
        let unreadable = |failure| Problem::after(&failure, || self.fail(Harm::TableUnreadable));
        let measured = if can_attempt() { attempt_at_once(probe).map_err(unreadable)? } else { None };
        let (statistics, change) = measured.ok_or(Problem::Busy)?;
        let rollbacks = transaction::own_number().map(|_| rollbacks());
        self.last.replace(Some(Measure {
            depth,
            change: Rc::clone(&change),
            statistics,
            at: Instant::now(),
            pages,
            rollbacks,
        }));
        Ok(change)
    }

    /// The last measure, if it still holds.
    pub fn recent(&self, pages: u32, depth: Depth) -> Option<Rc<Change>> {
        let statistics = self.statistics_version();
        let is_current = |measure: &&Measure| {
            measure.depth >= depth
                && measure.at.elapsed() < PROBE_INTERVAL
                && measure.statistics == statistics
                && measure.pages.is_some_and(|then| f64::from(then.abs_diff(pages)) <= f64::from(then) * PROBE_GROWTH)
                && measure.rollbacks.is_none_or(|then| then == rollbacks())
        };
        self.last.borrow().as_ref().filter(is_current).map(|measure| Rc::clone(&measure.change))
    }
}
