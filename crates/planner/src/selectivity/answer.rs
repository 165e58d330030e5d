//! Asks a summary, with its delta, about a condition, and brings the answer up to date.

use crate::reason::Reason;
use crate::statistics::Admitted;
use estimators::cost::planning::PlanningBudget;
use estimators::{Effort, Estimate, Span, Summary, condition::Test};
use pg::fault::{self, Stage};
use pg::{guard::catch_bug, settings};
use store::opened::Parts;
use store::problem::Harm;

#[derive(Clone, Copy, PartialEq)]
enum Care {
    Rough,
    Thorough,
}

#[derive(Clone, Copy)]
pub struct Answer {
    pub estimate: Estimate,
    /// The rows of the table that it is a part of.
    table_rows: f64,
    /// Its share of the table at the last build or refresh, and where the evidence puts that.
    pub share_then: (f64, Span),
}

impl Answer {
    pub fn selectivity(&self) -> f64 {
        (self.estimate.rows / self.table_rows).clamp(0.0, 1.0)
    }

    /// The selectivity, no further from the `stock` one than the evidence allows, in one of so many `parts` of a table.
    pub fn tempered(&self, parts: usize, stock: impl FnOnce() -> f64) -> f64 {
        let rows = self.estimate.likely.temper_among(parts, self.estimate.rows, || stock() * self.table_rows);
        (rows / self.table_rows).clamp(0.0, 1.0)
    }
}

fn all_rows(summary: &Summary) -> u64 {
    summary.rows() + summary.nulls()
}

fn combined(summary: &Admitted, parts: &Parts, test: &Test, care: Care, effort: &mut Effort) -> Option<Answer> {
    let Admitted { usable, change, .. } = summary;
    let must_panic = settings::DEBUG_PANIC.get() && settings::DEBUG_FAULT.get() == Stage::None;
    assert!(!must_panic, "like_stats.debug_panic is on");
    let null_passes = test.on_null == Some(true);
    let ask = |summary: &Summary, effort: &mut Effort| {
        let estimate = match care {
            Care::Rough => summary.approximate(&test.predicate, effort)?,
            Care::Thorough => summary.estimate(&test.predicate, effort)?,
        };
        Some(if null_passes { estimate.plus(Estimate::exactly(summary.nulls(), estimate.source)) } else { estimate })
    };
    let Parts { main, delta } = parts;
    let added = delta.as_ref().map(|delta| effort.lend(effort.left() / 3, |effort| ask(delta, effort)));
    let mut estimate = ask(main, effort)?.among(usable.state.survivors, all_rows(main), usable.state.has_lost_fairly());
    if let Some(added) = added {
        estimate = estimate.plus(added?);
    }
    let mut table_rows = change.values().rows_then();
    let one_row = table_rows.max(1.0).recip();
    let share_then = ((estimate.rows * one_row).min(1.0), estimate.likely.times(one_row));
    if care == Care::Thorough {
        estimate = change.update(estimate, &test.predicate, null_passes, main).beside(change.unseen);
        table_rows = change.values().rows_now();
        if test.predicate.constant() != Some(false) {
            estimate = estimate.after_writes(change.written, table_rows);
        }
    }
    estimate.rows.is_finite().then_some(Answer { estimate, table_rows: table_rows.max(1.0), share_then })
}

fn ask(budget: &PlanningBudget, summary: &Admitted, test: &Test, care: Care, limit: u32) -> Result<Answer, Reason> {
    fault::point(Stage::Estimate);
    pgrx::check_for_interrupts!();
    let estimate = |effort: &mut Effort| {
        catch_bug(|| summary.usable.summaries().with_parts(|parts| combined(summary, parts, test, care, effort)))
    };
    match budget.spend(limit, estimate) {
        None => Err(Reason::OutOfEffort),
        Some(None) => Err(Reason::Unusable(summary.usable.fail(Harm::EstimatorPanicked))),
        Some(Some(answer)) => answer.ok_or(Reason::NotCovered),
    }
}

pub fn thoroughly(budget: &PlanningBudget, summary: &Admitted, test: Test) -> Result<Answer, Reason> {
    let test = test.simplified();
    ask(budget, summary, &test, Care::Thorough, Effort::for_predicate(&test.predicate).left())
}

/// From counts alone, and as of the last build or refresh. It is enough to rank the parts of a condition.
pub fn roughly(budget: &PlanningBudget, summary: &Admitted, test: &Test, limit: u32) -> Result<Answer, Reason> {
    ask(budget, summary, test, Care::Rough, limit)
}
