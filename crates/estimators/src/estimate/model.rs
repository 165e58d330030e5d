//! Puts the counts of a predicate's stretches together: an interval that is certain, a first
//! estimate, and the stretches that every passing row must hold.

use super::{Estimate, Estimator, Source, Span};
use crate::Fold;
use crate::correlation::{USUAL, rare_rows};
use crate::pattern::{Item, Predicate};

/// An interval this narrow is not worth reading rows for.
const NARROW: f64 = 1.1;

/// Stretches, at least one of which each passing row holds.
#[derive(Clone)]
pub struct StretchCover<'a> {
    pub stretches: Vec<(&'a [Item], Fold)>,
    /// The sum of their estimated rows.
    pub rows: f64,
}

pub struct Evidence<'a> {
    pub estimate: Estimate,
    pub cover: Option<StretchCover<'a>>,
    /// Whether reading rows would add nothing, however wide the interval.
    pub is_final: bool,
}

impl<'a> Evidence<'a> {
    pub fn is_settled(&self) -> bool {
        self.is_final || self.estimate.high <= 1 || self.estimate.high as f64 <= self.estimate.low as f64 * NARROW
    }

    /// For a condition that is stricter than the one this is about.
    pub fn loosened(self) -> Self {
        Self { estimate: self.estimate.loosened(), is_final: false, ..self }
    }
}

impl<'a> Estimator<'a> {
    pub(super) fn model(&mut self, predicate: &'a Predicate) -> Option<Evidence<'a>> {
        let mut each = |parts: &'a [Predicate]| self.shared(parts, Self::model);
        Some(match predicate {
            Predicate::And(parts) => each(parts).map(|parts| self.all_of(parts))?,
            Predicate::Or(parts) => each(parts).map(|parts| self.any_of(parts))?,
            Predicate::Not(inner) => {
                let inner = self.model(inner)?;
                Evidence { estimate: inner.estimate.complement(self.rows), cover: None, ..inner }
            }
            Predicate::Match(pattern, fold) => {
                let branches = self.shared(&pattern.branches, |estimator, branch| estimator.branch(branch, *fold))?;
                let mut evidence = self.any_of(branches);
                if self.alphabet.is_approximate(*fold) {
                    (evidence.estimate.low, evidence.estimate.high) = (0, self.rows);
                }
                if pattern.is_loose() { evidence.loosened() } else { evidence }
            }
        })
    }

    /// Works on each part with a fair share of the effort that is left.
    pub(super) fn shared<P>(
        &mut self,
        parts: &'a [P],
        work: impl Fn(&mut Self, &'a P) -> Option<Evidence<'a>>,
    ) -> Option<Vec<Evidence<'a>>> {
        let each = |(done, part)| {
            let held_back = self.effort.left() - self.effort.left() / (parts.len() - done) as u32;
            self.effort.spend(held_back);
            let evidence = work(self, part);
            self.effort.grant(held_back);
            evidence
        };
        parts.iter().enumerate().map(each).collect()
    }

    fn branch(&mut self, items: &'a [Item], fold: Fold) -> Option<Evidence<'a>> {
        let stretches = items.split(|item| item.repeats).filter(|stretch| !stretch.is_empty());
        let parts = stretches.map(|stretch| self.stretch(stretch, fold)).collect::<Option<_>>()?;
        let evidence = self.all_of(parts);
        Some(if items.iter().any(|item| item.repeats) { evidence.loosened() } else { evidence })
    }

    pub(super) fn all_of(&self, mut parts: Vec<Evidence<'a>>) -> Evidence<'a> {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        parts.sort_by(|a, b| a.estimate.rows.total_cmp(&b.estimate.rows));
        let is_rare = parts.first().is_some_and(|first| first.estimate.rows <= rare_rows(self.rows));
        let correlation = if is_rare { self.summary.header.correlation.unwrap_or(USUAL) } else { USUAL };
        let mut all = Estimate::exactly(self.rows, Source::Combined);
        for (number, Evidence { estimate: part, .. }) in parts.iter().enumerate() {
            let share = part.rows / self.rows as f64;
            all.rows *= if number == 0 { share } else { correlation.kept(share) };
            all.low = all.low.saturating_add(part.low).saturating_sub(self.rows);
            all.high = all.high.min(part.high);
            all.likely = Span {
                least: all.likely.least + part.likely.least - self.rows as f64,
                most: all.likely.most.min(part.likely.most),
            };
        }
        let cover = parts.into_iter().filter_map(|part| part.cover).min_by(|a, b| a.rows.total_cmp(&b.rows));
        Evidence { estimate: all.clamped(), cover, is_final: false }
    }

    fn any_of(&self, mut parts: Vec<Evidence<'a>>) -> Evidence<'a> {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let mut any = Estimate::exactly(0, Source::Combined);
        let mut cover = Some(StretchCover { stretches: Vec::new(), rows: 0.0 });
        for part in parts {
            any.rows += part.estimate.rows * (1.0 - any.rows / self.rows as f64);
            any.low = any.low.max(part.estimate.low);
            any.high = any.high.saturating_add(part.estimate.high).min(self.rows);
            let likely = part.estimate.likely;
            any.likely = Span { least: any.likely.least.max(likely.least), most: any.likely.most + likely.most };
            cover = cover.zip(part.cover).map(|(mut all, more)| {
                all.stretches.extend(more.stretches);
                StretchCover { rows: all.rows + more.rows, ..all }
            });
        }
        Evidence { estimate: any.clamped(), cover, is_final: false }
    }
}
