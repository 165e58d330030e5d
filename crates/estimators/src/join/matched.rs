//! Works out the share of a table's rows that have any partner in another, for outer, semi and anti joins.
//!
//! A sample misses some keys altogether. How many is told by those that it has seen only once or twice, as in the
//! estimator of Chao and Lin (Biometrics 68, 2012) for species.

use super::rows::{FollowedRow, NO_KEY, Partners};
use super::tree::{Counts, JoinTree};
use crate::evidence::{Confidence, Span};

/// A share of a table's rows, and where the evidence puts it.
#[derive(Clone, Copy)]
pub struct Share {
    pub share: f64,
    pub likely: Span,
}

/// The rows that have a partner. Each key comes with its rows and its partners.
fn rows_matched(keys: impl Iterator<Item = (f64, Partners)>) -> (f64, Span) {
    let (mut seen, mut once, mut twice, mut most_unseen) = (0.0, 0.0, 0.0, 0.0);
    for (rows, partners) in keys.filter(|(_, partners)| partners.seen > 0.0) {
        let matched = rows.max(0.0) * partners.chance_of_any;
        seen += matched;
        if partners.seen < 1.5 {
            once += matched;
            most_unseen += matched * (partners.rows / partners.seen - 1.0).max(0.0);
        } else if partners.seen < 2.5 {
            twice += matched;
        }
    }
    let unseen = if most_unseen > 0.0 { once * once / (2.0 * twice + once * once / most_unseen) } else { 0.0 };
    (seen + unseen, Span { least: seen, most: seen + most_unseen })
}

impl JoinTree {
    /// The step from the root to a table, and that table's passing rows by their keys, if those are known.
    fn first_step(&self, table: usize, share: f64) -> Option<(usize, &Counts)> {
        let place = self.next_steps(0).find(|&place| self.steps[place].table == table)?;
        let step = &self.steps[place];
        let counted = if share >= 1.0 && step.are_guessed.is_empty() { step.counted.as_ref() } else { None };
        Some((place, step.passing.as_ref().or(counted)?))
    }

    /// The share of the root's rows that have a partner in a table, of whose rows this `share` pass.
    pub fn root_matched_in(&self, table: usize, share: f64) -> Option<Share> {
        let ((place, counts), flows) = (self.first_step(table, share)?, self.flows(0, 1)?);
        let keys = flows.shares.iter().zip(&self.steps[place].key_places).filter(|(_, key)| **key != NO_KEY);
        let (share, by_partners) = rows_matched(keys.map(|(&share, &key)| (share, counts.by_key[key as usize])));
        // Where no partner was seen, a coarse sample of them says little.
        let tried = flows.shares.len() as f64;
        let missed = if by_partners.most == 0.0 { (counts.resolution - 1.0) / tried } else { 0.0 };
        let widened = |share: f64| match flows.grain {
            0.0 => Span::only(share),
            grain => Span::of_share(share.min(1.0) / grain, grain.recip(), Confidence::Likely),
        };
        let likely =
            Span { least: widened(by_partners.least).least, most: widened(by_partners.most).most + 3.0 * missed };
        Some(Share { share: share + missed / 2.0, likely })
    }

    /// The share of a table's passing `rows` that have a partner in the root.
    pub fn matched_in_root(&self, table: usize, rows: f64, share: f64) -> Option<Share> {
        let place = self.next_steps(0).find(|&place| self.steps[place].table == table)?;
        let step = &self.steps[place];
        let (counts, factor) = step
            .passing
            .as_ref()
            .map(|counts| (counts, 1.0))
            .or(step.counted.as_ref().map(|counts| (counts, share)))?;
        let with_key = |(row, &key): (&FollowedRow, &u32)| FollowedRow { key, ..*row };
        let witnesses: Vec<_> = self.steps[0].followed.rows.iter().zip(&step.key_places).map(with_key).collect();
        let in_root = Partners::by_key(&witnesses, counts.by_key.len());
        let (matched, span) = rows_matched(counts.by_key.iter().map(|key| key.rows * factor).zip(in_root));

        let resolution = self.steps[0].followed.resolution * counts.resolution;
        let keys_seen = counts.by_key.iter().filter(|key| key.rows > 0.0).count() as f64;
        let by_count = Span::of_count(keys_seen, Confidence::Likely);
        let (matched, likely) = if resolution <= 1.0 && factor == 1.0 {
            (matched, span)
        } else if matched == 0.0 {
            (resolution / 2.0, by_count.times(resolution))
        } else {
            (
                matched,
                Span { least: span.least * by_count.least, most: span.most * by_count.most }.times(keys_seen.recip()),
            )
        };
        Some(Share { share: matched / rows, likely: likely.times(rows.recip()) })
    }
}
