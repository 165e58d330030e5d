//! Works out the time that a scan takes.
//!
//! PostgreSQL charges a page's first fetch as if from disk, and each later one nothing. Over a whole scan that may
//! come out right, but it says nothing of the first rows of a walk, each of which is on a page of its own. Here each
//! visit to a page has one price, which depends on how much of the table the server can keep in memory.

use crate::pg::node::Node;
use crate::pg::planner::{IndexSearch, Path, Relation, Role, cost_settings, operator_cost};
use crate::pg::statistics::ColumnStatistics;
use crate::planner::path_notes::{Clock, CostChange, IndexName};
use crate::planner::price::{BITMAP_PAGE_VISIT, PAGE_READ, PAGE_VISIT, SPARE_IN_A_SCAN};
use crate::planner::statement::Statement;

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
    if search.is_btree() && search.sort_key().is_none() {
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

fn time(statement: &Statement, scan: Path) -> Option<Clock> {
    let (fetched, table) = (scan.fetched_rows()?, scan.relation());
    let is_tested = |&own: &_| matches!(scan.role_of(own), Role::Filter | Role::IndexCondition { is_costed: true });
    let tests = table.restrictions().chain(scan.join_restrictions()).filter(is_tested);
    let of_row = cost_settings().row + tests.map(|own| own.cost() - statement.charge_of(own).in_cost).sum::<f64>();
    // The charge for a match leaves out what a scan's pages have to spare, and those are timed here.
    let charge = statement.path_charge(scan);
    let of_rows = charge + fetched * (of_row + if charge > 0.0 { SPARE_IN_A_SCAN * operator_cost() } else { 0.0 });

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
            let of_pages = fetching * visits(search, all_fetched) * visit(table, PAGE_VISIT, random);
            Clock { startup: scan.startup_cost(), run: of_rows + (of_indexes + of_pages) / processes }
        }
        None if scan.is_bitmap_scan() => {
            Clock { startup: of_indexes, run: of_rows + of_fetching(table, all_fetched) / processes }
        }
        None => {
            let of_pages = f64::from(table.pages()) * visit(table, PAGE_VISIT, sequential);
            Clock { startup: scan.startup_cost(), run: of_rows + of_pages / processes }
        }
    })
}

/// `None` for a path that is no scan of a table, and for the rarer kinds of scan.
pub fn of(statement: &Statement, scan: Path) -> Option<Clock> {
    let known = statement.paths.borrow().clocks.get(&scan.key()).copied();
    known.unwrap_or_else(|| {
        let clock = time(statement, scan);
        statement.paths.borrow_mut().clocks.insert(scan.key(), clock);
        clock
    })
}

/// The time of a scan that fetches `factor` times the rows of one whose time is known.
pub fn scaled(statement: &Statement, scan: Path, factor: f64) -> Option<Clock> {
    let (clock, rows, table) = (of(statement, scan)?, scan.fetched_rows()?, scan.relation());
    // A bitmap scan comes to each page once, however many of its rows are there.
    let spared =
        if scan.is_bitmap_scan() { factor * of_fetching(table, rows) - of_fetching(table, factor * rows) } else { 0.0 };
    Some(Clock { run: (factor * clock.run - spared).max(0.0), ..clock })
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
    let amount = (clock.startup + clock.run - cost).max(0.0);
    if amount > 0.0 {
        let mut notes = statement.paths.borrow_mut();
        notes.surcharges.insert(scan.key(), amount);
        if !scan.is_partial() {
            notes.note(scan.relation(), CostChange::Scattered { index: IndexName(search.index_oid()), amount });
        }
    }
    amount
}
