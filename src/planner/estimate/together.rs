//! Estimates a table's restrictions together, by its profile.
//!
//! By now the planner has an estimate of each, with ours for the patterns, and has combined them as if they were
//! independent or by its extended statistics. That is the *baseline*. The profile's estimate is tempered by it, and
//! the restrictions that the profile cannot try keep the effect that they had.

use super::allowance::{allowance, check_worth};
use crate::kinds::profile::TableProfile;
use crate::kinds::summary::Summaries;
use crate::pg::fault::{self, Stage};
use crate::pg::guard::catch_bug;
use crate::pg::planner::{Relation, Restriction};
use crate::pg::{encoding, settings};
use crate::planner::answer::Care;
use crate::planner::reason::Reason;
use crate::planner::recognise::parts::{Part, PartReader, gathered};
use crate::planner::scan::Scan;
use crate::store::cache::{Entries, entry::Usable};
use crate::store::problem::Harm;
use estimators::Effort;
use estimators::change::Change;
use estimators::profile::{Allowance, ColumnTest, Finding, Formula, Ground, Mask, PatternTest, Recent, Selection};
use std::rc::Rc;

/// A table's profile, with how the table has changed since.
#[derive(Clone)]
pub struct Sample {
    entries: Entries,
    /// The place of the profile among those.
    pub entry: usize,
    change: Rc<Change>,
    pages: u32,
}

impl Sample {
    fn usable(&self) -> &Usable {
        self.entries[self.entry].usable().ok().expect("the profile's entry is usable")
    }

    pub fn profile(&self) -> &TableProfile {
        self.usable().as_kind().expect("the entry is a profile")
    }

    pub fn recent(&self) -> Recent<'_> {
        self.usable().recent(&self.change, self.pages)
    }
}

/// What a profile is to be asked about a table.
pub struct Inquiry<'p> {
    sample: Sample,
    whole: Part<'p>,
    /// The restrictions that it is made of, and the others.
    pub covered: Vec<Restriction<'p>>,
    pub others: Vec<Restriction<'p>>,
    /// Whether any of those is left out for a column that the current user may not read.
    has_hidden_column: bool,
}

impl Scan {
    /// The entry of a profile that this statement may use, for the columns that its user may read.
    pub fn profile_entry(&self) -> Result<usize, Reason> {
        self.wanted_profile.set(settings::PROFILES.get());
        let profiles = || self.entries.iter().enumerate().filter(|(_, entry)| entry.kind.is::<TableProfile>());
        let usable = profiles().find(|(_, entry)| settings::PROFILES.get() && entry.usable().is_ok());
        match usable.or_else(|| profiles().next()).ok_or(Reason::NoProfile)? {
            _ if !settings::PROFILES.get() => Err(Reason::ProfilesDisabled),
            (place, entry) => entry.usable().map(|_| place).map_err(Reason::Unusable),
        }
    }

    pub fn sample(&self, relation: Relation) -> Result<Sample, Reason> {
        let (entry, pages) = (self.profile_entry()?, relation.pages());
        let change = self.admit_profile(relation, entry)?;
        Ok(Sample { entries: Rc::clone(&self.entries), entry, change, pages })
    }

    /// Whether the summary of one text knows all that there is to know: there is nothing beside its patterns but
    /// tests of whether it is NULL.
    fn is_on_one_text(&self, whole: &Part, profile: &TableProfile) -> bool {
        let (Part::And(parts) | Part::Or(parts)) = whole else { return true };
        let [Part::Column(column), Part::Patterns(entry, _)] = &parts[..] else { return false };
        column.is_null_test && self.usable(*entry).target.column == Some(profile.profile().columns[column.place].number)
    }

    /// The error is why the table's restrictions are left as they are. The statement has had `earlier` inquiries.
    pub fn inquiry<'p>(&self, relation: Relation<'p>, earlier: usize) -> Result<Inquiry<'p>, Reason> {
        let entry_of = |place: usize| Some(self.matches[place].side.entry);
        let is_on_one = self.filters.first().is_none_or(|first| first.condition.sole_column(&entry_of).is_some());
        if relation.restrictions().len() <= 1 && is_on_one {
            return Err(Reason::NothingBeside);
        }
        // A profile is loaded only where it is worth that.
        let has_profile = self.entries.iter().any(|entry| entry.kind.is::<TableProfile>());
        if has_profile && settings::PROFILES.get() {
            check_worth(relation, earlier)?;
        }
        let entry = self.profile_entry()?;
        let inquiry = self.inquiry_about(relation, relation.restrictions())?;
        let has_pattern = inquiry.covered.iter().any(|&restriction| self.has_pattern(restriction));
        match () {
            () if has_pattern && !self.is_on_one_text(&inquiry.whole, self.table_profile(entry)) => Ok(inquiry),
            () if inquiry.others.is_empty() => Err(Reason::NothingBeside),
            () if inquiry.has_hidden_column => Err(Reason::NotAllowed),
            () => Err(Reason::NotInProfile),
        }
    }

    /// The inquiry about the rows that pass these of the table's restrictions.
    pub fn inquiry_about<'p>(
        &self,
        relation: Relation<'p>,
        restrictions: impl Iterator<Item = Restriction<'p>>,
    ) -> Result<Inquiry<'p>, Reason> {
        let sample = self.sample(relation)?;
        let profile = sample.profile();
        let mut reader = PartReader::new(self, relation, sample.entry, profile, &sample.change);
        let (mut parts, mut covered, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for restriction in restrictions {
            // Extended statistics know how such a value goes with others, and a profile only knows that of its range.
            let is_left_to_stock = |part: &Part| {
                matches!(part, Part::Column(test) if test.mask.is_vague(&profile.profile().columns[test.place]))
                    && restriction.is_equality_or_list()
                    && relation.has_extended_statistics()
            };
            match reader.read(restriction).filter(|part| !is_left_to_stock(part)) {
                Some(part) => {
                    parts.push(part);
                    covered.push(restriction);
                }
                None => others.push(restriction),
            }
        }
        let has_hidden_column = reader.has_hidden_column;
        Ok(Inquiry { sample, whole: gathered(parts, true), covered, others, has_hidden_column })
    }

    /// Adds the tests of `part` to a selection.
    fn formula<'a, 'p>(
        &mut self,
        context @ (relation, sample): (Relation<'p>, &'a Sample),
        part: Part<'p>,
        selection: &mut Selection<'a>,
    ) -> Result<Formula, Reason> {
        let (entries, profile, change) = (&sample.entries, sample.profile(), &*sample.change);
        let mut each = |parts: Vec<Part<'p>>| {
            parts.into_iter().map(|part| self.formula(context, part, selection)).collect::<Result<_, _>>()
        };
        Ok(match part {
            Part::And(parts) => Formula::And(each(parts)?),
            Part::Or(parts) => Formula::Or(each(parts)?),
            Part::Column(part) => {
                let stock_share = relation.level.selectivity_of_list(&part.nodes, part.is_and);
                let on_new = |mask: Mask| Some(mask.on_new_rows(&TableProfile::new_column(change, part.column)?));
                let on_new_rows = part.new_mask.and_then(on_new).unwrap_or_default();
                selection.columns.push(ColumnTest { column: part.place, mask: part.mask, stock_share, on_new_rows });
                Formula::Column(selection.columns.len() - 1)
            }
            Part::Patterns(entry, condition) => {
                let test = condition.test(&mut |place| self.test(place)).ok_or(Reason::NotUnderstood)?.simplified();
                let answer = match self.answers.iter().find(|known| known.0 == condition) {
                    Some(known) => known.1,
                    None => self.ask(entry, &test, Care::Rough, Effort::default().left())?,
                };
                let summary = &entries[entry].as_kind::<Summaries>().expect("a side names a summary").parts().main;
                let link = profile.profile().link_to(entries[entry].binding, summary).ok_or(Reason::NotInProfile)?;
                let (share, likely) = answer.share_then;
                // An expression is not computed for the new rows.
                let on_new = |number| change.new_rows().try_texts(number, &test, summary, encoding::decode);
                let on_new_rows = self.usable(entry).target.column.map(on_new).unwrap_or_default();
                selection.patterns.push(PatternTest {
                    link,
                    summary,
                    test,
                    share,
                    likely,
                    share_now: answer.selectivity(),
                    on_new_rows,
                });
                Formula::Pattern(selection.patterns.len() - 1)
            }
        })
    }

    /// An inquiry as the table's `sample` takes it.
    pub fn selection<'a, 'p>(
        &mut self,
        relation: Relation<'p>,
        sample: &'a Sample,
        inquiry: Inquiry<'p>,
    ) -> Result<Selection<'a>, Reason> {
        let mut selection = Selection { formula: Formula::And(Vec::new()), patterns: Vec::new(), columns: Vec::new() };
        selection.formula = self.formula((relation, sample), inquiry.whole, &mut selection)?;
        Ok(selection)
    }

    /// Asks the profile. `believed` is the share that passes by the planner's extended statistics, if it has any.
    pub fn find<'p>(
        &mut self,
        relation: Relation<'p>,
        inquiry: Inquiry<'p>,
        believed: Option<f64>,
        allowance: Allowance,
    ) -> Result<Finding, Reason> {
        let sample = inquiry.sample.clone();
        let (usable, profile, recent) = (sample.usable(), sample.profile(), sample.recent());
        let selection = self.selection(relation, &sample, inquiry)?;
        fault::point(Stage::Together);
        let found = catch_bug(|| profile.profile().estimate(&selection, &recent, believed, allowance));
        found.ok_or_else(|| Reason::Unusable(usable.gauge.fail(Harm::EstimatorPanicked)))?.ok_or(Reason::NotInProfile)
    }

    /// The share of the table that passes the covered restrictions, of which the planner makes `baseline`.
    pub fn estimate_together<'p>(
        &mut self,
        relation: Relation<'p>,
        inquiry: Inquiry<'p>,
        baseline: f64,
    ) -> Result<(f64, Ground), Reason> {
        let table_rows = inquiry.sample.recent().drift.rows_now().max(1.0);
        let believed = relation.has_extended_statistics().then_some(baseline);
        let finding = self.find(relation, inquiry, believed, allowance(relation))?;
        let rows = finding.likely.temper_among(self.parts, finding.rows, || baseline * table_rows);
        Ok(((rows / table_rows).clamp(0.0, 1.0), self.finding.insert(finding).ground))
    }
}
