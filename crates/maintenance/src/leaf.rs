//! Builds or refreshes the statistics of one leaf.
//!
//! A refresh reads the whole table, which is cheap. For a summary it builds only the rows that
//! the main bytes do not have, for building is what takes the time. Nothing can be taken out of the main
//! bytes. Where rows have gone they are kept if those are few, or a fair part of the values, and otherwise
//! they are built again. They are never kept if the refresh must *purge* the values that have been erased.

use super::builders::{Blueprint, RowCollector, resources::poll};
use super::unfinished::{LeafBudget, Made, Unfinished};
use estimators::change::{Marks, Tracer, fingerprint_of};
use estimators::{HARMLESS_ROWS, LEAST_BUDGET};
use pg::activity::Writes;
use pg::scan::{Row, scan};
use pg::snapshot::Snapshot;
use pg::{progress, reads, transaction};
use serde::{Deserialize, Serialize};
use store::access::ValueReader;
use store::catalog::state::{Added, Contents, Objects, State};
use store::freshness::{age::CheckedAt, baseline::Baseline, baseline::PROBES, snapshot::StoredSnapshot};
use store::kind::Kind;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Past this share of the main bytes' rows added, or deleted, a refresh rebuilds it.
const MERGE_SHARE: f64 = 0.2;
/// The fewest blocks that are probed in a partition.
const LEAST_PROBES: u32 = 8;
/// Rows between looks for a cancel.
const POLL_ROWS: u64 = 64;

/// What was done, from the least work to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord, Serialize, Deserialize)]
pub enum Action {
    /// The values were found unchanged.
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
    pub checked_at: CheckedAt,
    pub main_bytes: usize,
    pub delta_bytes: usize,
    pub stored_bytes: usize,
    /// Those of the main bytes' values, if they were kept.
    pub marks: Option<Marks>,
    /// Whether this refresh is to read the leaf at all.
    pub is_in_scope: bool,
    /// Whether rows were written or moved, so that the state is out of date even if the values are not.
    pub is_rewritten: bool,
    pub must_purge: bool,
}

pub struct LeafBuild<'a> {
    pub blueprint: Blueprint<'a>,
    pub snapshot: &'a Snapshot,
    pub room: LeafBudget,
    /// Its share of the whole table.
    pub share: f64,
}

/// What a scan has found, but for the values.
struct ScanFindings {
    contents: Contents,
    baseline: Baseline,
    tracer: Tracer,
    /// How many rows the earlier snapshot did not see; all of them if there was none.
    new_rows: u64,
    /// The marks of the other rows, and their part of the fingerprint. With no snapshot, those of all rows.
    marks: Marks,
    old_fingerprint: u64,
    reader: ValueReader,
    writes: Option<i64>,
}

/// What the main bytes are of, where that is not the rows just scanned.
struct Main<'a> {
    previous: &'a Previous,
    survivors: u64,
}

impl LeafBuild<'_> {
    fn kind(&self) -> Kind {
        self.blueprint.definition.kind
    }

    /// A row's part of the fingerprint. A profile has no one value, so there it is of where the row lies and who wrote it.
    fn hash_of(&self, row: &Row) -> u64 {
        match &row.stored {
            Some(stored) if self.kind() == Kind::Profile => {
                let place = u64::from(stored.block()) << u16::BITS | u64::from(stored.offset());
                xxh3_64_with_seed(&place.to_le_bytes(), stored.header().inserter.into())
            }
            _ => fingerprint_of(row.value.map(str::as_bytes)),
        }
    }

    /// The budget of a full build.
    fn main_budget(&self) -> usize {
        self.room.for_main(self.kind())
    }

    /// Also collects the values of the new rows, up to `most_new` of them.
    fn scan(&self, earlier: Option<&StoredSnapshot>, most_new: u64) -> (ScanFindings, RowCollector) {
        let mut contents = Contents { snapshot: StoredSnapshot::of(self.snapshot), rows: 0, fingerprint: 0 };
        let probes = ((f64::from(PROBES) * self.share) as u32).max(LEAST_PROBES);
        let (mut baseline, mut tracer) = (Baseline::new(self.blueprint.table, probes), Tracer::default());
        let (mut new, mut new_rows) = (RowCollector::new(&self.blueprint, self.main_budget()), 0);
        let (mut marks, mut old_fingerprint) = (Marks::default(), 0u64);
        let next = transaction::next_number();
        let writes = Writes::to(self.blueprint.table.class.oid).inserted_by_all();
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
                baseline.observe(stored, self.blueprint.target.value_columns(), row.value, &mut tracer);
                contents.snapshot.observe(stored.header(), next);
                is_new = earlier.is_none_or(|earlier| earlier.is_new(stored.header(), next));
            }
            if !is_new || earlier.is_none() {
                marks.add(row.value);
                old_fingerprint = old_fingerprint.wrapping_add(hash);
            }
            new_rows += u64::from(is_new);
            if is_new && new_rows <= most_new {
                new.add(&row);
            }
        };
        let ((), read) =
            reads::during(|| scan(self.blueprint.table, &self.blueprint.target.expression, self.snapshot, observe));
        progress::scanning(self.blueprint.table.blocks());
        if self.kind() == Kind::Profile {
            baseline.trace_columns(self.blueprint.table, &mut tracer);
        }
        let reader = ValueReader::new(pg::current_user(), &self.blueprint.table.class, self.blueprint.target, &read);
        (ScanFindings { contents, baseline, tracer, new_rows, marks, old_fingerprint, reader, writes }, new)
    }

    /// The new state, beside whatever is `made`.
    fn unfinished(&self, scanned: ScanFindings, main: Option<Main>, marks: Option<Marks>, made: Made) -> Unfinished {
        let (built, survivors, checked_at) = match main {
            None => (&scanned.contents, scanned.contents.rows, CheckedAt::this_scan()),
            Some(Main { previous, survivors }) => {
                let built = &previous.state.built;
                (built, survivors, if survivors < built.rows { previous.checked_at } else { CheckedAt::this_scan() })
            }
        };
        let objects = Objects::of(self.blueprint.target);
        let state = State {
            column: self.blueprint.target.column,
            signature: self.blueprint.target.signature(self.blueprint.table),
            built: built.clone(),
            latest: scanned.contents,
            survivors,
            baseline: scanned.baseline,
            added: Some(Added {
                reader: scanned.reader,
                objects,
                checked_at: Some(checked_at),
                writes: scanned.writes,
            }),
        };
        Unfinished { state, tracer: scanned.tracer, marks, room: self.room, made }
    }

    pub fn full(&self) -> (Action, Unfinished) {
        let ((mut scanned, values), budget) = (self.scan(None, u64::MAX), self.main_budget());
        let made = Made::Main { building: values.finish(&self.blueprint, budget), budget };
        let marks = (self.kind() == Kind::Summary).then(|| std::mem::take(&mut scanned.marks));
        (Action::Full, self.unfinished(scanned, None, marks, made))
    }

    /// Whether the main bytes, scaled down, are still right for those of their rows that are left.
    fn is_main_right(&self, previous: &Previous, scanned: &ScanFindings) -> bool {
        let built = &previous.state.built;
        match built.rows.checked_sub(scanned.contents.rows - scanned.new_rows) {
            _ if !self.blueprint.table.is_heap() || self.kind() == Kind::Profile => false,
            None => false,
            Some(0) => scanned.old_fingerprint == built.fingerprint,
            Some(_) if previous.must_purge => false,
            // With rows gone, the fingerprint cannot show whether a function gives other results now.
            Some(_) if self.blueprint.target.may_change_by_itself() => false,
            Some(gone) if gone as f64 > built.rows as f64 * MERGE_SHARE => false,
            // The partitions share the few rows that do not matter.
            Some(gone) if gone as f64 <= HARMLESS_ROWS * self.share => true,
            Some(_) => previous.marks.as_ref().is_some_and(|all| scanned.marks.are_fair_part_of(all, self.share)),
        }
    }

    /// `None` if there is nothing new to store.
    pub fn refresh(&self, previous: &Previous) -> Option<(Action, Unfinished)> {
        let &Previous { state: State { ref built, ref latest, survivors, .. }, main_bytes, delta_bytes, .. } = previous;
        // A scan could not show that the rows of a profile are as they were, once they have been written anew.
        if self.kind() == Kind::Profile && (previous.is_rewritten || !self.blueprint.table.is_heap()) {
            return Some(self.full());
        }
        let most_new = if self.kind() == Kind::Summary { (built.rows as f64 * MERGE_SHARE) as u64 } else { 0 };
        let marks = previous.marks.clone();
        let (scanned, values) = self.scan(Some(&built.snapshot), most_new);
        let is_up_to_date = scanned.contents.same_values(latest) && !(previous.must_purge && previous.state.gone() > 0);
        if is_up_to_date && !previous.is_rewritten && !previous.checked_at.is_due() {
            return None;
        } else if scanned.contents.same_values(built) {
            return Some((Action::Verified, self.unfinished(scanned, None, marks, Made::NoDelta { main_bytes })));
        } else if is_up_to_date {
            let (main, made) = (Some(Main { previous, survivors }), Made::Nothing { main_bytes, delta_bytes });
            return Some((Action::Verified, self.unfinished(scanned, main, marks, made)));
        }
        let delta_room = self.room.for_delta(main_bytes);
        if scanned.new_rows > most_new || delta_room < LEAST_BUDGET || !self.is_main_right(previous, &scanned) {
            drop((scanned, values));
            return Some(self.full());
        }
        let made = match scanned.new_rows {
            0 => Made::NoDelta { main_bytes },
            _ => Made::Delta { main_bytes, building: values.finish(&self.blueprint, delta_room), budget: delta_room },
        };
        let main = Some(Main { previous, survivors: scanned.contents.rows - scanned.new_rows });
        Some((Action::Incremental, self.unfinished(scanned, main, marks, made)))
    }
}
