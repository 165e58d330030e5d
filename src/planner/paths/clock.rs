//! Works out the time that a scan takes.
//!
//! PostgreSQL charges a page's first fetch as if from disk, and each later one nothing. Over a whole scan that may
//! come out right, but it says nothing of the first rows of a walk, each of which is on a page of its own. Here each
//! visit to a page has one price, which depends on how much of the table the server can keep in memory.

use crate::pg::guard::has_stack_room;
use crate::pg::node::Node;
use crate::pg::planner::{IndexSearch, Path, Relation, Restriction, Role, Shape, cost_settings, operator_cost};
use crate::pg::statistics::ColumnStatistics;
use crate::planner::path_notes::{CostChange, IndexName};
use crate::planner::price::{BITMAP_PAGE_VISIT, PAGE_READ, PAGE_VISIT, SPARE_IN_A_SCAN};
use crate::planner::statement::Statement;
use estimators::budget::Time;

/// The price of a visit to a page, which takes so many `operators` in shared buffers and costs `from_disk` otherwise.
fn visit(table: Relation, operators: f64, from_disk: f64) -> f64 {
    let (settings, pages) = (cost_settings(), f64::from(table.pages()).max(1.0));
    let beyond = |room: f64| (1.0 - room / pages).max(0.0);
    (operators + PAGE_READ * beyond(settings.buffered_pages)) * operator_cost()
        + from_disk * beyond(settings.cached_pages.max(settings.buffered_pages))
}

/// The time for which a bitmap scan visits the pages of so many rows.
pub fn of_fetching(table: Relation, rows: f64) -> f64 {
    let (pages, (random, sequential)) = (pages_of(table, rows), table.page_costs());
    // As in the planner's own cost, a disk is the nearer to reading in order the more pages are read.
    let from_disk = random - (random - sequential) * (pages / f64::from(table.pages()).max(1.0)).sqrt();
    pages * visit(table, BITMAP_PAGE_VISIT, from_disk)
}

/// The pages that hold so many random rows of a table.
fn pages_of(table: Relation, rows: f64) -> f64 {
    let pages = f64::from(table.pages()).max(1.0);
    pages * (1.0 - (-rows / pages).exp())
}

/// The pages that an index scan visits for so many rows. Rows with equal keys come in the order of their pages.
fn visits(search: IndexSearch, rows: f64) -> f64 {
    let table = search.relation();
    if search.is_btree() && search.has_one_value() {
        return pages_of(table, rows);
    }
    let distinct =
        |key: Node| ColumnStatistics::of(table.table()?, key.column()?.1)?.distinct_values(table.table_rows());
    let keys: Option<f64> = search.keys().map(distinct).product();
    let tied = keys.map_or(1.0, |keys| table.table_rows() / keys).clamp(1.0, rows.max(1.0));
    let (scattered, in_order) =
        (rows / tied * pages_of(table, tied), rows * f64::from(table.pages()) / table.table_rows().max(1.0));
    scattered + search.correlation().powi(2) * (in_order - scattered).min(0.0)
}

/// The price of each page that a scan visits.
pub fn of_page(scan: Path) -> f64 {
    let (random, sequential) = scan.relation().page_costs();
    visit(scan.relation(), PAGE_VISIT, if scan.is_sequential_scan() { sequential } else { random })
}

/// That of testing one row against a restriction.
pub fn of_test(statement: &Statement, restriction: Restriction) -> f64 {
    let charge = statement.charge_of(restriction);
    restriction.cost() - charge.in_cost + charge.amount
}

/// That of each row that a scan of a table fetches, without its page.
pub fn of_row(statement: &Statement, scan: Path) -> f64 {
    let is_tested = |&test: &_| matches!(scan.role_of(test), Role::Filter | Role::IndexCondition { is_costed: true });
    let tests = scan.relation().restrictions().chain(scan.join_restrictions()).filter(is_tested);
    let of_tests: f64 = tests.map(|test| test.cost() - statement.charge_of(test).in_cost).sum();
    // The charge for a match leaves out what a scan's pages have to spare, and those are timed here.
    let charge = statement.path_charge(scan) / scan.fetched_rows().unwrap_or(1.0);
    cost_settings().row + of_tests + if charge > 0.0 { charge + SPARE_IN_A_SCAN * operator_cost() } else { 0.0 }
}

fn time(statement: &Statement, scan: Path) -> Option<Time> {
    let (fetched, table) = (scan.fetched_rows()?, scan.relation());
    let of_rows = fetched * of_row(statement, scan);

    // Beyond its entries, the planner charges for an index's pages. We time those as a table's in order.
    let (random, sequential) = table.page_costs();
    let of_search = |search: IndexSearch| {
        let charge = statement.paths.borrow().search_charge(search).unwrap_or_default();
        let of_entries = search.share() * table.table_rows() * (cost_settings().index_entry + operator_cost());
        let cost = search.cost() - charge.handicap;
        let timed = cost.min(charge.work + of_entries);
        timed + (cost - timed) * (sequential / random).min(1.0)
    };
    let of_indexes: f64 = scan.index_searches().into_iter().map(of_search).sum();
    let (processes, all_fetched) = (scan.processes(), fetched * scan.processes());
    Some(match scan.index_search() {
        Some(search) => {
            let fetching = if scan.is_index_only() { 1.0 - table.all_visible_share() } else { 1.0 };
            let of_pages = fetching * visits(search, all_fetched) * of_page(scan);
            Time { startup: scan.startup_cost(), run: of_rows + (of_indexes + of_pages) / processes }
        }
        None if scan.is_bitmap_scan() => {
            Time { startup: of_indexes, run: of_rows + of_fetching(table, all_fetched) / processes }
        }
        None => {
            let of_pages = f64::from(table.pages()) * of_page(scan);
            Time { startup: scan.startup_cost(), run: of_rows + of_pages / processes }
        }
    })
}

/// `None` for a path that is no scan of a table, and for the rarer kinds of scan.
pub fn of(statement: &Statement, scan: Path) -> Option<Time> {
    let known = statement.paths.borrow().clocks.get(&scan.key()).copied();
    known.unwrap_or_else(|| {
        let clock = time(statement, scan);
        statement.paths.borrow_mut().clocks.insert(scan.key(), clock);
        clock
    })
}

/// The time of any path. It is the path's cost, with the time of each scan below it in place of that one's cost.
pub fn of_path(statement: &Statement, path: Path) -> Time {
    let (mut startup, mut total) = (path.startup_cost(), path.total_cost());
    match path.shape() {
        _ if !has_stack_room() => {}
        Shape::FirstRows(_) => {}
        Shape::Scan => {
            if let Some(time) = of(statement, path) {
                return time;
            }
        }
        Shape::NestedLoop { outer, inner } => {
            let (of_outer, of_inner) = (of_path(statement, outer), of_path(statement, inner));
            let charged_loops = (total - outer.total_cost()).max(0.0) / inner.total_cost().max(f64::MIN_POSITIVE);
            let loops = if inner.is_materialized() { 1.0 } else { charged_loops.min(outer.rows()) };
            let of_first_loop = of_inner.startup - inner.startup_cost();
            startup += of_outer.startup - outer.startup_cost() + of_first_loop;
            total += of_outer.total() - outer.total_cost() + loops * (of_inner.total() - inner.total_cost());
        }
        shape => {
            for (place, part) in shape.below().into_iter().enumerate() {
                let time = of_path(statement, part);
                let excess = time.total() - part.total_cost();
                total += excess;
                if place == 0 || !path.is_append() {
                    let is_read_first = path.startup_cost() >= part.total_cost();
                    startup += if is_read_first { excess } else { time.startup - part.startup_cost() };
                }
            }
        }
    }
    Time { startup: startup.max(0.0), run: (total - startup.max(0.0)).max(0.0) }
}

/// The time of all of a path's rows, with that of starting its workers. Where that is not known, it is its cost.
pub fn whole(statement: &Statement, path: Path) -> f64 {
    of(statement, path).map_or(path.total_cost(), |clock| clock.startup + clock.run) + path.setup_cost()
}

/// By how much the time of a whole walk along a b-tree exceeds its `cost`. That is noted, and must be added to it.
pub fn surcharge(statement: &Statement, scan: Path, cost: f64) -> f64 {
    // Until a walk has come back to a page, the planner has charged for each visit.
    let may_come_back = || scan.fetched_rows() > Some(f64::from(scan.relation().pages()) / scan.processes());
    let search = scan.index_search().filter(|search| search.is_btree() && !scan.is_parameterized() && may_come_back());
    let Some((search, clock)) = search.and_then(|search| Some((search, of(statement, scan)?))) else { return 0.0 };
    let amount = (clock.total() - cost).max(0.0);
    if amount > 0.0 {
        let mut notes = statement.paths.borrow_mut();
        notes.surcharges.insert(scan.key(), amount);
        if !scan.is_partial() {
            notes.note(scan.relation(), CostChange::Scattered { index: IndexName(search.index_oid()), amount });
        }
    }
    amount
}
