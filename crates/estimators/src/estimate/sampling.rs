//! Tries a whole predicate on rows read from an exact index, and scales up the share that pass.
//!
//! The rows are drawn from the *candidates*: those that hold a stretch of the predicate's cover, or
//! all rows if it has none. The index may itself be a sample of the column.

use super::model::{Evidence, StretchCover};
use super::{Confidence, Estimate, Estimator, Source, Span};
use crate::matching::Matcher;
use crate::pattern::Predicate;
use crate::sscard::exact::Exact;
use crate::sscard::rows::RowTally;
use std::ops::Range;

/// With this many rows of a cover in the sample, scaling them up is more exact than LEARNT's count of it.
const RELIABLE_ROWS: f64 = 32.0;

/// Where rows are drawn from.
struct Candidates<'a> {
    index: &'a Exact<'a>,
    suffixes: Vec<Range<u32>>,
    /// Their rows in the index.
    indexed: f64,
    /// Their rows in the column.
    rows: f64,
}

/// The share of the candidates that pass, weighing what the model `believed` against the rows that were read.
///
/// The model is treated as a further sample with one passing row in it: a belief of 1% weighs as much as 100
/// rows read. If rows have passed, its weight is capped at the number that were read for each of those.
fn weighed_share(believed: f64, observed: f64, tally: &RowTally) -> f64 {
    let (believed, read) = (believed.clamp(1e-9, 1.0), f64::from(tally.read));
    let weight =
        if tally.passed == 0 { believed.recip() } else { believed.recip().min(read / f64::from(tally.passed)) };
    (observed * read + believed * weight) / (read + weight)
}

/// The estimate for a shape that none of the rows read has matched, where each of those stood for `resolution`
/// rows of the column. There is no model of shapes to fall back on.
///
/// This has the least expected q-error if the shape is as likely absent as not, and otherwise as likely
/// of any order of magnitude up to the resolution.
fn unseen_shape_rows(resolution: f64) -> f64 {
    (resolution / (1.0 + resolution.max(1.0).ln())).sqrt()
}

impl<'a> Estimator<'a> {
    /// The indexes to draw from, the better one first.
    fn indexes_for(&self, cover: Option<&StretchCover>) -> Vec<&'a Exact<'a>> {
        let (exact, sample) = (self.summary.exact.as_ref(), self.summary.sample.as_ref());
        // Beside a sample, the index on all rows is a slow one. It is the better only for a rare cover.
        let sample_shows_more = exact.zip(sample).is_some_and(|(exact, sample)| {
            cover.is_none_or(|cover| cover.rows * self.share_in(sample) > exact.affordable_rows(self.effort) as f64)
        });
        let exact = if sample_shows_more { None } else { exact };
        exact.into_iter().chain(sample).collect()
    }

    /// The rows of `index` that hold a stretch of `cover`, unless the effort is too little to find them.
    fn covered(&mut self, index: &'a Exact<'a>, cover: &StretchCover<'a>) -> Option<Candidates<'a>> {
        let each = cover.stretches.iter().map(|&(items, fold)| self.search(index, &self.spell(items, fold)?));
        let mut suffixes = each.collect::<Option<Vec<_>>>()?.concat();
        suffixes.retain(|range| !range.is_empty());
        let indexed = suffixes.iter().map(|range| index.rows_in(range)).sum::<u64>() as f64;
        let is_too_few = index.total_rows() < self.rows && indexed < RELIABLE_ROWS;
        let rows = if is_too_few { cover.rows } else { indexed / self.share_in(index) };
        Some(Candidates { index, suffixes, indexed, rows })
    }

    fn candidates(&mut self, cover: Option<&StretchCover<'a>>) -> Option<Candidates<'a>> {
        let indexes = self.indexes_for(cover);
        cover.and_then(|cover| indexes.iter().find_map(|index| self.covered(index, cover))).or_else(|| {
            let index = *indexes.last()?;
            let (indexed, rows) = (index.total_rows() as f64, self.rows as f64);
            Some(Candidates { index, suffixes: Vec::from([index.every_value()]), indexed, rows })
        })
    }

    /// Improves the estimate in `evidence` by reading as many candidates as the effort allows.
    pub(super) fn sample(&mut self, predicate: &Predicate, evidence: &Evidence<'a>) -> Estimate {
        let mut prior = evidence.estimate;
        let Some(candidates) = self.candidates(evidence.cover.as_ref()) else { return prior };
        let mut matcher = Matcher::new(predicate, self.alphabet);
        let tally = candidates.index.tally(&candidates.suffixes, self.effort, &mut |value, effort| {
            let passes = matcher.matches(value);
            effort.spend(matcher.work());
            passes
        });
        if tally.complete && matcher.is_exact() {
            let (found, unseen) = (tally.rows.round() as u64, self.rows.saturating_sub(candidates.index.total_rows()));
            if unseen == 0 {
                return Estimate::exactly(found, Source::Exact);
            }
            prior = prior.within(found, found.saturating_add(unseen));
        }
        if tally.read == 0 && !tally.complete {
            return prior;
        }

        let rows_for_each_indexed = self.share_in(candidates.index).recip();
        // The rows of the column that one passing row would stand for, were it the only one.
        let resolution = if tally.complete { rows_for_each_indexed } else { candidates.rows / f64::from(tally.read) };
        let observed = tally.rows / candidates.indexed.max(1.0);
        let by_model = || weighed_share(prior.rows / candidates.rows.max(1.0), observed, &tally) * candidates.rows;
        let (rows, likely) = if tally.passed > 0 {
            let (passed, read) = (f64::from(tally.passed), f64::from(tally.read));
            let seen = observed * candidates.rows;
            let likely = Span::of_share(passed, read, Confidence::Likely).times(seen * read / passed);
            (if predicate.has_shape() { seen } else { by_model() }, likely)
        } else if predicate.has_shape() {
            (unseen_shape_rows(resolution), Span::of_count(0.0, Confidence::Likely).times(resolution))
        } else {
            let rows = if tally.read == 0 { prior.rows.min(resolution) } else { by_model() };
            (rows, Span::of_count(0.0, Confidence::Likely).times(resolution).within(Span::of_model(rows)))
        };
        let source = if tally.read == 0 { prior.source } else { Source::Sample };
        Estimate { rows, likely, source, ..prior }.clamped()
    }
}
