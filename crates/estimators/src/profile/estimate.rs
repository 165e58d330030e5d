//! Turns the count of sampled rows into an estimate for the table, with the evidence for it.

use super::count::{DrawSource, LEAST_PASSING, Scanned, Tally, count, weighed_share};
use super::selection::{Formula, Reach, Selection};
use super::trees::{FEW_PASSING, Observation};
use super::{Profile, Recent};
use crate::evidence::{Confidence, Span};

/// With this many of a pattern's rows in hand, they say more about their number than a summary's model does.
const RELIABLE_ROWS: f64 = 32.0;

/// About the work that an estimate may take, in the units of [`crate::Effort`].
#[derive(Clone, Copy)]
pub struct Allowance {
    pub usual: u32,
    /// If that has found few rows that pass. It is no less.
    pub if_few_pass: u32,
    /// How many [`Witnesses`] are wanted, even if fewer would do for the count.
    pub witnesses: f64,
}

/// What an estimate rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground {
    /// Every row of the table that might pass was tried.
    Exact,
    Sample,
    Trees,
}

impl Ground {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "profile exact",
            Self::Sample => "profile sample",
            Self::Trees => "profile trees",
        }
    }
}

/// Sampled rows that have passed a selection.
#[derive(Clone, Debug, Default)]
pub struct Witnesses {
    /// Each, with the rows of the table that it stands for.
    pub(crate) rows: Vec<(u32, f64)>,
    /// The most that a witness may stand for.
    pub(crate) resolution: f64,
    /// What drawing them took.
    pub(crate) effort: u32,
    /// Whether more effort would find no more of them.
    pub(crate) is_complete: bool,
}

impl Witnesses {
    /// How many equally weighty ones they are worth.
    pub(crate) fn count(&self) -> f64 {
        self.rows.iter().map(|row| row.1).sum::<f64>() / self.resolution.max(1.0)
    }
}

/// The rows of a table that pass a selection.
#[derive(Clone, Debug)]
pub struct Finding {
    pub rows: f64,
    pub likely: Span,
    pub ground: Ground,
    pub witnesses: Witnesses,
    /// How many of the rows have been added since the build, if those are unlike the old ones.
    pub new_rows: Option<f64>,
}

/// A source's rows in the table, and where the evidence puts them.
struct SourceRows {
    rows: f64,
    likely: Span,
}

fn witnesses(tallies: &[Tally], extents: &[SourceRows]) -> Witnesses {
    let mut all = Witnesses { is_complete: tallies.iter().all(|tally| tally.drawn_share == 1.0), ..Default::default() };
    for (tally, extent) in tallies.iter().zip(extents).filter(|(tally, _)| tally.tried > 0.0) {
        let scale = extent.rows / (tally.rows * tally.drawn_share);
        all.rows.extend(tally.passing.iter().map(|&(row, weight)| (row, weight * scale)));
        all.resolution = all.resolution.max(extent.rows / tally.tried);
    }
    all
}

impl Profile<'_> {
    pub(super) fn reaches(&self, selection: &Selection) -> Vec<Reach> {
        selection.columns.iter().map(|test| test.reach(&self.columns[test.column])).collect()
    }

    /// `scale` is the rows of the table for each sampled one.
    fn extent(&self, selection: &Selection, tally: &Tally, scale: f64) -> SourceRows {
        let table_rows = self.table_rows as f64;
        let seen = tally.rows * scale;
        let resolution =
            if tally.tried > 0.0 { seen / tally.tried } else { (scale / tally.drawn_share).min(table_rows) };
        let by_sample = Span::of_count(tally.tried, Confidence::Likely).times(resolution);
        match tally.source {
            _ if tally.is_complete && scale <= 1.0 => SourceRows { rows: seen, likely: Span::only(seen) },
            DrawSource::AllRows => SourceRows { rows: table_rows, likely: Span::only(table_rows) },
            DrawSource::Column(place) => match &selection.columns[place] {
                test if test.mask.has_keys() => SourceRows { rows: seen.max(resolution / 2.0), likely: by_sample },
                // The column's counts tell of all sampled rows, and not just of those that were drawn.
                test => {
                    let sampled = f64::from(self.sampled_rows);
                    let count = Scanned::new(&self.columns[test.column], &test.mask).possible_share() * sampled;
                    let scale = table_rows / sampled;
                    if scale <= 1.0 {
                        SourceRows { rows: count, likely: Span::only(count) }
                    } else {
                        SourceRows {
                            rows: count.max(0.5) * scale,
                            likely: Span::of_count(count, Confidence::Likely).times(scale),
                        }
                    }
                }
            },
            DrawSource::Pattern(place) => {
                let pattern = &selection.patterns[place];
                let by_summary = pattern.likely.times(table_rows);
                if tally.tried < RELIABLE_ROWS {
                    SourceRows { rows: pattern.share * table_rows, likely: by_summary }
                } else {
                    SourceRows { rows: by_summary.nearest(seen), likely: by_sample.within(by_summary) }
                }
            }
        }
    }

    /// The trees' estimate, if they know such selections: an AND of tests, whose rows were drawn from a pattern.
    fn by_trees(
        &self,
        selection: &Selection,
        reaches: &[Reach],
        tally: &Tally,
        rows: f64,
        believed: f64,
    ) -> Option<f64> {
        let DrawSource::Pattern(source) = tally.source else { return None };
        let mut observation = Observation {
            source_rows: rows,
            believed,
            passed: tally.passed,
            tried: tally.tried,
            links: vec![selection.patterns[source].link],
            masks: Vec::new(),
        };
        for part in selection.formula.conjuncts() {
            match *part {
                Formula::Pattern(place) if place == source => {}
                Formula::Pattern(place) => observation.links.push(selection.patterns[place].link),
                Formula::Column(place) => {
                    let test = &selection.columns[place];
                    observation.masks.push((test.column, &test.mask, reaches[place].share));
                }
                Formula::And(_) | Formula::Or(_) => return None,
            }
        }
        // They have learnt from rows that surely pass or surely fail.
        if tally.possible >= FEW_PASSING || tally.sure != tally.possible {
            return None;
        }
        Some(self.trees.as_ref()?.estimate(&observation.features(self), observation.by_sample()))
    }

    /// The rows that pass now; or `None` if a test cannot be tried on the sampled rows.
    ///
    /// `believed_share` is the share that passes by other statistics on several columns, if there are any. It
    /// stands in for the trees.
    pub fn estimate(
        &self,
        selection: &Selection,
        recent: &Recent,
        believed_share: Option<f64>,
        allowance: Allowance,
    ) -> Option<Finding> {
        let reaches = self.reaches(selection);
        let count_with = |effort| count(self, selection, &reaches, effort, allowance.witnesses.max(LEAST_PASSING));
        let mut count = count_with(allowance.usual)?;
        let more = allowance.if_few_pass.saturating_sub(allowance.usual);
        let is_open = |tally: &Tally| tally.drawn_share < 1.0 && tally.possible < FEW_PASSING;
        if more > allowance.usual && count.tallies.iter().any(is_open) {
            count = count_with(more)?;
        }
        let (table_rows, scale) = (self.table_rows as f64, self.table_rows as f64 / f64::from(count.among));
        let extents: Vec<_> = count.tallies.iter().map(|tally| self.extent(selection, tally, scale)).collect();

        let independent = || {
            selection.formula.as_if_independent(&|place| selection.patterns[place].share, &|place| reaches[place].share)
        };
        let share = believed_share.unwrap_or_else(independent);
        let believed = share * table_rows / extents.iter().map(|extent| extent.rows).sum::<f64>().max(f64::EPSILON);

        let witnesses = Witnesses { effort: count.effort, ..witnesses(&count.tallies, &extents) };
        let mut finding =
            Finding { rows: 0.0, likely: Span::only(0.0), ground: Ground::Exact, witnesses, new_rows: None };
        for (tally, extent) in count.tallies.iter().zip(&extents) {
            let is_exact = tally.is_complete && scale <= 1.0;
            let share_of = |passed| Span::of_share(passed, tally.tried, Confidence::Likely);
            let (rows, likely) = if is_exact {
                (tally.passed, Span { least: tally.sure, most: tally.possible })
            } else {
                (
                    extent.rows * weighed_share(believed, tally.passed, tally.tried),
                    Span {
                        least: extent.likely.least * share_of(tally.sure).least,
                        most: extent.likely.most * share_of(tally.possible).most,
                    },
                )
            };
            finding.rows += rows;
            finding.likely = finding.likely.plus(likely);
            if !is_exact || tally.sure < tally.possible {
                finding.ground = Ground::Sample;
            }
        }
        if let ([tally], Ground::Sample, None) = (&count.tallies[..], finding.ground, believed_share)
            && let Some(rows) = self.by_trees(selection, &reaches, tally, extents[0].rows, believed.min(1.0))
        {
            finding = Finding { rows, ground: Ground::Trees, ..finding };
        }
        let most = selection.formula.at_most(&|place| selection.patterns[place].likely.most, &|_| 1.0);
        let possible = Span { least: 0.0, most: most * table_rows };
        finding.likely = finding.likely.within(possible.including(finding.likely.least));
        finding.rows = finding.likely.nearest(finding.rows);
        Some(self.brought_up_to_date(finding, (selection, &reaches), recent, believed_share))
            .filter(|finding| finding.rows.is_finite())
    }
}
