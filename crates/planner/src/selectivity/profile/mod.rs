//! Estimates a table's restrictions together, by its profile.
//!
//! By now the planner has an estimate of each, with ours for the patterns, and has combined them as if they were
//! independent or by its extended statistics. The profile's estimate is tempered by that, and the restrictions that the
//! profile cannot try keep the effect that they had. [`parts`] reads those that it can, with each [`comparison`] in them.

mod comparison;
mod parts;

use super::{Patterns, answer};
use crate::clauses::Clauses;
use crate::reason::Reason;
use crate::statistics::{self, AdmittedProfile};
use estimators::Effort;
use estimators::condition::Condition;
use estimators::cost::planning::PlanningBudget;
use estimators::profile::{Allowance, ColumnTest, Finding, Formula, PatternTest, Selection};
use parts::{Part, Split};
use pg::encoding;
use pg::fault::{self, Stage};
use pg::guard::catch_bug;
use pg::planner::RelOptInfo;
use store::problem::Harm;

pub struct ProfileEstimate {
    /// The share of the table that passes all its restrictions.
    pub selectivity: f64,
    /// The profile's finding about those that it can try, and how many that leaves out.
    pub finding: Finding,
    pub left_out: usize,
}

pub struct ProfileInputs<'a, 'p> {
    pub budget: &'a PlanningBudget,
    pub rel: RelOptInfo<'p>,
    pub patterns: &'a Patterns,
    pub profile: &'a AdmittedProfile,
}

impl<'a, 'p> ProfileInputs<'a, 'p> {
    fn split(&self) -> Split<'a, 'p> {
        Split::new(&self.patterns.clauses, self.profile, self.rel)
    }

    fn pattern_test(&self, condition: &Condition) -> Result<PatternTest<'a>, Reason> {
        let matches = &self.patterns.clauses.matches;
        let admitted = &matches[condition.matches()[0]].summary;
        let test =
            condition.test(&mut |place| matches[place].test().cloned()).ok_or(Reason::NotUnderstood)?.simplified();
        let answer = match self.patterns.answers.iter().find(|(known, _)| known == condition) {
            Some((_, answer)) => *answer,
            None => answer::roughly(self.budget, admitted, &test, Effort::default().left())?,
        };
        let summary = &admitted.usable.summaries().parts().main;
        let link = self.profile.profile().link_to(admitted.usable.binding, summary).ok_or(Reason::NotInProfile)?;
        // An expression is not computed for the new rows.
        let on_new_rows = admitted.usable.target.column.map_or(Vec::new(), |number| {
            self.profile.admitted.change.new_rows().try_texts(number, &test, summary, encoding::decode)
        });
        let (share, likely) = answer.share_then;
        Ok(PatternTest { link, summary, test, share, likely, share_now: answer.selectivity(), on_new_rows })
    }

    /// Adds the tests of `part` to a selection.
    fn formula(&self, part: Part<'a, 'p>, selection: &mut Selection<'a>) -> Result<Formula, Reason> {
        let mut each =
            |parts: Vec<_>| parts.into_iter().map(|part| self.formula(part, selection)).collect::<Result<_, _>>();
        Ok(match part {
            Part::And(parts) => Formula::And(each(parts)?),
            Part::Or(parts) => Formula::Or(each(parts)?),
            Part::Column(part) => {
                let stock_share = self.rel.level.selectivity_of_list(&part.nodes, part.is_and);
                let on_new_rows = part.of_new_rows.map_or(Vec::new(), |(column, mask)| mask.on_new_rows(&column));
                selection.columns.push(ColumnTest { column: part.place, mask: part.mask, stock_share, on_new_rows });
                Formula::Column(selection.columns.len() - 1)
            }
            Part::Patterns(_, condition) => {
                selection.patterns.push(self.pattern_test(&condition)?);
                Formula::Pattern(selection.patterns.len() - 1)
            }
        })
    }

    fn selection(&self, whole: Part<'a, 'p>) -> Result<Selection<'a>, Reason> {
        let mut selection = Selection { formula: Formula::And(Vec::new()), patterns: Vec::new(), columns: Vec::new() };
        selection.formula = self.formula(whole, &mut selection)?;
        Ok(selection)
    }

    /// The restrictions that the profile can try, if there are any, and the share of the table that passes the others.
    pub fn selection_and_rest(&self) -> Result<(Option<Selection<'a>>, f64), Reason> {
        let Split { whole, covered, others, .. } = self.split();
        let selection = if covered.is_empty() { None } else { Some(self.selection(whole)?) };
        Ok((selection, self.rel.level.share_passing(&others)))
    }

    /// Whether the summary of one text knows all that there is to know: there is nothing beside its patterns but
    /// tests of whether it is NULL.
    fn is_on_one_text(&self, whole: &Part) -> bool {
        let (Part::And(parts) | Part::Or(parts)) = whole else { return true };
        let [Part::Column(column), Part::Patterns(_, condition)] = &parts[..] else { return false };
        let target = &self.patterns.clauses.matches[condition.matches()[0]].summary.usable.target;
        column.is_null_test && target.column == Some(self.profile.profile().columns[column.place].number)
    }
}

/// It is an error if a profile could plainly add nothing to what the summaries say.
pub fn check_need(clauses: &Clauses, rel: RelOptInfo) -> Result<(), Reason> {
    let entry_of = |place: usize| Some(clauses.matches[place].summary.entry);
    let is_on_one_text =
        |restriction| clauses.condition(restriction).is_none_or(|only| only.sole_column(&entry_of).is_some());
    let is_simple = rel.restrictions().len() <= 1 && rel.restrictions().all(is_on_one_text);
    if is_simple || !rel.is_plain_table() { Err(Reason::NothingBeside) } else { Ok(()) }
}

/// The error is why the table's restrictions are left as they are.
pub fn estimate(inputs: &ProfileInputs, allowance: Allowance) -> Result<ProfileEstimate, Reason> {
    let ProfileInputs { rel, patterns, profile, .. } = *inputs;
    let Split { whole, covered, others, has_hidden_column } = inputs.split();
    let has_pattern = covered.iter().any(|&restriction| !patterns.clauses.places_in(restriction).is_empty());
    if !has_pattern || inputs.is_on_one_text(&whole) {
        let reason = if has_hidden_column { Reason::NotAllowed } else { Reason::NotInProfile };
        return Err(if others.is_empty() { Reason::NothingBeside } else { reason });
    }
    let by_planner = inputs.rel.level.share_passing(&covered);
    let of_others = if others.is_empty() || by_planner == 0.0 {
        inputs.rel.level.share_passing(&others)
    } else {
        (inputs.rel.level.share_passing(&[&covered[..], &others].concat()) / by_planner).min(1.0)
    };

    let (selection, recent) = (inputs.selection(whole)?, profile.recent());
    fault::point(Stage::Together);
    let believed = rel.has_extended_statistics().then_some(by_planner);
    let finding = catch_bug(|| profile.profile().estimate(&selection, &recent, believed, allowance))
        .ok_or_else(|| Reason::Unusable(profile.admitted.usable.fail(Harm::EstimatorPanicked)))?
        .ok_or(Reason::NotInProfile)?;
    let tuples = recent.drift.rows_now().max(1.0);
    let rows = finding.likely.temper_among(statistics::parts(rel), finding.rows, || by_planner * tuples);
    Ok(ProfileEstimate { selectivity: (rows / tuples).clamp(0.0, 1.0) * of_others, finding, left_out: others.len() })
}
