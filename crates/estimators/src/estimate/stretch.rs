//! Counts the rows that hold one stretch of a pattern: sets in a row, with no gap among them.
//! [`Estimator::stretch`] is where it is decided which estimator answers.

use super::model::{Cover, Evidence};
use super::slots::{self, Slot, Spellings};
use super::{Estimate, Estimator, Source, cost};
use crate::learnt::{Learnt, walk::Lookup};
use crate::pattern::{Item, Set};
use crate::sscard::{exact::Exact, spline::Spline};
use crate::{BOUNDARY, Fold};
use std::ops::Range;

/// Variants of a string that the spline follows at once.
const SPLINE_BEAM: usize = 16;

fn is_edge(item: &Item) -> bool {
    item.set == Set::Char(BOUNDARY.into())
}

impl<'a> Estimator<'a> {
    pub(super) fn stretch(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        if let [only] = items
            && only.set.contains(BOUNDARY.into(), self.alphabet)
        {
            return Some(Evidence {
                estimate: Estimate::exactly(self.rows, Source::Exact),
                cover: None,
                counted: true,
            });
        }
        self.effort.spend(cost::ITEM * items.len() as u32);
        let covered = |estimate: Estimate, counted| Evidence {
            estimate,
            cover: Some(Cover { stretches: vec![(items, fold)], rows: estimate.rows }),
            counted,
        };
        let spellings = self.spell(items, fold);
        if spellings.as_ref().is_some_and(|spellings| spellings.each.is_empty()) {
            return Some(covered(Estimate::exactly(0, Source::Exact), true));
        }
        let narrow = items.iter().all(slots::is_narrow);
        let search = |own: &mut Self, index: Option<&Exact>| own.count_in(index?, items, spellings.as_ref()?);

        let exact = search(self, self.summary.exact.as_ref());
        if let Some(exact) = exact.filter(|exact| exact.low == exact.high || !narrow) {
            return Some(covered(exact, false));
        }
        if !narrow {
            return self.wide(items, fold, spellings.as_ref());
        }
        let learnt = self.count_narrow(items, fold, spellings.as_ref());
        let estimate = match (exact, learnt) {
            (Some(exact), Some(learnt)) => exact.within(learnt.low, learnt.high),
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => match self.summary.spline.as_ref().zip(spellings.as_ref()) {
                Some((spline, spellings)) => self.count_by_spline(spline, spellings)?,
                None => Estimate { rows: f64::NAN, low: 0, high: self.rows, source: Source::Sample },
            },
        };
        // An interval as narrow as a bucket keeps the bound, if the estimate stays near its middle.
        let bound = self.summary.header.error_bound;
        if learnt.is_some() && estimate.high as f64 <= estimate.low.max(1) as f64 * bound * bound {
            let (least, most) = ((estimate.high as f64 / bound).ceil(), (estimate.low.max(1) as f64 * bound).floor());
            if least <= most {
                return Some(covered(
                    Estimate { rows: estimate.rows.max(least).min(most), ..estimate }.clamped(),
                    true,
                ));
            }
        }
        if exact.is_some() {
            return Some(covered(estimate, false));
        }
        let sampled = search(self, self.summary.sample.as_ref());
        let estimate = sampled.map_or(estimate, |sampled| self.blend(estimate, sampled));
        (!estimate.rows.is_nan()).then(|| covered(estimate, true))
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
            (effort.spend((2 * cost::ROW).saturating_mul(ranges.len() as u32)) || ranges.len() <= 1).then_some(ranges)
        })
    }

    /// Rows of `index`, which may be a sample.
    fn count_in(&mut self, index: &Exact, items: &[Item], spellings: &Spellings) -> Option<Estimate> {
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
        Some(Estimate { rows: union, low, high: sum.min(index.total_rows()), source: Source::Exact }.clamped())
    }

    /// Weighs what was believed, which may be nothing, against the rows found in the sample.
    fn blend(&self, prior: Estimate, sampled: Estimate) -> Estimate {
        let size = self.summary.sample.as_ref().map_or(0, Exact::total_rows);
        let share = size as f64 / self.rows as f64;
        // The posterior mean of a Poisson rate under an exponential prior. Once the sample has
        // found rows, a prior of almost none has been refuted, and is not let outweigh them.
        let prior_rows = if prior.rows.is_nan() { 1.0 } else { prior.rows.max(1e-3) };
        let weight =
            if sampled.rows >= 2.0 { prior_rows.recip().min(share * 2.0 / sampled.rows) } else { prior_rows.recip() };
        let rate = (sampled.rows + weight * prior_rows) / (share + weight);
        let source = if sampled.high > 0 { Source::Sample } else { prior.source };
        let unseen = self.rows.saturating_sub(size);
        Estimate { rows: rate.max(sampled.rows), source, ..prior }.within(sampled.low, sampled.high + unseen)
    }

    /// A stretch with a wildcard or a large class in it, which no exact index has counted.
    fn wide(&mut self, items: &'a [Item], fold: Fold, spellings: Option<&Spellings>) -> Option<Evidence<'a>> {
        let pieces = items.split(|item| !slots::is_narrow(item)).filter(|piece| !piece.is_empty());
        let pieces = pieces.map(|piece| self.stretch(piece, fold)).collect::<Option<Vec<_>>>()?;
        let has_literal = pieces.iter().any(|piece| piece.cover.is_some());
        if !has_literal && self.summary.exact.is_none() && self.summary.sample.is_none() {
            return None;
        }
        let mut evidence = self.all_of(pieces).loosened();
        if evidence.is_settled() {
            return Some(evidence);
        }
        if let Some(learnt) = self.summary.learnt_for(fold) {
            let slots: Vec<_> = items.iter().map(|item| Slot::plain(&item.set, self.alphabet)).collect();
            let heavy = self.effort.lend(self.effort.left() / 3 * 2, |effort| learnt.expand(&slots, effort));
            if heavy.complete {
                // The light strings were not found. With no heavy one beside them, they are few.
                let light = evidence.estimate.rows.min(f64::from(learnt.floor())).max(1.0);
                let rows = if heavy.rows > 0.0 { heavy.rows + light / 2.0 } else { light };
                evidence.estimate =
                    Estimate { rows, source: Source::Learnt, ..evidence.estimate }.within(heavy.low, self.rows);
                evidence.counted = true;
            }
        }
        if let Some(sampled) = self
            .summary
            .sample
            .as_ref()
            .zip(spellings)
            .and_then(|(sample, spellings)| self.count_in(sample, items, spellings))
        {
            evidence.estimate = self.blend(evidence.estimate, sampled);
            if evidence.cover.is_none() || sampled.rows >= 1.0 {
                evidence.cover = Some(Cover { stretches: vec![(items, fold)], rows: evidence.estimate.rows });
            }
        }
        Some(evidence)
    }

    /// By LEARNT.
    fn count_narrow(&mut self, items: &'a [Item], fold: Fold, spellings: Option<&Spellings>) -> Option<Estimate> {
        let plain = || items.iter().map(|item| Slot::plain(&item.set, self.alphabet)).collect::<Vec<_>>();
        let is_literal = items.iter().all(|item| matches!(item.set, Set::Char(_)));
        if let Some(learnt) = self.summary.learnt_for(fold).filter(|_| is_literal || spellings.is_none()) {
            return self.count_by_learnt(learnt, &plain());
        }
        let spellings = spellings?;
        let mut total = Estimate::exactly(0, Source::Learnt);
        for slots in &spellings.each {
            let one = self.count_spelling(slots)?;
            let low = if spellings.loose { 0 } else { total.low.max(one.low) };
            total = Estimate {
                rows: total.rows + one.rows,
                low,
                high: total.high.saturating_add(one.high),
                source: one.source,
            };
        }
        Some(total.within(0, self.rows))
    }

    /// Goes through lower case where that comes to the same, for there the variants are one string.
    fn count_spelling(&mut self, slots: &[Slot]) -> Option<Estimate> {
        let (written, lower) = (self.summary.learnt.as_ref(), self.summary.lower_learnt.as_ref());
        let Some((lower, (lowered, closure))) =
            lower.and_then(|lower| Some((lower, slots::lowered(slots, self.alphabet)?)))
        else {
            return self.count_by_learnt(written?, slots);
        };
        let folded = self.count_by_learnt(lower, &lowered)?;
        // A letter that becomes several in lower case is in no closure, though it adds to the count.
        let adds = |(_, image): &(char, Vec<char>)| {
            let fits = |at: usize, c: &char| lowered.get(at).is_none_or(|slot| slot.contains(*c));
            let starts_inside =
                (1..image.len()).any(|skipped| image[skipped..].iter().enumerate().all(|(at, c)| fits(at, c)));
            starts_inside || (0..lowered.len()).any(|start| image.iter().enumerate().all(|(at, c)| fits(start + at, c)))
        };
        if slots.iter().zip(&closure).all(|(own, all)| own.few() == all.few())
            && !self.alphabet.expanding(Fold::Lower).iter().any(adds)
        {
            return Some(folded);
        }
        // The lower-case count includes other letters; take off the share that they have as written.
        let mut estimate = Estimate { low: 0, ..folded };
        if let Some(written) = written.filter(|_| folded.low > 0) {
            let [own, all] = [slots, &closure]
                .map(|slots| self.effort.lend(self.effort.left() / 3, |effort| written.expand(slots, effort)));
            if own.complete && all.complete {
                estimate.rows *= (own.rows + 1.0) / (all.rows + 1.0);
                estimate = estimate.within(own.low, own.high.unwrap_or(self.rows));
            }
        }
        Some(estimate)
    }

    fn count_by_learnt(&mut self, learnt: &Learnt, slots: &[Slot]) -> Option<Estimate> {
        if let Some(literal) = slots::literal(slots) {
            return Some(match (learnt.lookup(&literal, self.effort), &self.summary.crt) {
                (Lookup::Chained(markov, features), Some(crt)) => {
                    Estimate { rows: crt.estimate(&features, markov.rows), source: Source::Crt, ..markov }.clamped()
                }
                (Lookup::Chained(estimate, _) | Lookup::Known(estimate), _) => estimate,
            });
        }
        let heavy = learnt.expand(slots, self.effort);
        let rows = heavy.rows.max(f64::from(learnt.floor()).sqrt());
        let high = heavy.high.or((heavy.rows > 0.0).then_some(self.rows))?;
        Some(Estimate { rows, low: heavy.low, high, source: Source::Learnt }.within(0, self.rows))
    }

    fn count_by_spline(&mut self, spline: &Spline, spellings: &Spellings) -> Option<Estimate> {
        let mut total = Estimate::exactly(0, Source::Spline);
        for slots in &spellings.each {
            let mut beam = vec![spline.start()];
            for slot in slots.iter().rev() {
                let chars = slot.few()?;
                let grown = |found, c: &char| {
                    c.encode_utf8(&mut [0; 4]).bytes().rev().fold(found, |found, byte| spline.prepend(byte, &found))
                };
                beam = beam.iter().flat_map(|found| chars.iter().map(|c| grown(found.clone(), c))).collect();
                if !self.effort.spend(cost::SPLINE_STEP * beam.len() as u32) && beam.len() > 1 {
                    return None;
                }
                beam.sort_by(|a, b| spline.estimate(b).rows.total_cmp(&spline.estimate(a).rows));
                let kept =
                    beam.iter().take(SPLINE_BEAM).take_while(|found| spline.estimate(found).rows >= 0.5).count().max(1);
                total.high += beam.drain(kept.min(beam.len())..).map(|found| spline.estimate(&found).high).sum::<u64>();
            }
            for one in beam.iter().map(|found| spline.estimate(found)) {
                total = Estimate {
                    rows: total.rows + one.rows,
                    low: total.low.max(one.low),
                    high: total.high + one.high,
                    ..total
                };
            }
        }
        let unseen = self.rows.saturating_sub(spline.total_rows());
        let rows = total.rows * self.rows as f64 / spline.total_rows().max(1) as f64;
        Some(
            Estimate { rows, low: if spellings.loose { 0 } else { total.low }, high: total.high + unseen, ..total }
                .within(0, self.rows),
        )
    }
}
