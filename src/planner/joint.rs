//! Estimates several patterns on one column together.
//!
//! The planner asks about one pattern at a time, and combines the answers as if they were
//! independent. So each pattern is given the selectivity that makes that combination come out at
//! the joint estimate, staying as near to its own as it can, for index scans are costed by it.

use super::Scan;
use super::answer::null_share;
use super::clause::{Atom, Tree};
use crate::pg::node::{Kind, Node};
use estimators::{Effort, Predicate};
use pgrx::pg_sys::{self, BoolExprType, NullTestType};
use std::collections::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Of a longer list, this many evenly spaced patterns stand for all.
const MAX_PATTERNS: usize = 48;
/// The effort that the patterns of a group share for their own estimates.
const SEPARATE_EFFORT: u32 = 50_000;
/// Keeps logarithms finite.
const TINY: f64 = 1e-12;

/// How the planner's question about a pattern is recognised.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Arguments(*mut pg_sys::List),
    /// For an element of an array the planner makes new arguments, so only their values tell.
    Element(u64),
}

impl Key {
    pub fn element(atom: &Atom) -> Self {
        let seed = u64::from(atom.operator.oid.to_u32()) << 32 | (atom.side.entry as u64) << 2 | atom.side.fold as u64;
        Self::Element(xxh3_64_with_seed(atom.bytes(), seed))
    }

    fn of(atom: &Atom) -> Self {
        if atom.arguments.is_null() { Self::element(atom) } else { Self::Arguments(atom.arguments) }
    }
}

pub type Assigned = HashMap<Key, f64>;

/// What the planner makes of `tree`, given each atom's selectivity.
fn independent(tree: &Tree, own: &impl Fn(&Atom) -> f64) -> f64 {
    match tree {
        Tree::Atom(atom) => own(atom),
        Tree::Not(inner) => 1.0 - independent(inner, own),
        Tree::And(parts) => parts.iter().map(|part| independent(part, own)).product(),
        Tree::Or(parts) => 1.0 - parts.iter().map(|part| 1.0 - independent(part, own)).product::<f64>(),
    }
}

/// Raises `factors` to the one power at which their product is `product`.
fn rescale(factors: &mut [f64], product: f64) {
    let log = |factor: f64| factor.clamp(TINY, 1.0 - TINY).ln();
    let power = product.clamp(TINY, 1.0).ln() / factors.iter().copied().map(log).sum::<f64>();
    factors.iter_mut().for_each(|factor| *factor = (log(*factor) * power).exp());
}

fn assign(tree: &Tree, target: f64, own: &impl Fn(&Atom) -> f64, assigned: &mut Assigned) {
    match tree {
        Tree::Atom(atom) => _ = assigned.entry(Key::of(atom)).or_insert(target.clamp(0.0, 1.0)),
        Tree::Not(inner) => assign(inner, 1.0 - target, own, assigned),
        Tree::And(parts) => {
            // The rarest part keeps its own selectivity, and the others become conditional on it.
            let mut parts: Vec<_> = parts.iter().map(|part| (independent(part, own), part)).collect();
            parts.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut shares: Vec<_> = parts.iter().map(|part| part.0).collect();
            shares[0] = if parts.len() == 1 { target } else { shares[0].max(target) };
            let rest = target / shares[0].max(TINY);
            rescale(&mut shares[1..], rest);
            parts.iter().zip(shares).for_each(|(part, share)| assign(part.1, share, own, assigned));
        }
        Tree::Or(parts) => {
            let mut misses: Vec<_> = parts.iter().map(|part| 1.0 - independent(part, own)).collect();
            rescale(&mut misses, 1.0 - target);
            parts.iter().zip(misses).for_each(|(part, miss)| assign(part, 1.0 - miss, own, assigned));
        }
    }
}

fn join(is_and: bool, parts: Vec<Tree>) -> Tree {
    if is_and { Tree::And(parts) } else { Tree::Or(parts) }
}

fn atom_count(tree: &Tree) -> usize {
    let mut atoms = Vec::new();
    tree.atoms(&mut atoms);
    atoms.len()
}

impl Scan<'_> {
    /// Finds the groups among conditions that are ANDed, or ORed, and assigns their selectivities.
    pub(super) fn analyze(&mut self, conditions: &[Node], is_and: bool) {
        // SAFETY: it raises an error if the stack is too deep.
        unsafe { pg_sys::check_stack_depth() };
        let mut groups: Vec<Vec<Tree>> = self.relation.entries.iter().map(|_| Vec::new()).collect();
        let mut null_tested = vec![false; groups.len()];
        for &condition in conditions {
            match (self.relation.understand(condition), condition.kind()) {
                (Some(tree), _) => groups[tree.entry()].push(tree),
                (None, Kind::Bool(kind, arguments)) => self.analyze(&arguments, kind != BoolExprType::OR_EXPR),
                (None, Kind::NullTest(test, argument)) if (test == NullTestType::IS_NOT_NULL) == is_and => {
                    self.relation.side(argument).into_iter().for_each(|side| null_tested[side.entry] = true);
                }
                _ => {}
            }
        }
        for (entry, group) in groups.into_iter().enumerate().filter(|(_, group)| !group.is_empty()) {
            // Beside `OR c IS NULL` or `AND c IS NOT NULL`, the planner counts the NULLs itself.
            let scale =
                if null_tested[entry] { 1.0 / (1.0 - null_share(self.relation.usable(entry))).max(TINY) } else { 1.0 };
            self.group(group, is_and, scale);
        }
    }

    fn group(&mut self, mut parts: Vec<Tree>, is_and: bool, scale: f64) {
        let atoms: usize = parts.iter().map(atom_count).sum();
        if atoms <= MAX_PATTERNS {
            if atoms > 1 || scale > 1.0 || matches!(parts[0], Tree::Not(_)) {
                self.together(&join(is_and, parts), scale);
            }
        } else if parts.len() < atoms {
            for part in parts {
                match part {
                    Tree::And(inner) => self.group(inner, true, 1.0),
                    Tree::Or(inner) => self.group(inner, false, 1.0),
                    Tree::Not(inner) => self.group(vec![*inner], true, 1.0),
                    Tree::Atom(_) => {}
                }
            }
        } else {
            let mut number = 0;
            let is_chosen = |_: &mut Tree| {
                number += 1;
                number * MAX_PATTERNS % atoms < MAX_PATTERNS
            };
            let chosen = join(is_and, parts.extract_if(.., is_chosen).collect());
            let Some(joint) = self.together(&chosen, scale) else { return };
            let root = |product: f64| product.max(TINY).powf(1.0 / MAX_PATTERNS as f64);
            let each = if is_and { root(joint) } else { 1.0 - root(1.0 - joint) };
            parts.iter().for_each(|part| assign(part, each, &|_| each, &mut self.memo.assigned));
        }
    }

    /// Returns the joint selectivity. Without one, each pattern is estimated when it is asked about.
    fn together(&mut self, tree: &Tree, scale: f64) -> Option<f64> {
        let share = SEPARATE_EFFORT / atom_count(tree) as u32;
        let mut own = Assigned::new();
        let predicate = self.predicate(tree, share, &mut own)?;
        let joint =
            (self.ask(tree.entry(), &predicate, true, Effort::default().left()).ok()?.selectivity * scale).min(1.0);
        assign(tree, joint, &|atom| own[&Key::of(atom)], &mut self.memo.assigned);
        Some(joint)
    }

    /// Also puts each atom's own selectivity in `own`.
    fn predicate(&mut self, tree: &Tree, effort: u32, own: &mut Assigned) -> Option<Predicate> {
        let mut each =
            |parts: &[Tree]| parts.iter().map(|part| self.predicate(part, effort, own)).collect::<Option<Vec<_>>>();
        Some(match tree {
            Tree::And(parts) => Predicate::And(each(parts)?),
            Tree::Or(parts) => Predicate::Or(each(parts)?),
            Tree::Not(inner) => Predicate::Not(Box::new(self.predicate(inner, effort, own)?)),
            Tree::Atom(atom) => {
                let predicate =
                    atom.predicate(self.relation.usable(atom.side.entry)).filter(|_| atom.operator.is_attached())?;
                let answer = self.ask(atom.side.entry, &predicate, false, effort).ok()?;
                // Where new rows may hold what the summary has not seen, it cannot speak for the group.
                if self.correction(atom, &answer, || 1.0).is_some() && !answer.is_seen() {
                    return None;
                }
                own.insert(Key::of(atom), answer.selectivity);
                predicate
            }
        })
    }
}
