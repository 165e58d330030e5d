//! Counts a level's searches, each with its time and with what an index would save of that.
//!
//! Of a table's restrictions only one needs an index, the *lead*. The time of the table's scan counts for that one alone.

use super::searches::{self, RestrictionSearches};
use crate::alternatives::derived::{branches::Branches, ors_across_tables};
use crate::costs::time;
use crate::derivation::Refusal;
use estimators::Handle;
use estimators::cost::{OPERATOR_NANOSECONDS, advice, heap::Heap};
use pg::planner::{Id, IndexRange, PlannerInfo, RelOptInfo, cost_settings};
use pg::rights;
use pg::table::Class;
use pgrx::pg_sys::Oid;
use store::outline::unlabelled;
use store::records::Records;
use store::records::sightings::{Occasion, PatternOrigin, Position, SearchShape};

/// A plan with a kind of scan that is turned off costs far more than this, and no other does.
const MOST_COST: f64 = 1e9;

/// A table that the query names, with all its partitions.
struct ScannedTable<'p> {
    rel: RelOptInfo<'p>,
    oid: Oid,
    heap: Heap,
    /// With the time of its scan, and no saving.
    occasion: Occasion,
}

impl<'p> ScannedTable<'p> {
    fn new(rel: RelOptInfo<'p>, query_cost: f64) -> Option<Self> {
        let oid = rel.table_or_parent().filter(|&table| !pg::is_built_in(table))?;
        let (level, mut heap) = (rel.level, time::heap(rel));
        if rel.is_parent() {
            let is_leaf =
                |other: &RelOptInfo| !other.is_parent() && !other.is_dummy() && other.top_parent().id() == rel.id();
            let leaves = || level.rels().filter(is_leaf).map(time::heap);
            heap.pages = leaves().map(|leaf| leaf.pages).sum::<f64>().max(1.0);
            heap.tuples = leaves().map(|leaf| leaf.tuples).sum::<f64>().max(1.0);
        }
        // The planner's cost of reading it all is mostly for a disk, and so is put into proportion with that time.
        let whole_cost =
            heap.pages * heap.seq_page_cost + heap.tuples * (cost_settings().cpu_tuple_cost + heap.cpu_operator_cost);
        let time_of = |cost: f64| microseconds(&heap, cost * advice::scan_time(&heap) / whole_cost);
        let occasion = Occasion {
            query_id: level.query_id(),
            query_time: time_of(query_cost),
            scan_time: time_of(rel.least_cost().min(query_cost)),
            share_read: (rel.least_cost().min(query_cost) / whole_cost).min(1.0),
            is_alone: level.has_one_rel() && rel.restrictions().len() == 1,
            has_choice: !level.has_one_rel() || !level.is_top() || (level.may_stop_early() && level.wants_order()),
            ..Occasion::default()
        };
        // One that is known to be empty costs nothing.
        (rel.least_cost() > 0.0).then_some(Self { rel, oid, heap, occasion })
    }

    /// The occasion with what is saved if so many `indexes` together bring the scan down to `time`.
    fn saving(&self, time: f64, indexes: usize) -> Occasion {
        let saving = advice::saving(self.occasion.scan_time, microseconds(&self.heap, time));
        Occasion { saving: saving / indexes as f64, ..self.occasion }
    }

    /// The occasion for what no index is needed on.
    fn idle(&self) -> Occasion {
        Occasion { scan_time: 0.0, share_read: 0.0, ..self.occasion }
    }

    /// Whether it is one to advise on, and the query may read it. The server checks that only after planning, and
    /// a role must not plant advice on what is none of its business.
    fn is_welcome(&self, columns: &[i16]) -> bool {
        let reader = self.rel.view_owner().unwrap_or_else(pg::current_user);
        let may_select = |&column: &i16| rights::may_select_column(self.oid, column, reader);
        Class::of(self.oid).is_some_and(|class| !class.is_temporary())
            && (rights::may_select_table(self.oid, reader) || (!columns.is_empty() && columns.iter().all(may_select)))
    }

    fn count(&self, records: &Records, search: Option<&SearchShape>, occasion: Occasion) {
        let columns = || search.map(|search| search.searched.columns()).unwrap_or_default();
        let occasion = Occasion { has_partial_index: self.rel.has_partial_index_on(columns), ..occasion };
        records.sight(self.oid, search, occasion, || self.is_welcome(&columns()));
    }

    /// Counts the first key of a page's order, if it is of this table and no index gives that order. Its time counts
    /// only if the search `needs_walk`.
    fn count_order(&self, records: &Records, needs_walk: bool) {
        let level = self.rel.level;
        let Some((wanted, (key, nulls_first))) = level.limit_on_joins().zip(level.first_sort_key()) else { return };
        let is_own = level.rel_of(key).is_some_and(|rel| rel.id() == self.rel.id());
        if is_own
            && key.collation() == unlabelled(key).collation()
            && !self.rel.index_ranges().iter().any(IndexRange::is_in_order)
        {
            let time = advice::walk_time(&self.heap, wanted, self.rel.rows() / self.heap.tuples);
            let occasion = if needs_walk { self.saving(time, 1) } else { self.idle() };
            self.count(records, Some(&SearchShape::of_key(key, Position::PageOrder { nulls_first })), occasion);
        }
    }

    fn count_searches(&self, records: &Records, all: &[RestrictionSearches]) {
        let rank = |own: &&RestrictionSearches| {
            (!own.searches.iter().all(may_be_served), !has_short_term(own), share_of(own).to_bits())
        };
        let Some(lead) = all.iter().min_by_key(rank) else { return };
        // The lead's indexes serve the other words of the same search too.
        let is_served = |own: &&RestrictionSearches| own.searches.iter().all(|search| lead.searches.contains(search));
        let share = all.iter().filter(is_served).map(share_of).product();
        let of_lead = self.saving(advice::search_time(&self.heap, share), lead.searches.len());
        let mut counted = Vec::new();
        for search in all.iter().flat_map(|own| &own.searches) {
            if !counted.contains(&search) {
                let occasion = if lead.searches.contains(search) { of_lead } else { self.idle() };
                self.count(records, Some(search), occasion);
                counted.push(search);
            }
        }
        self.count_order(records, has_short_term(lead));
    }
}

fn microseconds(heap: &Heap, time: f64) -> f64 {
    time / heap.cpu_operator_cost * OPERATOR_NANOSECONDS / 1000.0
}

/// The share of the table that passes. That of an arm of an OR across tables is not known, and is taken to be small.
fn share_of(own: &RestrictionSearches) -> f64 {
    own.restriction.selectivity().filter(|_| !own.restriction.is_of_join()).unwrap_or(0.0)
}

fn has_short_term(own: &RestrictionSearches) -> bool {
    let is_short = |search: &SearchShape| {
        search.pattern == PatternOrigin::Known(Handle::None) && search.place != Position::Unselective
    };
    own.searches.iter().any(is_short)
}

fn may_be_served(search: &SearchShape) -> bool {
    search.place == Position::Open
        && search.operator.is_some()
        && ![PatternOrigin::Known(Handle::None), PatternOrigin::OwnRow].contains(&search.pattern)
}

/// Counts the columns that have no index, and in which a plan with a derived filter would look up partners.
fn count_keys(branches: &Branches, records: &Records, query_cost: f64) {
    for &(rel, key) in &branches.keys {
        let lacks_index = key.column().is_some_and(|(_, column)| !rel.may_have_index_for(|| vec![column], false));
        if let Some(table) = ScannedTable::new(rel, query_cost).filter(|_| lacks_index) {
            table.count(records, Some(&SearchShape::of_key(key, Position::JoinKey)), table.saving(0.0, 1));
        }
    }
}

/// Returns the ORs across tables that a filter can be derived from, whether or not one would pay with today's indexes.
fn count_ors(level: PlannerInfo, records: &Records, query_cost: f64) -> Vec<Id> {
    let mut with_filter = Vec::new();
    for or in ors_across_tables(level) {
        match Branches::of(level, or) {
            Ok(branches) => count_keys(&branches, records, query_cost),
            Err(Refusal::Parameter) => {}
            Err(_) => continue,
        }
        with_filter.push(or.id());
    }
    with_filter
}

pub fn count(level: PlannerInfo, records: &Records) {
    let query_cost = level.best_path().map_or(MOST_COST, |path| path.total_cost().min(MOST_COST));
    let is_named = |rel: &RelOptInfo| rel.parent().is_none_or(|parent| parent.table_or_parent().is_none());
    let tables: Vec<_> = level.rels().filter(is_named).filter_map(|rel| ScannedTable::new(rel, query_cost)).collect();
    let (with_filter, mut is_searched) = (count_ors(level, records, query_cost), false);
    for table in &tables {
        let all = searches::of_table(table.rel, table.oid, &with_filter);
        is_searched |= all.iter().flat_map(|own| &own.searches).any(SearchShape::wants_summary);
        table.count_searches(records, &all);
    }
    for table in tables.iter().filter(|table| is_searched && table.rel.is_joined()) {
        table.count(records, None, table.occasion);
    }
}
