//! Divides the selectivity of a condition among its patterns.
//!
//! The planner asks about one pattern at a time, and combines the answers as if they were
//! independent. So each pattern is given the selectivity that makes that combination come out at
//! the joint estimate. It stays as near to its own as it can, for index scans are costed by it.

use super::Condition;

/// Keeps logarithms finite.
const TINY: f64 = 1e-12;

/// One pattern by itself.
#[derive(Clone, Copy)]
pub struct Alone {
    pub selectivity: f64,
    /// Whether an index can search for it.
    pub is_indexed: bool,
}

impl Condition {
    /// What the planner makes of it, given the selectivity of the pattern at each place.
    pub fn as_if_independent(&self, of_match: &impl Fn(usize) -> f64) -> f64 {
        as_if_independent(self, of_match)
    }

    /// A selectivity for each pattern's place, such that the planner makes `joint` of the whole. `own` gives
    /// what each pattern is like alone.
    pub fn divide(&self, joint: f64, own: &impl Fn(usize) -> Alone) -> Vec<(usize, f64)> {
        let mut shares = Vec::new();
        assign(self, joint, own, &mut shares);
        shares
    }
}

fn as_if_independent(condition: &Condition, of_match: &impl Fn(usize) -> f64) -> f64 {
    let of_part = |part| as_if_independent(part, of_match);
    match condition {
        Condition::Match(place) => of_match(*place),
        Condition::Not(inner) => 1.0 - of_part(inner),
        Condition::And(parts) => parts.iter().map(of_part).product(),
        Condition::Or(parts) => 1.0 - parts.iter().map(|part| 1.0 - of_part(part)).product::<f64>(),
        Condition::IsNull(_) | Condition::Other(_) => 1.0,
    }
}

/// Raises `factors` to the one power at which their product is `product`.
fn rescale(factors: &mut [f64], product: f64) {
    let log = |factor: f64| factor.clamp(TINY, 1.0 - TINY).ln();
    let power = product.clamp(TINY, 1.0).ln() / factors.iter().copied().map(log).sum::<f64>();
    factors.iter_mut().for_each(|factor| *factor = (log(*factor) * power).exp());
}

fn is_indexed(condition: &Condition, own: &impl Fn(usize) -> Alone) -> bool {
    match condition {
        Condition::Match(place) => own(*place).is_indexed,
        Condition::And(parts) => parts.iter().any(|part| is_indexed(part, own)),
        Condition::Or(parts) => parts.iter().all(|part| is_indexed(part, own)),
        Condition::Not(_) | Condition::IsNull(_) | Condition::Other(_) => false,
    }
}

fn assign(condition: &Condition, joint: f64, own: &impl Fn(usize) -> Alone, out: &mut Vec<(usize, f64)>) {
    let alone = |part| as_if_independent(part, &|place| own(place).selectivity);
    match condition {
        Condition::Match(place) => out.push((*place, joint.clamp(0.0, 1.0))),
        Condition::Not(inner) => assign(inner, 1.0 - joint, own, out),
        Condition::And(parts) => {
            // The part that a scan would start from keeps its own selectivity, and the others become
            // conditional on it. It is the rarest that an index can search for, or else the rarest of all.
            let mut parts: Vec<_> = parts.iter().map(|part| (alone(part), part, is_indexed(part, own))).collect();
            parts.sort_by(|a, b| b.2.cmp(&a.2).then(a.0.total_cmp(&b.0)));
            let mut shares: Vec<_> = parts.iter().map(|part| part.0).collect();
            let Some((first, others)) = shares.split_first_mut() else { return };
            *first = if others.is_empty() { joint } else { first.max(joint) };
            rescale(others, joint / first.max(TINY));
            parts.iter().zip(shares).for_each(|(part, share)| assign(part.1, share, own, out));
        }
        Condition::Or(parts) => {
            // A row fails an OR if it fails every part, so it is the failing shares that multiply.
            let mut failing: Vec<_> = parts.iter().map(|part| 1.0 - alone(part)).collect();
            rescale(&mut failing, 1.0 - joint);
            parts.iter().zip(failing).for_each(|(part, share)| assign(part, 1.0 - share, own, out));
        }
        Condition::IsNull(_) | Condition::Other(_) => {}
    }
}
