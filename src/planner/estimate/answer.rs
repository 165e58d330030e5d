//! Asks a summary, with its delta, about a predicate.

use crate::cache::entry::{Problem, Usable};
use crate::pg::fault::Stage;
use crate::settings;
use estimators::{Effort, Estimate, Predicate, Summary};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A light string is put at one row. Under this much the summary doubts that there is even that.
const PLAUSIBLE_ROWS: f64 = 1.0;

/// For the table as it was at the last build or refresh.
#[derive(Clone, Copy)]
pub struct Answer {
    pub estimate: Estimate,
    pub selectivity: f64,
}

impl Answer {
    /// Whether any summarized row is thought to match.
    pub fn is_seen(&self) -> bool {
        self.estimate.low > 0 || self.estimate.rows > PLAUSIBLE_ROWS
    }
}

fn all_rows(summary: &Summary) -> u64 {
    summary.rows() + summary.nulls()
}

fn combined(
    usable: &Usable,
    ask: impl Fn(&Summary, &mut Effort) -> Option<Estimate>,
    effort: &mut Effort,
) -> Option<Answer> {
    let must_panic = settings::DEBUG_PANIC.get() && settings::DEBUG_FAULT.get() == Stage::None;
    assert!(!must_panic, "like_stats.debug_panic is on");
    let (main, delta) = usable.loaded.parts();
    let added = delta.map(|delta| effort.lend(effort.left() / 3, |effort| ask(delta, effort)));
    let mut estimate = ask(main, effort)?;
    // Which rows were deleted is not known: any of those that match may be among them.
    let (built, survivors) = (all_rows(main), usable.state.survivors);
    estimate.rows *= survivors as f64 / built.max(1) as f64;
    estimate.low = estimate.low.saturating_sub(built.saturating_sub(survivors));
    estimate.high = estimate.high.min(survivors);
    if let Some(added) = added {
        let added = added?;
        // Each part may say one row for a string that it does not have; together they say it once.
        let doubtful = [estimate, added].iter().any(|part| part.low == 0 && part.rows <= PLAUSIBLE_ROWS);
        let rows = if doubtful { estimate.rows.max(added.rows) } else { estimate.rows + added.rows };
        let source = if added.rows > estimate.rows { added.source } else { estimate.source };
        estimate = Estimate { rows, low: estimate.low + added.low, high: estimate.high + added.high, source };
    }
    let selectivity = estimate.rows / usable.state.latest.rows.max(1) as f64;
    selectivity.is_finite().then(|| Answer { estimate, selectivity: selectivity.clamp(0.0, 1.0) })
}

/// `Ok(None)` if the summary has nothing to say. `thorough` allows reading rows out of it.
pub fn answer(
    usable: &Usable,
    predicate: &Predicate,
    thorough: bool,
    effort: &mut Effort,
) -> Result<Option<Answer>, Problem> {
    let ask = |summary: &Summary, effort: &mut Effort| {
        if thorough { summary.estimate(predicate, effort) } else { summary.approximate(predicate, effort) }
    };
    // The estimators never call the server, so a panic in one leaves nothing of its to clean up.
    catch_unwind(AssertUnwindSafe(|| combined(usable, ask, effort))).map_err(|_| usable.fail("an estimator failed"))
}

pub fn null_share(usable: &Usable) -> f64 {
    let (main, delta) = usable.loaded.parts();
    let sum = |count: fn(&Summary) -> u64| (count(main) + delta.map_or(0, count)) as f64;
    sum(|part| part.nulls()) / sum(all_rows).max(1.0)
}
