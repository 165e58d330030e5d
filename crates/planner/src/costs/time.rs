//! Works out the time that a path takes by our timings, in the units of a cost.

use super::charge;
use crate::statement::Statement;
use crate::table::IndexPrice;
use estimators::cost::{OPERATOR_NANOSECONDS, Time, heap::Heap, matching::SPARE_IN_A_SCAN};
use pg::guard::has_stack_room;
use pg::node::Node;
use pg::planner::{IndexPath, Path, RelOptInfo, Subpaths, cost_settings, cpu_operator_cost};
use pg::statistics::ColumnStatistics;

pub fn nanoseconds(time: f64) -> f64 {
    time / cpu_operator_cost() * OPERATOR_NANOSECONDS
}

pub fn heap(table: RelOptInfo) -> Heap {
    let (settings, (random_page_cost, seq_page_cost)) = (cost_settings(), table.page_costs());
    Heap {
        pages: f64::from(table.pages()).max(1.0),
        tuples: table.tuples().max(1.0),
        shared_buffers: settings.shared_buffers,
        effective_cache_size: settings.effective_cache_size,
        random_page_cost,
        seq_page_cost,
        cpu_operator_cost: cpu_operator_cost(),
    }
}

/// The pages that an index scan visits for so many rows.
fn visits(heap: &Heap, path: IndexPath, rows: f64) -> f64 {
    if path.is_btree() && path.has_one_value() {
        return heap.pages_of(rows);
    }
    let distinct = |key: Node| ColumnStatistics::of(path.rel().table()?, key.column()?.1)?.distinct_values(heap.tuples);
    let keys: Option<f64> = path.keys().map(distinct).product();
    let correlation = if path.is_btree() { path.correlation() } else { None };
    heap.pages_of_index_scan(rows, keys.unwrap_or(heap.tuples), correlation.unwrap_or(0.0))
}

/// That of each page that a scan visits.
pub fn of_page(scan: Path) -> f64 {
    if scan.is_sequential_scan() { heap(scan.rel()).sequential_visit() } else { heap(scan.rel()).random_visit() }
}

/// That of each row that a scan of a table fetches, without its page.
pub fn of_row(statement: &Statement, scan: Path) -> f64 {
    let tests = charge::restrictions_of(scan).filter(|&test| scan.use_of(test).is_costed());
    let of_tests: f64 = tests.map(|test| charge::stock_cost(statement, test)).sum();
    // The charge for a match leaves out what a scan's pages have to spare, and those are timed here.
    let charge = charge::of_fetched_row(statement, scan);
    let of_matching = if charge > 0.0 { charge + SPARE_IN_A_SCAN * cpu_operator_cost() } else { 0.0 };
    cost_settings().cpu_tuple_cost + of_tests + of_matching
}

/// Beyond its entries, the planner charges for an index's pages. We time those as a table's in order.
fn of_index(statement: &Statement, heap: &Heap, path: IndexPath) -> f64 {
    let (work, cost) = match statement.table(path.rel()).and_then(|table| table.indexes.of(path)) {
        Some(IndexPrice::Trigrams { work, .. }) => (work, path.cost()),
        Some(IndexPrice::Prefix { handicap, .. }) => (0.0, path.cost() - handicap),
        None => (0.0, path.cost()),
    };
    let of_entries = path.selectivity() * heap.tuples * (cost_settings().cpu_index_tuple_cost + heap.cpu_operator_cost);
    let timed = cost.min(work + of_entries);
    timed + (cost - timed) * (heap.seq_page_cost / heap.random_page_cost).min(1.0)
}

/// How many rows could be fetched in the time of searching an index.
pub fn of_index_in_rows(statement: &Statement, path: IndexPath) -> f64 {
    let heap = heap(path.rel());
    of_index(statement, &heap, path) / heap.random_visit()
}

/// `None` for a path that is no scan of a table, and for the rarer kinds of scan.
pub fn of_scan(statement: &Statement, scan: Path) -> Option<Time> {
    let (fetched, processes, heap) = (scan.fetched_rows()?, scan.processes(), heap(scan.rel()));
    let of_rows = fetched * of_row(statement, scan);
    let of_indexes: f64 = scan.index_paths().into_iter().map(|path| of_index(statement, &heap, path)).sum();
    if scan.is_bitmap_scan() {
        return Some(Time { startup: of_indexes, run: of_rows + heap.bitmap_visits(fetched * processes) / processes });
    }
    let of_pages = match scan.index_path() {
        Some(path) => {
            let fetching = if scan.is_index_only() { 1.0 - scan.rel().all_visible_share() } else { 1.0 };
            fetching * visits(&heap, path, fetched * processes) * heap.random_visit()
        }
        None => heap.pages * heap.sequential_visit(),
    };
    // The descent into a b-tree is a part of the startup cost, and of the index's too.
    let of_entries = (of_indexes - scan.startup_cost()).max(0.0);
    Some(Time { startup: scan.startup_cost(), run: of_rows + (of_entries + of_pages) / processes })
}

/// That of a join's tests beyond its equalities, where the planner leaves it out. With a unique inner side, it charges for
/// hardly any pairs.
fn of_uncosted_pairs(statement: &Statement, join: Path) -> f64 {
    if !join.has_unique_inner() {
        return 0.0;
    }
    let (mut of_tests, mut passing) = (0.0, 1.0);
    for test in join.join_restrictions().filter(|test| !test.clause().is_equality_or_list()) {
        of_tests += charge::with_stock_cost(statement, test) - test.hashing().saved_for_each_row;
        passing *= test.selectivity_in_any_join().unwrap_or(1.0);
    }
    let pairs = join.children()[0].rows().min(join.rows() / passing);
    if of_tests > 0.0 { pairs * (cost_settings().cpu_tuple_cost + of_tests) } else { 0.0 }
}

/// The time of any path. It is the path's cost, with the time of each scan below it in place of that one's cost.
pub fn of_path(statement: &Statement, path: Path) -> Time {
    let (mut startup, mut total) = (path.startup_cost(), path.total_cost());
    match path.subpaths() {
        _ if !has_stack_room() => {}
        Subpaths::FirstRows(_) => {}
        Subpaths::Scan => {
            if let Some(time) = of_scan(statement, path) {
                return time;
            }
        }
        Subpaths::NestedLoop { outer, inner } => {
            let (of_outer, of_inner) = (of_path(statement, outer), of_path(statement, inner));
            let charged_loops = (total - outer.total_cost()).max(0.0) / inner.total_cost().max(f64::MIN_POSITIVE);
            let loops = if inner.is_materialized() { 1.0 } else { charged_loops.min(outer.rows()) };
            let of_first_loop = of_inner.startup - inner.startup_cost();
            startup += of_outer.startup - outer.startup_cost() + of_first_loop;
            total += of_outer.total() - outer.total_cost() + loops * (of_inner.total() - inner.total_cost());
        }
        Subpaths::Join(_) | Subpaths::Other(_) => {
            let parts = path.children();
            // A merge join may be expected to end early, and then has only a share of its sides' costs.
            let share_read = (path.total_cost() / parts.iter().map(|part| part.total_cost()).sum::<f64>()).min(1.0);
            for (place, part) in parts.into_iter().enumerate() {
                let time = of_path(statement, part);
                let excess = share_read * (time.total() - part.total_cost());
                total += excess;
                if place == 0 || !path.is_append() {
                    let is_read_first = path.startup_cost() >= part.total_cost();
                    startup += if is_read_first { excess } else { time.startup - part.startup_cost() };
                }
            }
        }
    }
    Time { startup: startup.max(0.0), run: (total - startup.max(0.0)).max(0.0) + of_uncosted_pairs(statement, path) }
}

/// The time of all of a path's rows, with that of starting its workers. Where that is not known, it is its cost.
pub fn whole(statement: &Statement, path: Path) -> f64 {
    of_scan(statement, path).map_or(path.total_cost(), Time::total) + path.setup_cost()
}
