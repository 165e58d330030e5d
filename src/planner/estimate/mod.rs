//! Answers the planner's question: what share of a table matches this pattern?
//!
//! [`answer`] asks a summary. Where a column has several patterns, [`joint`] has worked out their
//! answers beforehand.

pub mod answer;
mod joint;

use super::recognise::Text;
use super::scan::Scan;
use super::trace;
use crate::pg::fault::{self, Stage};
use crate::pg::planner::Relation;
use crate::pg::planner::restrict::{Evaluated, Question, Reply};
use answer::Answer;
use estimators::{Effort, MAX_NESTING, MAX_PATTERN_BYTES, Predicate};

/// What even the cheapest estimate takes from a table's effort, so that their number is bounded.
const EFFORT_PER_QUESTION: u32 = 2000;

/// With nothing in its statistics that matches, PostgreSQL estimates a tenth of this.
const BACKED_BY_STATISTICS: f64 = 0.001;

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
            let selectivity = found.given.or(found.assigned).map_or_else(|| self.selectivity(place, question), Ok)?;
            Ok(*self.matches[place].given.insert(selectivity))
        });
        selectivity.map(Reply::Selectivity).unwrap_or_else(|reason| {
            trace::note(self.table, || Err(reason));
            Reply::Stock
        })
    }

    /// The error is why the stock estimate is given.
    fn selectivity(&mut self, place: usize, question: &Question) -> Result<f64, String> {
        let found = &self.matches[place];
        found.text.bytes().ok_or("the pattern is not known")?;
        let not_understood = || {
            let limits = format!("{MAX_PATTERN_BYTES} bytes or {MAX_NESTING} levels of nesting");
            format!("the pattern or its collation is not understood, or it passes {limits}")
        };
        let entry = found.side.entry;
        let predicate = found.predicate(self.usable(entry)).ok_or_else(not_understood)?;
        let answer = self.ask(entry, &predicate, true, Effort::default().left())?;
        trace::note(self.table, || Ok(answer.estimate));
        Ok(self.correction(place, &answer, || question.stock()).unwrap_or(answer.selectivity).clamp(0.0, 1.0))
    }

    fn ask(&mut self, entry: usize, predicate: &Predicate, thorough: bool, effort: u32) -> Result<Answer, String> {
        fault::point(Stage::Estimate);
        let mut left = self.effort;
        let answer = left
            .spend(EFFORT_PER_QUESTION)
            .then(|| left.lend(effort, |effort| answer::answer(self.usable(entry), predicate, thorough, effort)));
        self.effort = left;
        let answer = answer.ok_or("too many patterns")?.map_err(|problem| problem.describe())?;
        answer.ok_or_else(|| "the summary does not cover this pattern".into())
    }

    /// The selectivity to give instead of the summary's, on account of rows that are newer than it.
    fn correction(&self, place: usize, answer: &Answer, stock: impl FnOnce() -> f64) -> Option<f64> {
        let found = Some(&self.matches[place]).filter(|found| !found.operator.negated)?;
        // Unless the summary is sure of no row, a stock estimate that no sampled value backs is no news.
        let stock =
            || Some(stock()).filter(|&stock| answer.estimate.high == 0 || stock >= BACKED_BY_STATISTICS).unwrap_or(0.0);
        self.drift(found.side.entry).correction(answer.selectivity, answer.is_seen(), stock)
    }
}
