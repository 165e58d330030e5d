//! One summary of one leaf table, as a connection keeps it.

use super::loaded::Loaded;
use crate::access::Secrets;
use crate::catalog::{state::State, stored::Stored};
use crate::drift::probe::Probe;
use crate::pg;
use crate::pg::errors::{Failure, warn_once};
use crate::pg::fault::{self, Stage};
use crate::pg::node::OwnedNode;
use crate::pg::statistics::{ColumnStatistics, StatisticsVersion};
use crate::pg::table::{Class, Table};
use crate::pg::transaction::{attempt, attempt_and_unlock, attempt_at_once, can_attempt};
use crate::target::Target;
use estimators::change::Change;
use pgrx::pg_sys::{self, Oid};
use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// How long a measure of drift is trusted while the table's size stays the same.
const PROBE_INTERVAL: Duration = Duration::from_secs(10);
/// The growth that makes a measure out of date at once.
const PROBE_GROWTH: f64 = 0.01;

/// Why a summary is not used.
#[derive(Clone, PartialEq)]
pub enum Problem {
    Damaged(String),
    /// A column's type or collation has changed, or a name in the expression stands for another object.
    Altered,
    Stale,
    /// A lock or a lack of resources is in the way just now.
    Busy,
}

impl Problem {
    /// What to make of a failure: `lasting`, unless it may not happen again.
    fn after(failure: &Failure, lasting: impl FnOnce() -> Self) -> Self {
        if failure.is_transient() { Self::Busy } else { lasting() }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Damaged(how) => format!("damaged ({how}): run refresh_like_stats()"),
            Self::Altered => "stale (a type or collation has changed): run refresh_like_stats()".into(),
            Self::Stale => "stale: run refresh_like_stats()".into(),
            Self::Busy => "unknown: the table is locked".into(),
        }
    }
}

pub enum Subject {
    Column(i16),
    Expression(OwnedNode),
}

struct Measure {
    change: Rc<Change>,
    /// That of the column's statistics. A new ANALYZE makes the measure out of date.
    statistics: Option<StatisticsVersion>,
    at: Instant,
    pages: Option<u32>,
    /// If it saw this connection's uncommitted rows: how many rollbacks there had been.
    rollbacks: Option<u64>,
}

/// A summary that could be opened.
pub struct Usable {
    pub subject: Subject,
    pub collation: Oid,
    pub is_padded: bool,
    /// Whether VACUUM or ANALYZE has ever counted the table's rows.
    pub is_counted: bool,
    pub secrets: Secrets,
    pub state: State,
    pub loaded: Loaded,
    leaf: Oid,
    pub columns: Vec<i16>,
    measure: RefCell<Option<Measure>>,
    /// Set when an estimator has panicked or the probe has failed.
    failure: std::cell::OnceCell<String>,
}

pub struct Entry {
    pub binding: i64,
    pub built_at: i64,
    pub main_bytes: usize,
    pub delta_bytes: usize,
    pub stored_bytes: usize,
    pub usable: Result<Usable, Problem>,
}

/// The warning names no value, for the role that gets it may not be allowed to see any.
fn warn_damaged(leaf: Oid, how: &str) {
    let name = Class::of(leaf).map(|class| class.name).unwrap_or_default();
    let message = format!("pg_like_stats is not using a summary of table \"{name}\": {how}");
    warn_once(&message, "The planner uses its stock estimates. Run refresh_like_stats().");
}

impl Entry {
    pub fn load(leaf: &Table, stored: &Stored) -> Self {
        let opened = attempt(|| Usable::open(leaf, stored));
        let usable = opened.unwrap_or_else(|failure| {
            let how = format!("it could not be opened, SQLSTATE {}", failure.sqlstate());
            Err(Problem::after(&failure, || Problem::Damaged(how)))
        });
        if let Err(Problem::Damaged(how)) = &usable {
            warn_damaged(leaf.class.oid, how);
        }
        Self {
            binding: stored.binding,
            built_at: stored.built_at,
            main_bytes: stored.main.len(),
            delta_bytes: stored.delta.len(),
            stored_bytes: stored.len(),
            usable,
        }
    }
}

impl Usable {
    fn open(leaf: &Table, stored: &Stored) -> Result<Self, Problem> {
        let loaded = Loaded::new(leaf.class.oid, stored)?;
        let (state, _) = State::read(loaded.state()).map_err(|damage| Problem::Damaged(damage.to_string()))?;
        let root = Class::of(stored.root).ok_or(Problem::Stale)?;
        let (target, subject) = match state.column {
            Some(number) => (Target::column(leaf, number).ok_or(Problem::Altered)?, Subject::Column(number)),
            None => {
                let parse = || {
                    let target = Target::stored(leaf, &stored.label, true);
                    let subject = Subject::Expression(OwnedNode::new(target.simplified()));
                    fault::point(Stage::Parse);
                    (target, subject)
                };
                // Simplifying a call of an SQL function locks the tables that it reads.
                attempt_and_unlock(|| pg::as_user(root.owner, parse))
                    .map_err(|failure| Problem::after(&failure, || Problem::Altered))?
            }
        };
        let has_other_objects = state.added.as_ref().is_some_and(|added| added.objects.differ_from(&target));
        if target.signature(leaf) != state.signature || has_other_objects {
            return Err(Problem::Altered);
        }
        Ok(Self {
            subject,
            collation: target.node.collation(),
            is_padded: target.is_padded(),
            is_counted: leaf.class.tuples >= 0.0,
            secrets: Secrets::new(&leaf.class, &target, state.reader(&root, &leaf.class, &target)),
            state,
            loaded,
            leaf: leaf.class.oid,
            columns: target.columns,
            measure: RefCell::new(None),
            failure: Default::default(),
        })
    }

    /// Takes it out of use in this connection, with a warning.
    pub fn fail(&self, how: &str) -> Problem {
        warn_damaged(self.leaf, how);
        Problem::Damaged(self.failure.get_or_init(|| how.to_owned()).clone())
    }

    /// The bytes of the [`estimators::change::Traces`].
    pub fn traces(&self) -> &[u8] {
        State::read(self.loaded.state()).map_or(&[], |(_, traces)| traces)
    }

    fn statistics_version(&self) -> Option<StatisticsVersion> {
        Some(ColumnStatistics::of(self.leaf, *self.columns.first()?)?.version())
    }

    fn probe(&self, table: &Table) -> Change {
        let probe = Probe {
            table,
            baseline: &self.state.baseline,
            horizon: &self.state.latest.horizon,
            rows_then: self.state.latest.rows as f64,
            traces: self.traces(),
            columns: &self.columns,
            is_column: matches!(self.subject, Subject::Column(_)),
            width: self.loaded.parts().0.width(),
        };
        Change::new(probe.survey())
    }

    /// Measures the change now.
    pub fn measure(&self, pages: Option<u32>) -> Result<Rc<Change>, Problem> {
        if let Some(how) = self.failure.get() {
            return Err(Problem::Damaged(how.clone()));
        }
        let probe = || Table::briefly(self.leaf).map(|table| (self.statistics_version(), Rc::new(self.probe(&table))));
        let unreadable = |failure| Problem::after(&failure, || self.fail("the table could not be read"));
        let measured = if can_attempt() { attempt_at_once(probe).map_err(unreadable)? } else { None };
        let (statistics, change) = measured.ok_or(Problem::Busy)?;
        // SAFETY: it reads the transaction's state.
        let has_written = unsafe { pg_sys::GetTopTransactionIdIfAny() } != pg_sys::InvalidTransactionId;
        let rollbacks = has_written.then(super::rollbacks);
        self.measure.replace(Some(Measure {
            change: Rc::clone(&change),
            statistics,
            at: Instant::now(),
            pages,
            rollbacks,
        }));
        Ok(change)
    }

    /// The change, if it is small enough to plan with. `pages` is the table's size as the planner has it.
    pub fn change(&self, pages: u32) -> Result<Rc<Change>, Problem> {
        let statistics = self.statistics_version();
        let is_current = |measure: &&Measure| {
            self.failure.get().is_none()
                && measure.at.elapsed() < PROBE_INTERVAL
                && measure.statistics == statistics
                && measure.pages.is_some_and(|then| f64::from(then.abs_diff(pages)) <= f64::from(then) * PROBE_GROWTH)
                && measure.rollbacks.is_none_or(|then| then == super::rollbacks())
        };
        let known = self.measure.borrow().as_ref().filter(is_current).map(|measure| Rc::clone(&measure.change));
        let change = known.map_or_else(|| self.measure(Some(pages)), Ok)?;
        if change.values().is_stale() { Err(Problem::Stale) } else { Ok(change) }
    }
}
