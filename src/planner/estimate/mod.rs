//! Answers the planner's question: what share of a table matches this pattern?
//!
//! [`answer`] asks a summary. Where a column has several patterns, [`joint`] has worked out their
//! answers beforehand, and has divided the joint one among them. Every answer is tempered:
//! it leaves the stock one only as far as its evidence allows. Last, a table's profile estimates all its
//! conditions [`together`].

mod allowance;
mod joint;
pub mod together;

use super::answer::{self, Answer, Care};
use super::matches::Text;
use super::reason::Reason;
use super::scan::Scan;
use super::trace;
use crate::pg::fault::{self, Stage};
use crate::pg::planner::Relation;
use crate::pg::planner::question::{Evaluated, Question, Reply};
use estimators::{Effort, budget::stock_selectivity, condition::Condition, condition::Test};

/// What even the cheapest estimate takes from a table's effort, so that their number is bounded.
const EFFORT_PER_QUESTION: u32 = 2000;

impl Scan {
    pub fn reply(&mut self, relation: Relation, question: &Question) -> Reply {
        let selectivity = self.recognise_question(relation, question).and_then(|place| {
            let found = &self.matches[place];
            if found.was_evaluated {
                question.pass_on(match &found.text {
                    Text::Known(bytes) => Evaluated::Text(bytes),
                    Text::Null => Evaluated::Null,
                    _ => Evaluated::NotConstant,
                });
            }
            let selectivity = found.given.or(found.assigned).map_or_else(|| self.selectivity(place, question), Ok);
            let selectivity =
                selectivity.inspect_err(|reason| self.matches[place].outcome = Some(Err(reason.clone())))?;
            if question.level.may_stop_early() {
                self.matches[place].stock.get_or_insert_with(|| stock_selectivity(selectivity, || question.stock()));
            }
            Ok(*self.matches[place].given.insert(selectivity))
        });
        selectivity.map(Reply::Selectivity).unwrap_or_else(|reason| {
            trace::note(self.table, || Err(reason));
            Reply::Stock
        })
    }

    /// The error is why the stock estimate is given.
    fn selectivity(&mut self, place: usize, question: &Question) -> Result<f64, Reason> {
        let found = &self.matches[place];
        found.text.bytes().ok_or(Reason::UnknownPattern)?;
        let (entry, test) = (found.side.entry, self.test(place).ok_or(Reason::NotUnderstood)?);
        let answer = self.ask_thoroughly(entry, &Condition::Match(place), test)?;
        trace::note(self.table, || Ok(answer.estimate));
        Ok(answer.tempered(self.parts, || question.stock()))
    }

    /// The match at `place`, if its pattern is known and understood.
    pub(super) fn test(&self, place: usize) -> Option<Test> {
        let found = &self.matches[place];
        found.test(self.usable(found.side.entry).target.collation).cloned()
    }

    /// `test` is that of `condition`. The answer is kept, so that the profile need not ask again.
    fn ask_thoroughly(&mut self, entry: usize, condition: &Condition, test: Test) -> Result<Answer, Reason> {
        let test = test.simplified();
        let answer = self.ask(entry, &test, Care::Thorough, Effort::for_predicate(&test.predicate).left())?;
        condition
            .matches()
            .into_iter()
            .for_each(|place| self.matches[place].outcome = Some(Ok(answer.estimate.source)));
        let condition = match condition {
            Condition::And(parts) | Condition::Or(parts) if parts.len() == 1 => &parts[0],
            whole => whole,
        };
        self.answers.push((condition.clone(), answer));
        Ok(answer)
    }

    pub(super) fn ask(&mut self, entry: usize, test: &Test, care: Care, effort: u32) -> Result<Answer, Reason> {
        fault::point(Stage::Estimate);
        pgrx::check_for_interrupts!();
        let mut left = self.effort;
        let work = |effort: &mut Effort| answer::answer(self.usable(entry), self.change(entry), test, care, effort);
        let answer = left.spend(EFFORT_PER_QUESTION).then(|| left.lend(effort, work));
        self.effort = left;
        answer.ok_or(Reason::OutOfEffort)?.map_err(Reason::Unusable)?.ok_or(Reason::NotCovered)
    }
}
