//! Works out how many partners in one more table each row of a join has: its *fan-out*.
//!
//! The rows of a join are never listed. The *flow* of a followed row is the number of the join's rows that it is in, and
//! the fan-out is the mean of its partners, weighted by that.

use super::belief::{Belief, KeySighting, STOCK_DOUBT};
use super::rows::{Drawn, NO_KEY, Partners};
use super::tree::{Counts, JoinTree, Step};

/// Some of a tree's steps: a bit for the place of each. With any step they have the one that it is reached from.
pub type Steps = u8;

/// The variance of the logarithm of a guess at the partners of keys that ANALYZE has not listed.
const GUESS_DOUBT: f64 = STOCK_DOUBT / 4.0;

/// The rows of a join, by the followed rows of one of its steps.
pub struct Flows {
    /// The share of the join that each is in.
    pub shares: Vec<f64>,
    /// The variance of each share, over its square.
    uncertainties: Vec<f64>,
    /// About the share that one more sampled row might have had: of this step, or of any on the way to it.
    pub grain: f64,
    earlier_grain: f64,
}

fn value_of(values: &[f64], key: u32) -> f64 {
    values.get(key as usize).copied().unwrap_or(0.0)
}

impl JoinTree {
    fn next_among(&self, from: usize, steps: Steps) -> impl Iterator<Item = usize> {
        self.next_steps(from).filter(move |next| steps & 1 << next != 0)
    }

    /// What each of a step's rows stands for, with its partners in the later ones. Multiplies `coarseness` by the
    /// resolution of each later sample.
    fn weights(&self, step: usize, steps: Steps, coarseness: &mut f64) -> Vec<f64> {
        let mut weights: Vec<_> = self.steps[step].followed.rows.iter().map(|row| row.weight()).collect();
        for next in self.next_among(step, steps) {
            let partners = self.partners(next, steps, coarseness);
            let keys = &self.steps[next].key_places;
            weights.iter_mut().zip(keys).for_each(|(weight, &key)| *weight *= value_of(&partners, key));
        }
        weights
    }

    /// For each key that a step was reached by, the rows of the join of that step and the later ones. A factor that
    /// is the same for all keys is left out.
    fn partners(&self, step: usize, steps: Steps, coarseness: &mut f64) -> Vec<f64> {
        let own = &self.steps[step];
        let Some(counts) = own.passing.as_ref().or(own.counted.as_ref()) else { return Vec::new() };
        if self.next_among(step, steps).next().is_none() {
            *coarseness *= counts.resolution;
            return counts.by_key.iter().map(|partners| partners.rows.max(0.0)).collect();
        }
        *coarseness *= own.followed.resolution.max(1.0);
        let mut partners = vec![0.0; counts.by_key.len()];
        let weights = self.weights(step, steps, coarseness);
        own.followed.rows.iter().zip(weights).for_each(|(row, weight)| partners[row.key as usize] += weight);
        partners
    }

    /// The flows of a step's rows without the branch of a later step, `way`; and the grain of the earlier steps.
    fn flows_without(&self, step: usize, steps: Steps, way: Steps, coarseness: &mut f64) -> (Vec<f64>, f64) {
        let (own, mut grain) = (&self.steps[step], 0.0);
        let mut flows = self.weights(step, steps & !way, coarseness);
        if step > 0 {
            let (earlier, earlier_grain) = self.flows_without(own.from, steps, 1 << step, coarseness);
            let mut by_key = vec![0.0; own.counted.as_ref().map_or(0, |counts| counts.by_key.len())];
            let with_keys = || earlier.iter().zip(&own.key_places).filter(|(_, key)| **key != NO_KEY);
            with_keys().for_each(|(flow, &key)| by_key[key as usize] += flow);
            let mut here = vec![0.0; by_key.len()];
            for (flow, row) in flows.iter_mut().zip(&own.followed.rows) {
                here[row.key as usize] += *flow;
                *flow *= by_key[row.key as usize];
            }
            let through = earlier.iter().zip(&own.key_places).map(|(flow, &key)| flow * value_of(&here, key));
            grain = grain_of(through, &self.steps[own.from].followed, 1.0).max(earlier_grain);
        }
        (flows, grain)
    }

    /// The flows of a step's rows in the join of some steps; `None` if none has any.
    pub fn flows(&self, step: usize, steps: Steps) -> Option<Flows> {
        let mut coarseness = 1.0;
        let (mut shares, earlier_grain) = self.flows_without(step, steps, 0, &mut coarseness);
        let all = Some(shares.iter().sum::<f64>()).filter(|all| *all > 0.0 && all.is_finite())?;
        shares.iter_mut().for_each(|share| *share /= all);
        let followed = &self.steps[step].followed;
        let uncertainties: Vec<_> =
            followed.rows.iter().map(|row| 1.0 - (row.stands_for * coarseness).recip()).collect();
        let grain = grain_of(shares.iter().copied(), followed, coarseness).max(earlier_grain);
        Some(Flows { shares, uncertainties, grain, earlier_grain })
    }

    /// The fan-out into a step from the join of some others. `stock` is stock's, before the table's conditions, which
    /// this `share` of its rows pass.
    pub fn fan_out(&self, step: usize, steps: Steps, stock: f64, share: f64) -> Belief {
        let (own, mut counted) = (&self.steps[step], Belief::of_stock(stock));
        let flows = own.counted.as_ref().and_then(|_| self.flows(own.from, steps));
        if let Some((counts, flows)) = own.counted.as_ref().zip(flows.as_ref()) {
            counted = counted.after(own.sighting(flows, counts, &own.are_guessed, stock));
        }
        let is_filtered = own.passing.is_some() || share < 1.0;
        let mut passing = counted.times(if is_filtered { Belief::of_stock(share) } else { Belief::ONE });
        if let Some((counts, flows)) = own.passing.as_ref().zip(flows.as_ref()) {
            passing = passing.after(own.sighting(flows, counts, &[], counted.value));
        }
        passing
    }
}

/// The share that one more of some sampled rows might have had, if they have these flows.
fn grain_of(flows: impl Iterator<Item = f64>, drawn: &Drawn, coarseness: f64) -> f64 {
    let (mut all, mut squares, mut table_rows) = (0.0, 0.0, 0.0);
    for (flow, row) in flows.zip(&drawn.rows).filter(|flow_and_row| flow_and_row.0 > 0.0) {
        let uncertainty = (1.0 - (row.stands_for * coarseness).recip()).max(0.0);
        (all, squares, table_rows) = (all + flow, squares + flow * flow * uncertainty, table_rows + row.stands_for);
    }
    // The rows that are left may all stand for themselves alone, as those of heavy keys do, and yet not be all.
    let missed = (drawn.resolution - 1.0).max(0.0);
    if all > 0.0 { (squares / (all * all)).max(missed / (missed + table_rows)) } else { 0.0 }
}

impl Step {
    /// The mean of `counts` over the rows that lead here. One that was missed might have had the mean of those that have
    /// any partners, up to the `most`, and at least one. Where a few keys hold most rows, the draw may have missed them
    /// all, and the true mean may then be the `most`.
    fn sighting(&self, flows: &Flows, counts: &Counts, are_guessed: &[bool], most: f64) -> KeySighting {
        let rows_of = |key: u32| counts.by_key.get(key as usize).map_or(0.0, |partners| partners.rows);
        let mut by_key = vec![0.0; counts.by_key.len()];
        for (share, &key) in flows.shares.iter().zip(&self.key_places).filter(|(_, key)| **key != NO_KEY) {
            by_key[key as usize] += share;
        }
        let sum = |term: &dyn Fn(f64, &Partners) -> f64| -> f64 {
            by_key.iter().zip(&counts.by_key).map(|(&share, partners)| term(share, partners)).sum()
        };
        let value = sum(&|share, partners| share * partners.rows);
        let (mut among_rows, mut spread) = (0.0, 0.0);
        for ((share, uncertainty), &key) in flows.shares.iter().zip(&flows.uncertainties).zip(&self.key_places) {
            let square = share * (rows_of(key) - value).powi(2);
            among_rows += square * share * uncertainty.max(0.0);
            spread += square;
        }
        let guessed = by_key.iter().zip(&counts.by_key).zip(are_guessed).filter(|(_, is_guessed)| **is_guessed);
        let guessed: f64 = guessed.map(|((share, partners), _)| share * partners.rows).sum();
        // A few rows that agree may do so by chance.
        let of_few = (value * flows.grain).powi(2);
        let of_counts = sum(&|share, partners| share * share * partners.variance) + GUESS_DOUBT * guessed * guessed;
        let of_any = value / sum(&|share, partners| if partners.rows > 0.0 { share } else { 0.0 });
        let of_usual_key = if value > 0.0 { of_any.min(most) } else { most }.max(1.0) * flows.grain;
        // If the heavy keys hold all rows, a draw meets so many of them on average.
        let heavy_keys_met = most / (counts.rows_of_a_heavy_key * flows.grain).max(f64::MIN_POSITIVE);
        let of_heavy_keys = most * (-heavy_keys_met).exp();
        KeySighting {
            value,
            variance: among_rows.max(spread * flows.earlier_grain) + of_few + of_counts,
            unit: of_usual_key.max(of_heavy_keys) + (counts.resolution - 1.0) * sum(&|share, _| share * share),
        }
    }
}
