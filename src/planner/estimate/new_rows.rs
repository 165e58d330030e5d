//! Tries patterns on the sample of a table's new rows.

use crate::pg::encoding;
use crate::store::target::Target;
use estimators::Summary;
use estimators::change::Change;
use estimators::condition::Test;
use estimators::profile::Cell;

/// The chance that each sampled row passes a test on `target`. Nothing is known of an expression.
pub fn chances(change: &Change, target: &Target, summary: &Summary, test: &Test) -> Vec<Option<f64>> {
    let Some(cells) = target.column.and_then(|number| change.new_rows().cells(number)) else { return Vec::new() };
    let texts = cells.map(|cell| match cell {
        Cell::Null => Some(None),
        Cell::TooLong => None,
        Cell::Value(bytes) => Some(Some(encoding::decode(bytes))),
    });
    change.try_texts(&texts.collect::<Vec<_>>(), test, summary)
}
