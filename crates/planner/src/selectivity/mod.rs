//! The second stage: what share of a table's rows does each pattern match?
//!
//! [`answer`] asks a summary. Where a column has several patterns, [`groups`] has them estimated together, and divides the
//! result among them. Every answer is tempered: it leaves the stock one only as far as its evidence allows.
//!
//! Once the table has its paths, [`rows`] corrects what the planner has worked out without asking us, and the table's
//! [`profile`] estimates all its restrictions together.

pub mod answer;
mod groups;
pub mod profile;
pub mod rows;

use super::clauses::{Clauses, Match, Text};
use super::reason::Reason;
use super::statistics::{TableStatistics, parts};
use answer::Answer;
use estimators::condition::Condition;
use estimators::cost::{planning::PlanningBudget, switch};
use pg::node::Node;
use pg::planner::RelOptInfo;
use pg::planner::question::Question;

/// What is made of one pattern.
#[derive(Clone, Copy)]
pub struct Selectivity {
    /// What the planner is told.
    pub given: f64,
    /// Whether that is its part of a group's estimate, and not its own.
    pub is_of_group: bool,
    /// The summary's, for it or for that group.
    pub answer: Answer,
    /// About what stock would have said, if a plan switch or the price of a joined bitmap scan may need that.
    pub stock: Option<f64>,
}

/// A table's clauses with their selectivities.
#[derive(Default)]
pub struct Patterns {
    pub clauses: Clauses,
    /// For each match. The error is why stock answers.
    pub selectivities: Vec<Result<Selectivity, Reason>>,
    /// What the summaries have said of single patterns and of groups.
    pub answers: Vec<(Condition, Answer)>,
}

impl Patterns {
    pub fn given(&self, place: usize) -> Option<f64> {
        self.selectivities[place].as_ref().ok().map(|selectivity| selectivity.given)
    }

    /// The first match that has a selectivity of ours.
    pub fn first_estimated(&self) -> Option<&Match> {
        self.selectivities.iter().position(Result::is_ok).map(|place| &self.clauses.matches[place])
    }

    /// Our reply to a question, or why stock is to answer. `None` if it is about a pattern that we have not tried.
    pub fn reply(
        &self,
        statistics: &TableStatistics,
        rel: RelOptInfo,
        question: &Question,
    ) -> Option<Result<f64, Reason>> {
        let place = self.clauses.place_of_question(statistics, rel, question)?;
        let (found, selectivity) = (&self.clauses.matches[place], &self.selectivities[place]);
        if found.text == Text::Unevaluated || matches!(selectivity, Err(Reason::NotAsked)) {
            return None;
        }
        found.pass_on(question);
        Some(selectivity.clone().map(|selectivity| selectivity.given))
    }
}

/// `subject` is what the match searches; or for a call, the whole condition.
fn stock_selectivity(rel: RelOptInfo, found: &Match, subject: Node) -> f64 {
    let operator = found.operator;
    match operator.oid.zip(found.text.bytes()) {
        Some((oid, pattern)) => {
            rel.level.stock_selectivity(oid, operator.matching, operator.collation, subject, pattern)
        }
        None => rel.level.selectivity_of(subject),
    }
}

/// The selectivity of one pattern by itself.
pub fn of_one(budget: &PlanningBudget, rel: RelOptInfo, found: &Match, subject: Node) -> Result<Selectivity, Reason> {
    found.text.bytes().ok_or(Reason::UnknownPattern)?;
    let test = found.test().ok_or(Reason::NotUnderstood)?;
    let answer = answer::thoroughly(budget, &found.summary, test.clone())?;
    let given = answer.tempered(parts(rel), || stock_selectivity(rel, found, subject));
    Ok(Selectivity { given, is_of_group: false, answer, stock: None })
}

/// Estimates the patterns that the planner will ask about in a table's own restrictions, and the calls among those.
/// `subjects` are those of [`Clauses::read`].
pub fn estimate(budget: &PlanningBudget, rel: RelOptInfo, clauses: Clauses, subjects: &[Node]) -> Patterns {
    budget.grant_for_patterns(clauses.matches.len());
    let untried =
        |found: &Match| Err(if found.text.bytes().is_none() { Reason::UnknownPattern } else { Reason::NotAsked });
    let (mut selectivities, mut answers): (Vec<_>, _) = (clauses.matches.iter().map(untried).collect(), Vec::new());
    for group in groups::of_table(rel, &clauses) {
        if let Some((answer, shares)) = groups::estimate(budget, rel, &clauses, subjects, &group) {
            answers.push((groups::sole_part(&group.condition).clone(), answer));
            for (place, given) in shares {
                let share = Selectivity { given, is_of_group: true, answer, stock: None };
                selectivities[place] = selectivities[place].clone().or(Ok(share));
            }
            continue;
        }
        for place in group.condition.matches() {
            if selectivities[place].is_err() {
                selectivities[place] = of_one(budget, rel, &clauses.matches[place], subjects[place]);
                answers.extend(selectivities[place].iter().map(|alone| (Condition::Match(place), alone.answer)));
            }
        }
    }
    if rel.level.may_stop_early() || crate::clauses::can_start_join_by_pattern(rel) {
        for (place, selectivity) in selectivities.iter_mut().enumerate() {
            let Ok(selectivity) = selectivity else { continue };
            let ask = || stock_selectivity(rel, &clauses.matches[place], subjects[place]);
            let is_call = clauses.matches[place].is_call();
            selectivity.stock = Some(if is_call { ask() } else { switch::stock_selectivity(selectivity.given, ask) });
        }
    }
    Patterns { clauses, selectivities, answers }
}
