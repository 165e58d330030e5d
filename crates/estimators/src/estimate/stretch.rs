//! Counts the rows that hold one stretch of a pattern: consecutive character sets, with no gap among them.
//!
//! [`Estimator::stretch`] decides what answers.
//!
//! | the stretch | is counted by |
//! |---|---|
//! | has more than two wildcards or large classes, and so is a *shape* | [`super::wide`], in part |
//! | any other, where there is an exact index on all rows | that index |
//! | is *narrow*: it has only literals and small sets | [`super::narrow`], and then checked against the sample |
//! | is *wide*: it has a wildcard or a large class | [`super::wide`] |

use super::model::{Evidence, StretchCover};
use super::{Confidence, Estimate, Estimator, Source, Span, step_cost};
use crate::pattern::slots::{self, Spellings};
use crate::pattern::{Item, Set};
use crate::sscard::exact::Exact;
use crate::{BOUNDARY, Fold};
use std::ops::Range;

fn is_edge(item: &Item) -> bool {
    item.set == Set::Char(BOUNDARY.into())
}

impl<'a> Evidence<'a> {
    /// The evidence on a stretch. Every row that passes holds the stretch, so it is also the cover to draw rows from.
    fn of_stretch(items: &'a [Item], fold: Fold, estimate: Estimate, is_final: bool) -> Self {
        Self { estimate, cover: Some(StretchCover { stretches: vec![(items, fold)], rows: estimate.rows }), is_final }
    }
}

impl<'a> Estimator<'a> {
    pub(super) fn stretch(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        // Every value has a boundary, and so holds a single set that contains one.
        if matches!(items, [only] if only.set.contains(BOUNDARY.into(), self.alphabet)) {
            let estimate = Estimate::exactly(self.rows, Source::Exact);
            return Some(Evidence { estimate, cover: None, is_final: true });
        }
        self.effort.spend(step_cost::ITEM * items.len() as u32);
        let spellings = self.spell(items, fold);
        let spellings = spellings.as_ref();
        if spellings.is_some_and(|spellings| spellings.each.is_empty()) {
            return Some(Evidence::of_stretch(items, fold, Estimate::exactly(0, Source::Exact), true));
        }
        if slots::is_shape(items) {
            return self.shape(items, fold);
        }
        let is_narrow = items.iter().all(slots::is_narrow);
        let exact = self.count_in(self.summary.exact.as_ref(), items, spellings);
        match exact {
            // An exact count needs no mark as final, for its interval settles it.
            Some(exact) if exact.low == exact.high || !is_narrow => {
                Some(Evidence::of_stretch(items, fold, exact, false))
            }
            _ if is_narrow => self.narrow(items, fold, spellings, exact),
            _ => self.wide(items, fold, spellings),
        }
    }

    /// `exact` is what the index on all rows has said, if that left the count open.
    fn narrow(
        &mut self,
        items: &'a [Item],
        fold: Fold,
        spellings: Option<&Spellings>,
        exact: Option<Estimate>,
    ) -> Option<Evidence<'a>> {
        let learnt = self.count_narrow(items, fold, spellings);
        let by_summary = match (exact, learnt, self.summary.spline.as_ref().zip(spellings)) {
            (Some(exact), Some(learnt), _) => Some(exact.within(learnt.low, learnt.high)),
            (None, None, Some((spline, spellings))) => Some(self.count_by_spline(spline, spellings)?),
            _ => exact.or(learnt),
        };
        let guaranteed = learnt.and(by_summary).and_then(|estimate| self.within_error_bound(estimate));
        if let Some(estimate) = guaranteed.or(exact.and(by_summary)) {
            return Some(Evidence::of_stretch(items, fold, estimate, guaranteed.is_some()));
        }
        let sampled = self.count_in(self.summary.sample.as_ref(), items, spellings);
        let estimate = sampled.map(|sampled| self.blend(by_summary, sampled)).or(by_summary)?;
        Some(Evidence::of_stretch(items, fold, estimate, sampled.is_some()))
    }

    /// `estimate`, moved so that it keeps the summary's error bound; if its interval is narrow enough for that.
    fn within_error_bound(&self, estimate: Estimate) -> Option<Estimate> {
        let bound = self.summary.header.error_bound;
        let (least, most) = ((estimate.high as f64 / bound).ceil(), (estimate.low.max(1) as f64 * bound).floor());
        (least <= most).then(|| Estimate { rows: Span { least, most }.nearest(estimate.rows), ..estimate }.clamped())
    }

    pub(super) fn spell(&self, items: &'a [Item], fold: Fold) -> Option<Spellings<'a>> {
        slots::spell(items, fold, self.alphabet, self.summary.alphabet.is_some())
    }

    /// The suffixes of `index` that start with any of the spellings. Takes half the effort at most.
    pub(super) fn search(&mut self, index: &Exact, spellings: &Spellings) -> Option<Vec<Range<u32>>> {
        self.effort.lend(self.effort.left() / 2, |effort| {
            let each = spellings.each.iter().map(|slots| index.search(slots, effort));
            let ranges = each.collect::<Option<Vec<_>>>()?.concat();
            // Each range is about to have its rows counted.
            (effort.spend((2 * step_cost::ROW).saturating_mul(ranges.len() as u32)) || ranges.len() <= 1)
                .then_some(ranges)
        })
    }

    /// Rows of `index`, which may be a sample.
    pub(super) fn count_in(
        &mut self,
        index: Option<&Exact>,
        items: &[Item],
        spellings: Option<&Spellings>,
    ) -> Option<Estimate> {
        let (index, spellings) = index.zip(spellings)?;
        let counts = self.search(index, spellings)?.into_iter().map(|range| index.rows_in(&range));
        let all = index.total_rows().max(1) as f64;
        let (mut most, mut sum, mut union) = (0, 0, 0.0);
        for count in counts {
            (most, sum) = (count.max(most), sum + count);
            union += count as f64 * (1.0 - union / all);
        }
        // A row starts, or ends, in only one way; otherwise it may hold several of the strings.
        let disjoint = items.first().is_some_and(is_edge) || items.last().is_some_and(is_edge);
        let low = if spellings.loose {
            0
        } else if disjoint && spellings.each.len() == 1 {
            sum
        } else {
            most
        };
        Some(Estimate::new(union, low, sum.min(index.total_rows()), Source::Exact))
    }

    /// The share of the column's rows that `index` holds.
    pub(super) fn share_in(&self, index: &Exact) -> f64 {
        index.total_rows().max(1) as f64 / self.rows as f64
    }

    /// Weighs what a model has said, if one has, against the rows that were found in the sample.
    pub(super) fn blend(&self, model: Option<Estimate>, sampled: Estimate) -> Estimate {
        let size = self.summary.sample.as_ref().map_or(0, Exact::total_rows);
        let share = size.max(1) as f64 / self.rows as f64;
        let prior = model.unwrap_or(Estimate::new(1.0, 0, self.rows, Source::Sample));
        // The posterior mean of a Poisson rate under an exponential prior. Once the sample has
        // found rows, a prior of almost none has been refuted, so its weight is capped below theirs.
        let believed = prior.rows.max(1e-3);
        let weight =
            if sampled.rows >= 2.0 { believed.recip().min(share * 2.0 / sampled.rows) } else { believed.recip() };
        let rows = ((sampled.rows + weight * believed) / (share + weight)).max(sampled.rows);
        let mut likely = Span::of_count(sampled.rows, Confidence::Likely).times(share.recip());
        if model.is_some() && sampled.high == 0 {
            likely = likely.within(Span::of_model(rows));
        }
        let source = if sampled.high > 0 { Source::Sample } else { prior.source };
        Estimate { rows, likely, source, ..prior }.within(sampled.low, sampled.high + self.rows.saturating_sub(size))
    }
}
