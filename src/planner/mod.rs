//! Answers the planner's question: what share of a table matches this pattern?
//!
//! [`restrict`] takes the call, [`query`] finds the table, [`clause`] the summary and the pattern,
//! and [`answer`] asks the estimators. On the first call for a table, [`joint`] looks at all its
//! conditions together and [`cost`] charges for them; [`memo`] keeps the results. Wherever anything
//! is missing or in doubt, the stock function answers.

mod answer;
mod clause;
mod cost;
mod joint;
mod memo;
mod query;
mod restrict;
pub mod trace;

use crate::cache::{self, entry::Problem};
use crate::drift::Drift;
use crate::pg::node::{Node, nodes};
use crate::settings;
use answer::Answer;
use clause::{Atom, Operator, Relation, Side};
use estimators::{Effort, MAX_NESTING, MAX_PATTERN_BYTES, Predicate};
use joint::Key;
use memo::Memo;
use pgrx::pg_sys::{self, Oid};
use query::Place;

/// What even the cheapest estimate takes from a table's effort, so that their number is bounded.
const EFFORT_PER_QUESTION: u32 = 2000;

/// With nothing in its statistics that matches, PostgreSQL estimates a tenth of this.
const BACKED_BY_STATISTICS: f64 = 0.001;

/// The arguments of a restrict function.
struct Question {
    root: *mut pg_sys::PlannerInfo,
    operator: Oid,
    arguments: *mut pg_sys::List,
    /// If not 0, the columns of other tables count as constants.
    only_varno: i32,
    collation: Oid,
}

/// One table of a query, while a question about it is answered.
struct Scan<'a> {
    place: &'a Place,
    relation: Relation<'a>,
    memo: &'a mut Memo,
}

/// Our estimate, or `None` for the stock one, which `stock` works out.
///
/// # Safety
/// `question` comes from the planner.
unsafe fn selectivity(question: &Question, stock: &dyn Fn() -> f64) -> Option<f64> {
    if !settings::ENABLED.get() {
        return None;
    }
    // SAFETY: as the caller promises.
    let [left, right] = unsafe { nodes(question.arguments) }[..] else { return None };
    // SAFETY: as the caller promises.
    let place = unsafe { Place::of(question.root, left.bare()) }
        .filter(|place| [0, place.varno].contains(&question.only_varno))?;
    let memo = memo::take(place.root, place.varno);
    let entries = memo.as_ref().map(|memo| memo.entries.clone()).or_else(|| cache::entries(place.table))?;
    let relation = Relation { root: place.root, varno: place.varno, entries: &entries };
    let side = (!entries.is_empty()).then(|| relation.side(left)).flatten();
    if side.is_none() {
        trace::note(place.table, || {
            let has_unusable = entries.iter().any(|entry| entry.usable.is_err());
            Err(if has_unusable { "no usable summary: see the view like_stats" } else { "no summary" }.into())
        });
    }
    let mut memo = memo.or_else(|| side.map(|_| Memo::new(entries.clone())))?;
    let mut scan = Scan { place: &place, relation, memo: &mut memo };
    let result = side.map(|side| scan.selectivity(question, side, right, stock));
    // SAFETY: as the caller promises.
    unsafe { memo::keep(place.root, place.varno, memo) };
    result?.map_err(|reason| trace::note(place.table, || Err(reason))).ok()
}

impl Scan<'_> {
    /// The error is why the stock estimate is given.
    fn selectivity(
        &mut self,
        question: &Question,
        side: Side,
        right: Node,
        stock: &dyn Fn() -> f64,
    ) -> Result<f64, String> {
        self.verdict(side.entry)?;
        self.prepare();
        if let Some(&assigned) = self.memo.assigned.get(&Key::Arguments(question.arguments)) {
            return Ok(assigned);
        }
        let operator = Operator::of(question.operator, question.collation).ok_or("unknown operator")?;
        let atom = Atom {
            side,
            operator,
            text: self.relation.constant(right).ok_or("the pattern is not known")?,
            arguments: question.arguments,
        };
        if let Some(&assigned) =
            (!self.memo.assigned.is_empty()).then(|| self.memo.assigned.get(&Key::element(&atom))).flatten()
        {
            return Ok(assigned);
        }
        let not_understood = || {
            let limits = format!("{MAX_PATTERN_BYTES} bytes or {MAX_NESTING} levels of nesting");
            format!("the pattern or its collation is not understood, or it passes {limits}")
        };
        let predicate = atom.predicate(self.relation.usable(side.entry)).ok_or_else(not_understood)?;
        let answer = self.ask(side.entry, &predicate, true, Effort::default().left())?;
        trace::note(self.place.table, || Ok(answer.estimate));
        Ok(self.correction(&atom, &answer, stock).unwrap_or(answer.selectivity).clamp(0.0, 1.0))
    }

    /// Looks at the table's conditions, unless that has been done. The planner may add to them.
    fn prepare(&mut self) {
        let done = std::mem::replace(&mut self.memo.analyzed, self.place.restriction_count());
        if done == self.memo.analyzed {
            return;
        }
        let restrictions = self.place.restrictions();
        let new = restrictions.get(done..).unwrap_or_default();
        let conditions: Vec<_> = new.iter().map(|restriction| restriction.1).collect();
        if !matches!(conditions[..], [only] if only.tag() == pg_sys::NodeTag::T_OpExpr) {
            self.analyze(&conditions, true);
        }
        if settings::MATCH_COST.get() && self.place.is_awaiting_paths() {
            let relation = Relation { ..self.relation };
            for &(clause, _) in new {
                // SAFETY: it is one of the table's restrictions, and its paths are yet to be made.
                let charge = unsafe { cost::charge(&relation, clause, |entry| self.verdict(entry).is_ok()) };
                self.memo.charges.extend(charge);
            }
        }
    }

    /// An entry's drift, or why this query may not use it.
    fn verdict(&mut self, entry: usize) -> Result<Drift, String> {
        let (usable, place) = (self.relation.usable(entry), self.place);
        let decide = || match place.named_table() {
            Some(named) if usable.secrets.are_open(named) => {
                usable.drift(place.pages()).map_err(|problem| problem.describe())
            }
            _ => Err("this role may not read the whole column".to_owned()),
        };
        self.memo.verdicts[entry].get_or_insert_with(decide).clone()
    }

    fn ask(&mut self, entry: usize, predicate: &Predicate, thorough: bool, effort: u32) -> Result<Answer, String> {
        self.verdict(entry)?;
        if !self.memo.effort.spend(EFFORT_PER_QUESTION) {
            return Err("too many patterns".into());
        }
        let usable = self.relation.usable(entry);
        let answer = self.memo.effort.lend(effort, |effort| answer::answer(usable, predicate, thorough, effort));
        answer
            .map_err(|problem: Problem| problem.describe())?
            .ok_or_else(|| "the summary does not cover this pattern".into())
    }

    /// The selectivity to give instead of the summary's, on account of rows that are newer than it.
    fn correction(&mut self, atom: &Atom, answer: &Answer, stock: impl FnOnce() -> f64) -> Option<f64> {
        let drift = self.verdict(atom.side.entry).ok().filter(|_| !atom.operator.negated)?;
        // Unless the summary is sure of no row, a stock estimate that no sampled value backs is no news.
        let stock =
            || Some(stock()).filter(|&stock| answer.estimate.high == 0 || stock >= BACKED_BY_STATISTICS).unwrap_or(0.0);
        drift.correction(answer.selectivity, answer.is_seen(), stock)
    }
}
