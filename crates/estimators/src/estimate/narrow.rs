//! Counts a stretch of literals and small sets by LEARNT or by splines, where no exact index has.

use super::{Confidence, Estimate, Estimator, Source, Span, step_cost};
use crate::Fold;
use crate::learnt::{Learnt, walk::ChainLookup};
use crate::pattern::slots::{self, Slot, Spellings};
use crate::pattern::{Item, Set};
use crate::sscard::spline::Spline;

/// Variants of a string that the spline follows at once.
const SPLINE_BEAM: usize = 16;

impl<'a> Estimator<'a> {
    /// By LEARNT.
    pub(super) fn count_narrow(
        &mut self,
        items: &'a [Item],
        fold: Fold,
        spellings: Option<&Spellings>,
    ) -> Option<Estimate> {
        let plain = || items.iter().map(|item| Slot::plain(&item.set, self.alphabet)).collect::<Vec<_>>();
        let is_literal = items.iter().all(|item| matches!(item.set, Set::Char(_)));
        if let Some(learnt) = self.summary.learnt_for(fold)
            && (is_literal || spellings.is_none())
        {
            return self.count_by_learnt(learnt, &plain());
        }
        let spellings = spellings?;
        let mut total = Estimate::exactly(0, Source::Learnt);
        for slots in &spellings.each {
            let one = self.count_spelling(slots)?;
            let low = if spellings.loose { 0 } else { total.low.max(one.low) };
            total = Estimate::new(total.rows + one.rows, low, total.high.saturating_add(one.high), one.source);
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
        if slots.iter().zip(&closure).all(|(slot, all)| slot.few() == all.few())
            && !self.alphabet.expanding(Fold::Lower).iter().any(adds)
        {
            return Some(folded);
        }
        // The lower-case count includes other letters; take off the share that they have as written.
        let mut estimate = folded.loosened();
        if let Some(written) = written
            && folded.low > 0
        {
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
            return Some(match (learnt.lookup(&literal, self.effort), self.summary.crt_for(learnt)) {
                (ChainLookup::Chained(markov, features), Some(crt)) => {
                    Estimate { rows: crt.estimate(&features, markov.rows), source: Source::Crt, ..markov }.clamped()
                }
                (ChainLookup::Chained(estimate, _) | ChainLookup::Known(estimate), _) => estimate,
            });
        }
        let heavy = learnt.expand(slots, self.effort);
        let rows = heavy.rows.max(f64::from(learnt.floor()).sqrt());
        let high = heavy.high.or((heavy.rows > 0.0).then_some(self.rows))?;
        Some(Estimate::new(rows, heavy.low, high, Source::Learnt).within(0, self.rows))
    }

    pub(super) fn count_by_spline(&mut self, spline: &Spline, spellings: &Spellings) -> Option<Estimate> {
        let mut total = Estimate::exactly(0, Source::Spline);
        for slots in &spellings.each {
            let mut beam = vec![spline.start()];
            for slot in slots.iter().rev() {
                let chars = slot.few()?;
                let grown = |found, c: &char| {
                    c.encode_utf8(&mut [0; 4]).bytes().rev().fold(found, |found, byte| spline.prepend(byte, &found))
                };
                beam = beam.iter().flat_map(|found| chars.iter().map(|c| grown(found.clone(), c))).collect();
                if !self.effort.spend(step_cost::SPLINE_STEP * beam.len() as u32) && beam.len() > 1 {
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
        let scale = self.rows as f64 / spline.total_rows().max(1) as f64;
        let low = if spellings.loose { 0 } else { total.low };
        let likely = Span {
            least: Span::of_count(low as f64, Confidence::Likely).least,
            most: Span::of_count(total.high as f64, Confidence::Likely).most,
        };
        let likely = if unseen == 0 { Span::ANY } else { likely.times(scale) };
        Some(
            Estimate { rows: total.rows * scale, low, high: total.high + unseen, likely, ..total }.within(0, self.rows),
        )
    }
}
