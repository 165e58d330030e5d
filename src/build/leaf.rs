//! Builds or refreshes the summary of one leaf table.
//!
//! A refresh reads the whole table, which is cheap, and summarizes only the rows that the main
//! summary does not have, which is what takes the time. They make one delta beside it.

use super::resources::{self, poll, raise};
use super::{
    Action, progress,
    scan::{Row, scan},
};
use crate::access::Reader;
use crate::catalog::definitions::Update;
use crate::catalog::state::{self, Contents, State};
use crate::drift::horizon::{Horizon, next_transaction};
use crate::drift::probe::Baseline;
use crate::pg::table::Table;
use crate::pg::{self, reads};
use crate::target::Target;
use crate::text::collation;
use estimators::{Collector, LEAST_BUDGET, Options};
use pgrx::pg_sys;
use xxhash_rust::xxh3::xxh3_64;

/// The share of the budget that a full build leaves for deltas.
const DELTA_SHARE: f64 = 0.1;
/// Past this share of the main summary's rows added, or deleted, a refresh rebuilds it.
const MERGE_SHARE: f64 = 0.2;
/// Rows between looks for a cancel.
const POLL_ROWS: u64 = 64;

/// The summary that is there.
pub struct Previous {
    pub state: State,
    pub main_bytes: usize,
}

pub struct LeafBuild<'a> {
    pub table: &'a Table,
    pub target: Target,
    pub snapshot: pg_sys::Snapshot,
    /// With the budget for all that is stored for this leaf.
    pub options: Options,
    pub probes: u32,
}

struct Scanned {
    contents: Contents,
    baseline: Baseline,
    /// The rows that the earlier horizon did not see; all of them if there was none.
    new: Collector,
    new_rows: u64,
    reader: Reader,
}

impl LeafBuild<'_> {
    /// Stops collecting after `most_new` rows.
    fn scan(&self, earlier: Option<&Horizon>, most_new: u64) -> Scanned {
        // SAFETY: the snapshot is registered for the whole build.
        let mut contents = Contents { horizon: Horizon::of(unsafe { &*self.snapshot }), rows: 0, fingerprint: 0 };
        let mut baseline = Baseline::new(self.table, self.probes);
        let (mut new, mut new_rows) = (Collector::new(resources::workspace()), 0);
        let next = next_transaction();
        let observe = |row: Row| {
            if contents.rows.is_multiple_of(POLL_ROWS) {
                poll();
                progress::scanning(row.tuple.as_ref().map_or(0, |tuple| tuple.1));
            }
            contents.rows += 1;
            contents.fingerprint =
                contents.fingerprint.wrapping_add(row.value.map_or(1, |value| xxh3_64(value.as_bytes())));
            let mut is_new = true;
            if let Some((tuple, block)) = row.tuple {
                baseline.observe(self.table, block, tuple, &self.target.columns);
                // SAFETY: a tuple has a header.
                let header = unsafe { &*tuple.t_data };
                contents.horizon.observe(header, next);
                is_new = earlier.is_none_or(|earlier| earlier.is_new(header, next));
            }
            new_rows += u64::from(is_new);
            if is_new && new_rows <= most_new {
                new.add(row.value).unwrap_or_else(|error| raise(error));
            }
        };
        let ((), tables) = reads::during(|| scan(self.table, &self.target, self.snapshot, observe));
        progress::scanning(self.table.blocks());
        let reader = Reader::new(pg::current_user(), &self.table.class, &self.target, &tables);
        Scanned { contents, baseline, new, new_rows, reader }
    }

    fn summarize(&self, rows: Collector, budget: usize) -> Vec<u8> {
        let corpus = rows.finish().unwrap_or_else(|error| raise(error));
        let alphabet =
            collation::alphabet(&corpus, self.target.node.collation(), &poll).unwrap_or_else(|error| raise(error));
        resources::summarize(corpus, alphabet, Options { budget, ..self.options })
    }

    fn update(
        &self,
        built: &Contents,
        latest: &Contents,
        survivors: u64,
        baseline: Baseline,
        reader: Reader,
    ) -> Update {
        let state = State {
            column: self.target.column,
            signature: self.target.signature(self.table),
            built: built.clone(),
            latest: latest.clone(),
            survivors,
            baseline,
            reader: Some(reader),
        };
        Update::of(&state).unwrap_or_else(|error| raise(error))
    }

    pub fn full(&self) -> (Action, Update) {
        let Scanned { contents, baseline, new, reader, .. } = self.scan(None, u64::MAX);
        let budget = (self.options.budget - state::MAX_BYTES) as f64 * (1.0 - DELTA_SHARE);
        let main = Some(self.summarize(new, budget as usize));
        (Action::Full, Update { main, ..self.update(&contents, &contents, contents.rows, baseline, reader) })
    }

    /// `None` if the values are as they were and `restamp` is not asked for.
    pub fn refresh(&self, previous: &Previous, restamp: bool) -> Option<(Action, Update)> {
        let State { built, latest, survivors, .. } = &previous.state;
        let room = self.options.budget.saturating_sub(state::MAX_BYTES + previous.main_bytes);
        let most_changed = (built.rows as f64 * MERGE_SHARE) as u64;
        let Scanned { contents, baseline, new, new_rows, reader } = self.scan(Some(&built.horizon), most_changed);
        let verified = |update| Some((Action::Verified, update));
        if contents.same_values(latest) && !restamp {
            return None;
        } else if contents.same_values(built) {
            return verified(Update {
                delta: Some(None),
                ..self.update(&contents, &contents, contents.rows, baseline, reader)
            });
        } else if contents.same_values(latest) {
            return verified(self.update(built, &contents, *survivors, baseline, reader));
        }
        let kept = contents.rows - new_rows;
        // With no row written, other values mean that a function now gives other results.
        let explained = self.table.is_heap() && kept <= built.rows && (new_rows > 0 || kept < built.rows);
        if !explained || new_rows > most_changed || built.rows - kept > most_changed || room < LEAST_BUDGET {
            drop(new);
            return Some(self.full());
        }
        let delta = (new_rows > 0).then(|| self.summarize(new, room));
        Some((
            Action::Incremental,
            Update { delta: Some(delta), ..self.update(built, &contents, kept, baseline, reader) },
        ))
    }
}
