//! Builds or refreshes the statistics of one leaf.
//!
//! A refresh reads the whole table, which is cheap. If the kind takes deltas, it builds only the rows that
//! the main bytes do not have, for building is what takes the time. Nothing can be taken out of the main
//! bytes. Where rows have gone they are kept if those are few, or a fair part of the values, and otherwise
//! they are built again.

use crate::kinds::resources::{poll, raise};
use crate::pg::scan::{Row, scan};
use crate::pg::snapshot::Snapshot;
use crate::pg::{self, errors::*, progress, reads, transaction};
use crate::store::access::Reader;
use crate::store::catalog::definitions::{Definition, Update};
use crate::store::catalog::state::{self, Added, Contents, Objects, State};
use crate::store::freshness::{baseline::Baseline, horizon::Horizon};
use crate::store::kind::{Collecting, Site};
use crate::store::target::Naming;
use estimators::change::{Marks, Tracer, fingerprint_of};
use estimators::{HARMLESS_ROWS, LEAST_BUDGET, envelope};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The share of the budget that a full build leaves for the traces and for deltas.
const SPARED_SHARE: f64 = 0.1;
/// The traces take at most this share of the budget.
const TRACES_SHARE: f64 = 0.03;
/// Within that, their filter and rows take this share of the main bytes' size, or [`LEAST_TRACES_BYTES`].
const TRACES_SHARE_OF_MAIN: f64 = 1.0 / 16.0;
const LEAST_TRACES_BYTES: usize = 8 << 10;
/// Past this share of the main bytes' rows added, or deleted, a refresh rebuilds it.
const MERGE_SHARE: f64 = 0.2;
/// Rows between looks for a cancel.
const POLL_ROWS: u64 = 64;

/// What was done, from the least work to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Action {
    /// The values were found unchanged, though rows had been rewritten.
    Verified,
    Incremental,
    Full,
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Incremental => "incremental",
            Self::Full => "full",
        }
    }
}

/// What is there.
pub struct Previous {
    pub state: State,
    pub main_bytes: usize,
    pub delta_bytes: usize,
    /// Those of the main bytes' values, if they were kept.
    pub marks: Option<Marks>,
}

pub struct LeafBuild<'a> {
    pub site: Site<'a>,
    pub definition: &'a Definition,
    pub snapshot: &'a Snapshot,
    /// For all that is stored for this leaf.
    pub budget: usize,
    pub probes: u32,
}

/// What a scan has found, but for the values.
struct Scanned {
    contents: Contents,
    baseline: Baseline,
    tracer: Tracer,
    /// How many rows the earlier horizon did not see; all of them if there was none.
    new_rows: u64,
    /// The marks of the other rows, and their part of the fingerprint. With no horizon, those of all rows.
    marks: Marks,
    old_fingerprint: u64,
    reader: Reader,
}

/// What the main bytes are of, where that is not the rows just scanned.
struct Main<'a> {
    built: &'a Contents,
    survivors: u64,
}

impl LeafBuild<'_> {
    /// A row's part of the fingerprint. A list has no value, so there it is of where the row lies and who wrote it.
    fn hash_of(&self, row: &Row) -> u64 {
        match row.stored.as_ref().filter(|_| self.site.target.naming == Naming::List) {
            Some(stored) => {
                let place = u64::from(stored.block()) << u16::BITS | u64::from(stored.offset());
                xxh3_64_with_seed(&place.to_le_bytes(), stored.header().inserter.into())
            }
            None => fingerprint_of(row.value.map(str::as_bytes)),
        }
    }

    /// The budget of a full build.
    fn main_budget(&self) -> usize {
        let spared = if self.definition.kind.takes_deltas { SPARED_SHARE } else { TRACES_SHARE };
        (self.room(0, 0) as f64 * (1.0 - spared)) as usize
    }

    /// Also collects the values of the new rows, up to `most_new` of them.
    fn scan(&self, earlier: Option<&Horizon>, most_new: u64) -> (Scanned, Box<dyn Collecting>) {
        let mut contents = Contents { horizon: Horizon::of(self.snapshot), rows: 0, fingerprint: 0 };
        let (mut baseline, mut tracer) = (Baseline::new(self.site.table, self.probes), Tracer::default());
        let (mut new, mut new_rows) = ((self.definition.kind.collector)(&self.site, self.main_budget()), 0);
        let (mut marks, mut old_fingerprint) = (Marks::default(), 0u64);
        let next = transaction::next_number();
        let observe = |row: Row| {
            if contents.rows.is_multiple_of(POLL_ROWS) {
                poll();
                progress::scanning(row.stored.as_ref().map_or(0, |stored| stored.block()));
            }
            contents.rows += 1;
            let hash = self.hash_of(&row);
            contents.fingerprint = contents.fingerprint.wrapping_add(hash);
            let mut is_new = true;
            if let Some(stored) = &row.stored {
                baseline.observe(stored, self.site.target.value_columns(), row.value, &mut tracer);
                contents.horizon.observe(stored.header(), next);
                is_new = earlier.is_none_or(|earlier| earlier.is_new(stored.header(), next));
            }
            if !is_new || earlier.is_none() {
                marks.add(row.value);
                old_fingerprint = old_fingerprint.wrapping_add(hash);
            }
            new_rows += u64::from(is_new);
            if is_new && new_rows <= most_new {
                new.collect(&row);
            }
        };
        let ((), read) = reads::during(|| scan(self.site.table, &self.site.target.expression, self.snapshot, observe));
        progress::scanning(self.site.table.blocks());
        let reader = Reader::new(pg::current_user(), &self.site.table.class, self.site.target, &read);
        (Scanned { contents, baseline, tracer, new_rows, marks, old_fingerprint, reader }, new)
    }

    fn finish(&self, rows: Box<dyn Collecting>, budget: usize) -> Vec<u8> {
        let bytes = rows.finish(&self.site, budget);
        assert!(envelope::contents(&bytes).is_ok(), "a kind's bytes are made by envelope::seal");
        if bytes.len() > budget {
            let message = format!("what was built takes {} bytes, and there is room for {budget}", bytes.len());
            fail(
                ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                &message,
                "Whatever was built before stays as it is.",
                "Raise max_size.",
            );
        }
        bytes
    }

    /// The bytes that the budget has left beside the state, and main bytes and a delta of these sizes.
    fn room(&self, main_bytes: usize, delta_bytes: usize) -> usize {
        self.budget.saturating_sub(state::MAX_BYTES + main_bytes + delta_bytes)
    }

    fn traces_room(&self, main_bytes: usize, delta_bytes: usize) -> usize {
        ((self.budget as f64 * TRACES_SHARE) as usize).min(self.room(main_bytes, delta_bytes))
    }

    /// Stores a new state alone, beside main bytes and a delta of these sizes.
    fn update(&self, scanned: Scanned, main: Option<Main>, marks: Option<&Marks>, sizes: [usize; 2]) -> Update {
        let Main { built, survivors } =
            main.unwrap_or(Main { built: &scanned.contents, survivors: scanned.contents.rows });
        let wanted = ((sizes[0] as f64 * TRACES_SHARE_OF_MAIN) as usize).clamp(LEAST_TRACES_BYTES, Tracer::MAX_BYTES);
        let traces = scanned.tracer.finish(marks, wanted, self.traces_room(sizes[0], sizes[1]));
        let state = State {
            column: self.site.target.column,
            signature: self.site.target.signature(self.site.table),
            built: built.clone(),
            latest: scanned.contents,
            survivors,
            baseline: scanned.baseline,
            added: Some(Added { reader: scanned.reader, objects: Objects::of(self.site.target) }),
        };
        let state = traces.and_then(|traces| state.write(&traces)).unwrap_or_else(|error| raise(error));
        Update { state, main: None, delta: None }
    }

    pub fn full(&self) -> (Action, Update) {
        let (mut scanned, values) = self.scan(None, u64::MAX);
        let main = self.finish(values, self.main_budget());
        let marks = std::mem::take(&mut scanned.marks);
        let marks = Some(&marks).filter(|_| self.site.target.naming != Naming::List);
        let update = self.update(scanned, None, marks, [main.len(), 0]);
        (Action::Full, Update { main: Some(main), ..update })
    }

    /// Whether the main bytes, scaled down, are still right for those of their rows that are left.
    fn is_main_right(&self, previous: &Previous, scanned: &Scanned) -> bool {
        let built = &previous.state.built;
        match built.rows.checked_sub(scanned.contents.rows - scanned.new_rows) {
            _ if !self.site.table.is_heap() || !self.definition.kind.takes_deltas => false,
            None => false,
            Some(0) => scanned.old_fingerprint == built.fingerprint,
            // With rows gone, the fingerprint cannot show whether a function gives other results now.
            Some(_) if self.site.target.may_change_by_itself() => false,
            Some(gone) if gone as f64 > built.rows as f64 * MERGE_SHARE => false,
            Some(gone) if gone as f64 <= HARMLESS_ROWS => true,
            Some(_) => previous.marks.as_ref().is_some_and(|all| scanned.marks.are_fair_part_of(all)),
        }
    }

    /// `None` if the values are as they were and `restamp` is not asked for.
    pub fn refresh(&self, previous: &Previous, restamp: bool) -> Option<(Action, Update)> {
        let &Previous { state: State { ref built, ref latest, survivors, .. }, main_bytes, delta_bytes, .. } = previous;
        // A scan could not show that the rows of a list are as they were, once they have been written anew.
        if self.site.target.naming == Naming::List && (restamp || !self.site.table.is_heap()) {
            return Some(self.full());
        }
        let most_new = if self.definition.kind.takes_deltas { (built.rows as f64 * MERGE_SHARE) as u64 } else { 0 };
        let marks = previous.marks.as_ref();
        let (scanned, values) = self.scan(Some(&built.horizon), most_new);
        if scanned.contents.same_values(latest) && !restamp {
            return None;
        } else if scanned.contents.same_values(built) {
            return Some((
                Action::Verified,
                Update { delta: Some(None), ..self.update(scanned, None, marks, [main_bytes, 0]) },
            ));
        } else if scanned.contents.same_values(latest) {
            let main = Some(Main { built, survivors });
            return Some((Action::Verified, self.update(scanned, main, marks, [main_bytes, delta_bytes])));
        }
        let delta_room = self.room(main_bytes, 0) - self.traces_room(main_bytes, 0);
        if scanned.new_rows > most_new || delta_room < LEAST_BUDGET || !self.is_main_right(previous, &scanned) {
            drop((scanned, values));
            return Some(self.full());
        }
        let delta = (scanned.new_rows > 0).then(|| self.finish(values, delta_room));
        let main = Some(Main { built, survivors: scanned.contents.rows - scanned.new_rows });
        Some((Action::Incremental, Update { delta: Some(delta), ..self.update(scanned, main, marks, [main_bytes, 0]) }))
    }
}
