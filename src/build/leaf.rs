//! Builds or refreshes the summary of one leaf table.
//!
//! A refresh reads the whole table, which is cheap, and summarizes only the rows that the main
//! summary does not have, which is what takes the time. They make one delta beside it. Nothing can be
//! taken out of a summary, so once more than a few of its rows have gone, a refresh rebuilds it.

use super::resources::{self, poll, raise};
use super::{
    Action, progress,
    scan::{Row, scan},
};
use crate::access::Reader;
use crate::catalog::definitions::Update;
use crate::catalog::state::{self, Contents, State};
use crate::drift::baseline::Baseline;
use crate::drift::horizon::{Horizon, next_transaction};
use crate::pg::table::Table;
use crate::pg::{self, reads};
use crate::target::Target;
use crate::text::collation;
use estimators::change::Tracer;
use estimators::{Collector, LEAST_BUDGET, Options};
use pgrx::pg_sys;
use xxhash_rust::xxh3::xxh3_64;

/// The share of the budget that a full build leaves for the traces and for deltas.
const SPARED_SHARE: f64 = 0.1;
/// The traces take at most this share of the budget.
const TRACES_SHARE: f64 = 0.03;
/// Within that they take this share of the main summary's size, or [`LEAST_TRACES_BYTES`].
const TRACES_SHARE_OF_MAIN: f64 = 1.0 / 16.0;
const LEAST_TRACES_BYTES: usize = 8 << 10;
/// Past this share of the main summary's rows added, a refresh rebuilds it.
const MERGE_SHARE: f64 = 0.2;
/// Past this many of its rows gone, a refresh rebuilds it. So few cannot mislead the planner.
pub const MOST_GONE: u64 = 10;
/// Rows between looks for a cancel.
const POLL_ROWS: u64 = 64;

/// The summary that is there.
pub struct Previous {
    pub state: State,
    pub main_bytes: usize,
    pub delta_bytes: usize,
}

pub struct LeafBuild<'a> {
    pub table: &'a Table,
    pub target: Target,
    pub snapshot: pg_sys::Snapshot,
    /// With the budget for all that is stored for this leaf.
    pub options: Options,
    pub probes: u32,
}

/// What a scan has found, but for the values.
struct Scanned {
    contents: Contents,
    baseline: Baseline,
    tracer: Tracer,
    /// How many rows the earlier horizon did not see; all of them if there was none.
    new_rows: u64,
    reader: Reader,
}

impl LeafBuild<'_> {
    /// Also collects the values of the new rows, up to `most_new` of them.
    fn scan(&self, earlier: Option<&Horizon>, most_new: u64) -> (Scanned, Collector) {
        // SAFETY: the snapshot is registered for the whole build.
        let mut contents = Contents { horizon: Horizon::of(unsafe { &*self.snapshot }), rows: 0, fingerprint: 0 };
        let (mut baseline, mut tracer) = (Baseline::new(self.table, self.probes), Tracer::default());
        let (mut new, mut new_rows) = (Collector::new(resources::workspace()), 0);
        let next = next_transaction();
        let observe = |row: Row| {
            if contents.rows.is_multiple_of(POLL_ROWS) {
                poll();
                progress::scanning(row.stored.as_ref().map_or(0, |stored| stored.block()));
            }
            contents.rows += 1;
            contents.fingerprint =
                contents.fingerprint.wrapping_add(row.value.map_or(1, |value| xxh3_64(value.as_bytes())));
            let mut is_new = true;
            if let Some(stored) = &row.stored {
                baseline.observe(stored, &self.target.columns, row.value, &mut tracer);
                contents.horizon.observe(stored.header(), next);
                is_new = earlier.is_none_or(|earlier| earlier.is_new(stored.header(), next));
            }
            new_rows += u64::from(is_new);
            if is_new && new_rows <= most_new {
                new.add(row.value).unwrap_or_else(|error| raise(error));
            }
        };
        let ((), tables) = reads::during(|| scan(self.table, &self.target, self.snapshot, observe));
        progress::scanning(self.table.blocks());
        let reader = Reader::new(pg::current_user(), &self.table.class, &self.target, &tables);
        (Scanned { contents, baseline, tracer, new_rows, reader }, new)
    }

    fn summarize(&self, rows: Collector, budget: usize) -> Vec<u8> {
        let corpus = rows.finish().unwrap_or_else(|error| raise(error));
        let alphabet =
            collation::alphabet(&corpus, self.target.node.collation(), &poll).unwrap_or_else(|error| raise(error));
        resources::summarize(corpus, alphabet, Options { budget, ..self.options })
    }

    /// The bytes that the budget has left beside the state and summaries of these sizes.
    fn room(&self, main_bytes: usize, delta_bytes: usize) -> usize {
        self.options.budget.saturating_sub(state::MAX_BYTES + main_bytes + delta_bytes)
    }

    fn traces_room(&self, main_bytes: usize, delta_bytes: usize) -> usize {
        let wanted = ((main_bytes as f64 * TRACES_SHARE_OF_MAIN) as usize).clamp(LEAST_TRACES_BYTES, Tracer::MAX_BYTES);
        wanted.min((self.options.budget as f64 * TRACES_SHARE) as usize).min(self.room(main_bytes, delta_bytes))
    }

    /// Stores a new state alone. `main` is what the main summary is of and how many of those rows are
    /// left, unless it is of the rows just scanned.
    fn update(&self, scanned: Scanned, main: Option<(&Contents, u64)>, traces_room: usize) -> Update {
        let (built, survivors) = main.unwrap_or((&scanned.contents, scanned.contents.rows));
        let state = State {
            column: self.target.column,
            signature: self.target.signature(self.table),
            built: built.clone(),
            latest: scanned.contents,
            survivors,
            baseline: scanned.baseline,
            reader: Some(scanned.reader),
            traces: scanned.tracer.finish(traces_room).unwrap_or_else(|error| raise(error)),
        };
        Update::of(&state).unwrap_or_else(|error| raise(error))
    }

    pub fn full(&self) -> (Action, Update) {
        let (scanned, values) = self.scan(None, u64::MAX);
        let main = self.summarize(values, (self.room(0, 0) as f64 * (1.0 - SPARED_SHARE)) as usize);
        let update = self.update(scanned, None, self.traces_room(main.len(), 0));
        (Action::Full, Update { main: Some(main), ..update })
    }

    /// `None` if the values are as they were and `restamp` is not asked for.
    pub fn refresh(&self, previous: &Previous, restamp: bool) -> Option<(Action, Update)> {
        let &Previous { state: State { ref built, ref latest, survivors, .. }, main_bytes, delta_bytes } = previous;
        let traces_room = self.traces_room(main_bytes, 0);
        let most_new = (built.rows as f64 * MERGE_SHARE) as u64;
        let (scanned, values) = self.scan(Some(&built.horizon), most_new);
        if scanned.contents.same_values(latest) && !restamp {
            return None;
        } else if scanned.contents.same_values(built) {
            return Some((Action::Verified, Update { delta: Some(None), ..self.update(scanned, None, traces_room) }));
        } else if scanned.contents.same_values(latest) {
            let traces_room = self.traces_room(main_bytes, delta_bytes);
            return Some((Action::Verified, self.update(scanned, Some((built, survivors)), traces_room)));
        }
        let (new_rows, kept) = (scanned.new_rows, scanned.contents.rows - scanned.new_rows);
        let delta_room = self.room(main_bytes, 0) - traces_room;
        // With no row written, other values mean that a function now gives other results.
        let is_explained = self.table.is_heap() && kept <= built.rows && (new_rows > 0 || kept < built.rows);
        if !is_explained
            || new_rows > most_new
            || built.rows - kept > MOST_GONE.min(most_new)
            || delta_room < LEAST_BUDGET
        {
            drop((scanned, values));
            return Some(self.full());
        }
        let delta = (new_rows > 0).then(|| self.summarize(values, delta_room));
        Some((
            Action::Incremental,
            Update { delta: Some(delta), ..self.update(scanned, Some((built, kept)), traces_room) },
        ))
    }
}
