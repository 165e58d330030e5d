//! Looks up one literal, byte by byte.

use super::Learnt;
use crate::crt::Features;
use crate::effort::{Effort, step_cost};
use crate::evidence::{Estimate, Source};

/// Lengths whose rarest substring is a feature for the regression tree.
const FEATURE_LENGTHS: [usize; 3] = [3, 6, 12];

pub enum ChainLookup {
    /// The literal's own bucket.
    Known(Estimate),
    /// The literal is light or too long: the Markov estimate, never above its rarest window, nor
    /// below one row, for what is searched for mostly exists.
    Chained(Estimate, Features),
}

impl Learnt<'_> {
    /// `literal` includes its boundaries.
    pub fn lookup(&self, literal: &[u8], effort: &mut Effort) -> ChainLookup {
        let room = literal.len().min(self.depth);
        let (mut old, mut new) = (Vec::with_capacity(room), Vec::with_capacity(room));
        let floor = f64::from(self.floor());
        let root = self.root();
        let (mut chain, mut rarest, mut longest) = (f64::from(root.count), root, 0);
        let mut rarest_of_length = [root.count; FEATURE_LENGTHS.len()];
        let mut light = 0u32;
        let mut read = 0;
        for &byte in literal {
            self.prefetch(&old, byte);
            self.grow(&old, byte, true, &mut new);
            read += 1;
            let (len, last) = (new.len(), new.last().copied());
            let before = |len: usize| len.checked_sub(1).map_or(root, |at| old[at]).count.max(1);
            // The chance of this byte, after the longest context in which it is heavy.
            let mut chance = last.map_or(1.0, |cell| f64::from(cell.count) / f64::from(before(len - 1)));
            if len <= old.len() && len < self.depth {
                if floor <= 1.0 {
                    return ChainLookup::Known(Estimate::new(1.0, 0, 1, Source::Learnt));
                }
                light += 1;
                chance = chance.min(floor / f64::from(before(len)));
            }
            chain *= chance.min(1.0);
            rarest = last.filter(|cell| cell.count <= rarest.count).unwrap_or(rarest);
            longest = longest.max(len);
            for (rarest, length) in rarest_of_length.iter_mut().zip(FEATURE_LENGTHS) {
                if read >= length {
                    *rarest = (*rarest).min(new.get(length - 1).map_or(0, |cell| cell.count));
                }
            }
            std::mem::swap(&mut old, &mut new);
            // A literal within the length limit is always read whole, to keep the guarantee.
            if !effort.spend(step_cost::LEARNT_LOOKUP * (len as u32 + 1)) && read >= self.depth {
                break;
            }
        }
        if old.len() == literal.len() {
            return ChainLookup::Known(self.estimate(old.last().copied().unwrap_or(root)));
        }
        let high = if light > 0 { self.floor().into() } else { self.estimate(rarest).high };
        let log = |count: u32| (count as f32 + 1.0).log2();
        let [short, medium, long] = rarest_of_length.map(log);
        let features = [
            chain.max(1e-12).log2() as f32,
            light as f32,
            read as f32,
            longest as f32 / read as f32,
            log(rarest.count),
            short,
            medium,
            long,
        ];
        ChainLookup::Chained(Estimate::new(chain.max(1.0), 0, high, Source::Markov), features)
    }
}
