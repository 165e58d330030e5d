//! Estimates several patterns on one column together.
//!
//! The planner asks about one pattern at a time, and combines the answers as if they were
//! independent. So each pattern is given the selectivity that makes that combination come out at
//! the joint estimate, staying as near to its own as it can, for index scans are costed by it.

use super::answer::null_share;
use crate::planner::recognise::{Condition, Match};
use crate::planner::scan::Scan;
use estimators::{Effort, Predicate};
use std::collections::HashMap;

/// Of a longer list, this many evenly spaced patterns stand for all.
const MAX_PATTERNS: usize = 48;
/// The effort that the patterns of a group share for their own estimates.
const SEPARATE_EFFORT: u32 = 50_000;
/// Keeps logarithms finite.
const TINY: f64 = 1e-12;

/// What the planner makes of `group`, given each match's selectivity.
fn independent(group: &Condition, own: &impl Fn(usize) -> f64) -> f64 {
    match group {
        Condition::Match(place) => own(*place),
        Condition::Not(inner) => 1.0 - independent(inner, own),
        Condition::And(parts) => parts.iter().map(|part| independent(part, own)).product(),
        Condition::Or(parts) => 1.0 - parts.iter().map(|part| 1.0 - independent(part, own)).product::<f64>(),
        Condition::IsNull(_) | Condition::Other(_) => 1.0,
    }
}

/// Raises `factors` to the one power at which their product is `product`.
fn rescale(factors: &mut [f64], product: f64) {
    let log = |factor: f64| factor.clamp(TINY, 1.0 - TINY).ln();
    let power = product.clamp(TINY, 1.0).ln() / factors.iter().copied().map(log).sum::<f64>();
    factors.iter_mut().for_each(|factor| *factor = (log(*factor) * power).exp());
}

fn assign(group: &Condition, target: f64, own: &impl Fn(usize) -> f64, matches: &mut [Match]) {
    match group {
        Condition::Match(place) => _ = matches[*place].assigned.get_or_insert(target.clamp(0.0, 1.0)),
        Condition::Not(inner) => assign(inner, 1.0 - target, own, matches),
        Condition::And(parts) => {
            // The rarest part keeps its own selectivity, and the others become conditional on it.
            let mut parts: Vec<_> = parts.iter().map(|part| (independent(part, own), part)).collect();
            parts.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut shares: Vec<_> = parts.iter().map(|part| part.0).collect();
            shares[0] = if parts.len() == 1 { target } else { shares[0].max(target) };
            let rest = target / shares[0].max(TINY);
            rescale(&mut shares[1..], rest);
            parts.iter().zip(shares).for_each(|(part, share)| assign(part.1, share, own, matches));
        }
        Condition::Or(parts) => {
            let mut misses: Vec<_> = parts.iter().map(|part| 1.0 - independent(part, own)).collect();
            rescale(&mut misses, 1.0 - target);
            parts.iter().zip(misses).for_each(|(part, miss)| assign(part, 1.0 - miss, own, matches));
        }
        Condition::IsNull(_) | Condition::Other(_) => {}
    }
}

fn join(is_and: bool, parts: Vec<Condition>) -> Condition {
    if is_and { Condition::And(parts) } else { Condition::Or(parts) }
}

impl Scan {
    /// Finds the groups among the filters from `first` on, and assigns their selectivities.
    pub fn estimate_groups(&mut self, first: usize) {
        if !matches!(&self.filters[first..], [only] if matches!(only.condition, Condition::Match(_))) {
            let conditions: Vec<_> = self.filters[first..].iter().map(|filter| filter.condition.clone()).collect();
            self.analyze(conditions, true);
        }
    }

    /// The entry that `condition` is about, if it is made of nothing but known patterns on one.
    fn sole_entry(&self, condition: &Condition) -> Option<usize> {
        match condition {
            Condition::Match(place) => self.matches[*place].text.bytes().map(|_| self.matches[*place].side.entry),
            Condition::Not(inner) => self.sole_entry(inner),
            Condition::And(parts) | Condition::Or(parts) => {
                let entry = self.sole_entry(parts.first()?)?;
                parts[1..].iter().all(|part| self.sole_entry(part) == Some(entry)).then_some(entry)
            }
            Condition::IsNull(_) | Condition::Other(_) => None,
        }
    }

    /// The same for conditions that are ANDed, or ORed.
    fn analyze(&mut self, conditions: Vec<Condition>, is_and: bool) {
        let mut groups = vec![Vec::new(); self.entries.len()];
        let mut null_tested = vec![false; groups.len()];
        for condition in conditions {
            match (self.sole_entry(&condition), condition) {
                (Some(entry), condition) => groups[entry].push(condition),
                (None, Condition::And(parts)) => self.analyze(parts, true),
                (None, Condition::Or(parts)) => self.analyze(parts, false),
                (None, Condition::IsNull(entry)) => null_tested[entry] |= !is_and,
                (None, Condition::Not(inner)) => match *inner {
                    Condition::IsNull(entry) => null_tested[entry] |= is_and,
                    inner => self.analyze(vec![inner], true),
                },
                (None, Condition::Match(_) | Condition::Other(_)) => {}
            }
        }
        for (entry, group) in groups.into_iter().enumerate().filter(|(_, group)| !group.is_empty()) {
            // Beside `OR c IS NULL` or `AND c IS NOT NULL`, the planner counts the NULLs itself.
            let scale = if null_tested[entry] { 1.0 / (1.0 - null_share(self.usable(entry))).max(TINY) } else { 1.0 };
            self.group(entry, group, is_and, scale);
        }
    }

    fn group(&mut self, entry: usize, mut parts: Vec<Condition>, is_and: bool, scale: f64) {
        let patterns: usize = parts.iter().map(|part| part.matches().len()).sum();
        if patterns <= MAX_PATTERNS {
            if patterns > 1 || scale > 1.0 || matches!(parts[0], Condition::Not(_)) {
                self.together(entry, &join(is_and, parts), scale);
            }
        } else if parts.len() < patterns {
            for part in parts {
                match part {
                    Condition::And(inner) => self.group(entry, inner, true, 1.0),
                    Condition::Or(inner) => self.group(entry, inner, false, 1.0),
                    Condition::Not(inner) => self.group(entry, vec![*inner], true, 1.0),
                    _ => {}
                }
            }
        } else {
            let mut number = 0;
            let is_chosen = |_: &mut Condition| {
                number += 1;
                number * MAX_PATTERNS % patterns < MAX_PATTERNS
            };
            let chosen = join(is_and, parts.extract_if(.., is_chosen).collect());
            let Some(joint) = self.together(entry, &chosen, scale) else { return };
            let root = |product: f64| product.max(TINY).powf(1.0 / MAX_PATTERNS as f64);
            let each = if is_and { root(joint) } else { 1.0 - root(1.0 - joint) };
            parts.iter().for_each(|part| assign(part, each, &|_| each, &mut self.matches));
        }
    }

    /// Returns the joint selectivity. Without one, each pattern is estimated when it is asked about.
    fn together(&mut self, entry: usize, group: &Condition, scale: f64) -> Option<f64> {
        let share = SEPARATE_EFFORT / group.matches().len() as u32;
        let mut own = HashMap::new();
        let predicate = self.predicate(group, share, &mut own)?;
        let joint = (self.ask(entry, &predicate, true, Effort::default().left()).ok()?.selectivity * scale).min(1.0);
        assign(group, joint, &|place| own[&place], &mut self.matches);
        Some(joint)
    }

    /// Also puts each match's own selectivity in `own`.
    fn predicate(&mut self, group: &Condition, effort: u32, own: &mut HashMap<usize, f64>) -> Option<Predicate> {
        let mut each = |parts: &[Condition]| -> Option<Vec<_>> {
            parts.iter().map(|part| self.predicate(part, effort, own)).collect()
        };
        Some(match group {
            Condition::And(parts) => Predicate::And(each(parts)?),
            Condition::Or(parts) => Predicate::Or(each(parts)?),
            Condition::Not(inner) => Predicate::Not(Box::new(self.predicate(inner, effort, own)?)),
            &Condition::Match(place) => {
                let entry = self.matches[place].side.entry;
                let predicate = self.matches[place].predicate(self.usable(entry))?;
                let answer = self.ask(entry, &predicate, false, effort).ok()?;
                // Where new rows may hold what the summary has not seen, it cannot speak for the group.
                if self.correction(place, &answer, || 1.0).is_some() && !answer.is_seen() {
                    return None;
                }
                own.insert(place, answer.selectivity);
                predicate
            }
            Condition::IsNull(_) | Condition::Other(_) => return None,
        })
    }
}
