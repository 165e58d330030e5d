//! Tries a whole predicate on rows read from an exact index, and scales the share that pass.

use super::model::{Cover, Evidence};
use super::{Estimate, Estimator, Source};
use crate::pattern::{Matcher, Predicate};
use crate::sscard::exact::Exact;
use std::ops::Range;

/// With this many rows of a cover in the sample, scaling them up errs less than a bucket does.
const RELIABLE_ROWS: f64 = 32.0;

impl<'a> Estimator<'a> {
    /// The suffixes to draw from: the cover's, or else one of every value.
    fn candidates(&mut self, index: &Exact, cover: Option<&Cover<'a>>) -> (Vec<Range<u32>>, Option<f64>) {
        let search = |cover: &Cover<'a>| {
            let each = cover.stretches.iter().map(|&(items, fold)| self.search(index, &self.spell(items, fold)?));
            Some((each.collect::<Option<Vec<_>>>()?.concat(), Some(cover.rows)))
        };
        cover.and_then(search).unwrap_or_else(|| (Vec::from([index.every_value()]), None))
    }

    pub(super) fn sample(&mut self, predicate: &Predicate, evidence: &Evidence<'a>) -> Estimate {
        let (prior, cover) = (evidence.estimate, evidence.cover.as_ref());
        let index = match (&self.summary.exact, &self.summary.sample) {
            (Some(exact), Some(sample)) => {
                // The slow index on all rows, unless the quick one would show more of them.
                let in_sample =
                    cover.map_or(f64::MAX, |cover| cover.rows * sample.total_rows() as f64 / self.rows as f64);
                if in_sample > exact.affordable_rows(self.effort) as f64 { sample } else { exact }
            }
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => return prior,
        };
        let (mut ranges, cover_rows) = self.candidates(index, cover);
        ranges.retain(|range| !range.is_empty());
        let mut matcher = Matcher::new(predicate, self.alphabet);
        let tally = index.tally(&ranges, self.effort, &mut |value, effort| {
            let passes = matcher.matches(value);
            effort.spend(matcher.work());
            passes
        });
        let unseen = self.rows.saturating_sub(index.total_rows());
        let mut estimate = Estimate { source: Source::Sample, ..prior };
        if tally.complete && matcher.is_exact() {
            let found = tally.rows.round() as u64;
            if unseen == 0 {
                return Estimate::exactly(found, Source::Exact);
            }
            estimate = estimate.within(found, found.saturating_add(unseen));
        }
        if tally.read == 0 {
            return Estimate { source: prior.source, ..estimate };
        }

        let in_index = ranges.iter().map(|range| index.rows_in(range)).sum::<u64>().max(1) as f64;
        let scaled = in_index * self.rows as f64 / index.total_rows().max(1) as f64;
        let candidates = cover_rows.filter(|_| unseen > 0 && in_index < RELIABLE_ROWS).unwrap_or(scaled);
        let believed = (prior.rows / candidates.max(1.0)).clamp(1e-9, 1.0);
        // The prior counts for as many rows as it takes to expect one passing, but once rows have
        // passed, never for more than were read.
        let read = f64::from(tally.read);
        let weight = match tally.passed {
            _ if tally.complete && unseen == 0 => 0.0,
            0 => believed.recip(),
            passed => believed.recip().min(read / f64::from(passed)),
        };
        let share = (tally.rows / in_index * read + believed * weight) / (read + weight);
        Estimate { rows: share * candidates, ..estimate }.clamped()
    }
}
