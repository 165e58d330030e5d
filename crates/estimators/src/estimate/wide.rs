//! Counts a stretch that has wildcards or large classes in it.
//!
//! With one or two, as in `ab_d`, a search can follow every string that fits. With more it is a
//! *shape*, such as `[0-9]{6}`, and the strings are too many. We then search only for its rarest
//! *window* that the effort allows, and leave the rest to the rows that are read.

use super::model::{Evidence, StretchCover};
use super::{Estimate, Estimator, Source};
use crate::Fold;
use crate::pattern::Item;
use crate::pattern::slots::{self, Slot, Spellings};
use crate::sscard::exact::Exact;
use std::ops::Range;

/// The effort of following one string a step further, and of counting its rows at the end.
const STRING_EFFORT: f64 = 400.0;
/// The effort that is spent on finding out how common the characters of one set are.
const SET_EFFORT: u32 = 60_000;
/// Longer windows are not considered, which keeps the choice linear in the length of the stretch.
const MAX_WINDOW: usize = 64;

/// What an index holds of one set.
#[derive(Clone, Copy)]
struct Breadth {
    /// The distinct characters.
    chars: f64,
    /// Their share of the text.
    share: f64,
}

/// The window that is expected to occur least, among those that take at most `strings` to search for
/// in a text of `length` bytes. A set whose breadth is not known is in no window.
fn rarest_window(breadths: &[Option<Breadth>], length: f64, strings: f64) -> Option<Range<usize>> {
    let mut best: Option<(f64, Range<usize>)> = None;
    for end in 1..=breadths.len() {
        // An index is searched from right to left.
        let (mut occurrences, mut following, mut followed) = (length, 1.0, 0.0);
        for start in (0..end).rev().take(MAX_WINDOW) {
            let Some(breadth) = breadths[start] else { break };
            occurrences *= breadth.share;
            following = occurrences.min(following * breadth.chars).max(1.0);
            followed += following;
            if followed > strings {
                break;
            } else if best.as_ref().is_none_or(|best| occurrences <= best.0) {
                best = Some((occurrences, start..end));
            }
        }
    }
    best.map(|best| best.1)
}

impl<'a> Estimator<'a> {
    /// What the literals between the wide sets show; or `None` if nothing here can judge the stretch.
    fn by_literals(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        let pieces = items.split(|item| !slots::is_narrow(item)).filter(|piece| !piece.is_empty());
        let pieces = pieces.map(|piece| self.stretch(piece, fold)).collect::<Option<Vec<_>>>()?;
        let has_literal = pieces.iter().any(|piece| piece.cover.is_some());
        let has_rows = self.summary.exact.is_some() || self.summary.sample.is_some();
        (has_literal || has_rows).then(|| self.all_of(pieces).loosened())
    }

    /// A stretch with one or two wide sets, which no exact index has counted.
    pub(super) fn wide(
        &mut self,
        items: &'a [Item],
        fold: Fold,
        spellings: Option<&Spellings>,
    ) -> Option<Evidence<'a>> {
        let mut evidence = self.by_literals(items, fold)?;
        if evidence.is_settled() {
            return Some(evidence);
        }
        let by_learnt = self.by_heavy_strings(items, fold, evidence.estimate);
        evidence.estimate = by_learnt.unwrap_or(evidence.estimate);
        // LEARNT misses the light strings, however many they are. Only the sample can vouch for it.
        if let Some(sampled) = self.count_in(self.summary.sample.as_ref(), items, spellings) {
            evidence.estimate = self.blend(Some(evidence.estimate), sampled);
            evidence.is_final = by_learnt.is_some();
            if evidence.cover.is_none() || sampled.rows >= 1.0 {
                evidence.cover = Some(StretchCover { stretches: vec![(items, fold)], rows: evidence.estimate.rows });
            }
        }
        Some(evidence)
    }

    /// Refines `known` by the strings that LEARNT has and that fit the stretch.
    fn by_heavy_strings(&mut self, items: &'a [Item], fold: Fold, known: Estimate) -> Option<Estimate> {
        let learnt = self.summary.learnt_for(fold)?;
        let slots: Vec<_> = items.iter().map(|item| Slot::plain(&item.set, self.alphabet)).collect();
        let heavy = self.effort.lend(self.effort.left() / 3 * 2, |effort| learnt.expand(&slots, effort));
        let light = known.rows.min(f64::from(learnt.floor())).max(1.0);
        let rows = if heavy.rows > 0.0 { heavy.rows + light / 2.0 } else { light };
        heavy.complete.then(|| Estimate { rows, source: Source::Learnt, ..known }.within(heavy.low, self.rows))
    }

    pub(super) fn shape(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        let by_literals = self.by_literals(items, fold)?;
        let by_window = (!by_literals.is_settled()).then(|| self.by_window(items, fold)).flatten();
        let Some(mut by_window) = by_window else { return Some(by_literals) };
        by_window.estimate = by_window.estimate.within(0, by_literals.estimate.high);
        let covers = [by_window.cover.take(), by_literals.cover].into_iter().flatten();
        Some(Evidence { cover: covers.min_by(|a, b| a.rows.total_cmp(&b.rows)), ..by_window })
    }

    fn by_window(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        // Where there are both, the sample is the one that is quick to search.
        let index = self.summary.sample.as_ref().or(self.summary.exact.as_ref())?;
        let breadths = self.breadths(index, items, fold);
        // The window is searched for twice, and half the effort is left for reading its rows.
        let strings = f64::from(self.effort.left()) / 4.0 / STRING_EFFORT / index.slowness();
        let window = &items[rarest_window(&breadths, index.text_bytes().into(), strings)?];
        let mut estimate = self.count_in(Some(index), window, self.spell(window, fold).as_ref())?;
        if self.summary.sample.is_some() {
            estimate = self.blend(None, estimate);
        }
        let cover = Some(StretchCover { stretches: vec![(window, fold)], rows: estimate.rows });
        let evidence = Evidence { estimate, cover, is_final: false };
        Some(if window.len() < items.len() { evidence.loosened() } else { evidence })
    }

    fn breadths(&mut self, index: &Exact, items: &'a [Item], fold: Fold) -> Vec<Option<Breadth>> {
        let mut breadths = Vec::with_capacity(items.len());
        let mut allowance = self.effort.left() / 8;
        for (place, item) in items.iter().enumerate() {
            let earlier = items[..place].iter().rposition(|earlier| earlier == item).map(|at| breadths[at]);
            breadths.push(earlier.unwrap_or_else(|| {
                let slot = [Slot::unfolded(&item.set, fold, self.alphabet)];
                let before = self.effort.left();
                let ranges = self.effort.lend(allowance.min(SET_EFFORT), |effort| index.search(&slot, effort));
                allowance -= before - self.effort.left();
                let occurrences: usize = ranges.iter().flatten().map(ExactSizeIterator::len).sum();
                Some(Breadth { chars: ranges?.len() as f64, share: occurrences as f64 / f64::from(index.text_bytes()) })
            }));
        }
        breadths
    }
}
