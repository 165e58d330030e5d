//! Puts the costs of a table's scans right, once the planner has made them.
//!
//! The planner supposes that every row meets every restriction, and so has overcharged for matching; or it has made its
//! paths before we knew of a charge. And it charges nothing for a page that an index scan comes back to.

use super::{charge, time};
use crate::selectivity::Patterns;
use crate::statement::Statement;
use crate::table::Surcharge;
use estimators::HARMLESS_ROWS;
use pg::planner::{Path, RelOptInfo};
use pg::settings;

/// Whether we price more of a table's paths than their matching. We do not unless we have estimated one of its patterns.
pub fn are_ours_to_price(patterns: &Patterns, rel: RelOptInfo) -> bool {
    settings::PATH_COSTS.get()
        && rel.is_plain_table()
        && !rel.level.is_plain_cursor()
        && patterns.first_estimated().is_some()
}

/// What a scan that has just been made should be charged for matching, less what it has been.
pub fn still_due(statement: &Statement, scan: Path) -> f64 {
    let Some(fetched) = scan.fetched_rows() else { return 0.0 };
    let mut paid = 0.0;
    for restriction in charge::restrictions_of(scan) {
        if let Some(charge) = statement.charge(restriction)
            && scan.use_of(restriction).is_costed()
        {
            paid += restriction.cost() - charge.stock_cost;
        }
    }
    (charge::of_fetched_row(statement, scan) - paid) * fetched
}

/// By how much the time of a whole scan along a b-tree exceeds its `cost`, if it does.
fn surcharge(statement: &Statement, scan: Path, cost: f64) -> Option<Surcharge> {
    let path = scan.index_path().filter(|path| path.is_btree())?;
    // Until a scan has come back to a page, the planner has charged for each visit. In a loop it comes back at once.
    let charged_rows = if scan.is_parameterized() { HARMLESS_ROWS } else { f64::from(scan.rel().pages()) };
    if scan.fetched_rows()? <= charged_rows / scan.processes() {
        return None;
    }
    let amount = time::of_scan(statement, scan)?.total() - cost;
    let (index, is_partial) = (path.index_oid(), scan.is_partial());
    (amount > 0.0).then(|| Surcharge { index_use: path.index_use(), index, is_partial, amount })
}

/// Returns the surcharges, of which there are none unless the paths [are ours to price](are_ours_to_price).
pub fn reprice(statement: &Statement, rel: RelOptInfo, is_priced: bool) -> Vec<Surcharge> {
    let mut surcharges = Vec::new();
    if is_priced || rel.all_restrictions().any(|restriction| statement.charge(restriction).is_some()) {
        rel.reprice(|scan| {
            let mut change = still_due(statement, scan);
            if is_priced && let Some(surcharge) = surcharge(statement, scan, scan.total_cost() + change) {
                change += surcharge.amount;
                surcharges.push(surcharge);
            }
            change
        });
    }
    surcharges
}
