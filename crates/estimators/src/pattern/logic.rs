//! Takes out of a predicate whatever logic decides, whichever values the column holds.
//!
//! In `a AND b`, `b` matters only where `a` is true, and in `a OR b` only where it is false. So each
//! pattern of an AND or an OR is a *fact* for its neighbours. A fact decides the same pattern, one
//! that it implies (`abc%` implies `%bc%`), and one that it excludes (`a%` excludes `b%`).

use super::{Item, Pattern, Predicate, Set};
use crate::Fold;
use std::collections::HashMap;

/// Of a longer list, the further patterns decide only their equals. That keeps the work linear.
const MAX_COMPARED: usize = 8;

type Fact<'a> = (&'a Pattern, Fold);

/// What is known of a value at one place in a predicate.
#[derive(Default)]
struct Facts<'a> {
    outer: Option<&'a Facts<'a>>,
    first: Vec<(Fact<'a>, bool)>,
    further: HashMap<Fact<'a>, bool>,
}

impl<'a> Facts<'a> {
    fn add(&mut self, test: Fact<'a>, passes: bool) {
        if self.first.len() < MAX_COMPARED {
            self.first.push((test, passes));
        } else {
            self.further.insert(test, passes);
        }
    }

    /// Whether the value passes `test`, if that follows.
    fn decide(&self, test: Fact<'a>) -> Option<bool> {
        let by_fact = |&((known, fold), passes): &(Fact, bool)| match passes {
            _ if fold != test.1 => None,
            true if known.implies(test.0) => Some(true),
            true => known.excludes(test.0).then_some(false),
            false => test.0.implies(known).then_some(false),
        };
        (self.first.iter().find_map(by_fact))
            .or_else(|| self.further.get(&test).copied())
            .or_else(|| self.outer?.decide(test))
    }
}

impl Pattern {
    /// Whether `other` is sure to match every value that this matches.
    fn implies(&self, other: &Self) -> bool {
        let holds =
            |branch: &[Item], wanted: &[Item]| wanted.is_empty() || branch.windows(wanted.len()).any(|w| w == wanted);
        let is_covered = |branch: &Vec<Item>| other.branches.iter().any(|wanted| holds(branch, wanted));
        self == other || (!other.is_loose() && self.branches.iter().all(is_covered))
    }

    /// Whether no value can match both, since they start or end differently.
    fn excludes(&self, other: &Self) -> bool {
        fn differ<'a>(pairs: impl Iterator<Item = (&'a Item, &'a Item)>) -> bool {
            let mut fixed = pairs.take_while(|(a, b)| !a.repeats && !b.repeats);
            fixed.next().is_some_and(|(a, b)| *a == Item::EDGE && *b == Item::EDGE)
                && fixed.any(|(a, b)| matches!((&a.set, &b.set), (Set::Char(a), Set::Char(b)) if a != b))
        }
        let clash = |a: &[Item], b: &[Item]| differ(a.iter().zip(b)) || differ(a.iter().rev().zip(b.iter().rev()));
        self.branches.iter().all(|ours| other.branches.iter().all(|theirs| clash(ours, theirs)))
    }
}

impl Predicate {
    /// A predicate that the same values pass, with NOT on patterns alone and no part that logic decides.
    pub fn simplified(self) -> Self {
        self.flattened(true).given(&Facts::default())
    }

    /// For a simplified predicate: whether every value passes or none does, if that is so.
    pub fn constant(&self) -> Option<bool> {
        match self {
            Self::And(parts) if parts.is_empty() => Some(true),
            Self::Or(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    /// The AND or the OR of `parts`, which takes in the parts of those that are of the same kind.
    fn joined(is_and: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let join = if is_and { Self::And } else { Self::Or };
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::And(inner) if is_and => flat.extend(inner),
                Self::Or(inner) if !is_and => flat.extend(inner),
                decisive if decisive.constant().is_some() => return decisive,
                other => flat.push(other),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { join(flat) }
    }

    /// This predicate, or its negation unless `wanted`, with NOT on patterns alone.
    fn flattened(self, wanted: bool) -> Self {
        let each = |parts: Vec<Self>| parts.into_iter().map(move |part| part.flattened(wanted));
        match self {
            Self::Not(inner) => inner.flattened(!wanted),
            Self::And(parts) => Self::joined(wanted, each(parts)),
            Self::Or(parts) => Self::joined(!wanted, each(parts)),
            Self::Match(pattern, _) if pattern.branches.is_empty() => Self::joined(!wanted, []),
            Self::Match(pattern, _) if !pattern.is_loose() && pattern.branches.iter().any(Vec::is_empty) => {
                Self::joined(wanted, [])
            }
            test if wanted => test,
            test => Self::Not(Box::new(test)),
        }
    }

    /// For a pattern or a negated one: the test, and whether a value must pass it.
    pub(crate) fn as_test(&self) -> Option<(Fact<'_>, bool)> {
        match self {
            Self::Match(pattern, fold) => Some(((pattern, *fold), true)),
            Self::Not(inner) => inner.as_test().map(|(test, wanted)| (test, !wanted)),
            Self::And(_) | Self::Or(_) => None,
        }
    }

    /// A flattened predicate without the parts that `outer`, or their neighbours, decide.
    fn given(self, outer: &Facts) -> Self {
        let (is_and, parts) = match self {
            Self::And(parts) => (true, parts),
            Self::Or(parts) => (false, parts),
            test => return test,
        };
        let (tests, groups): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| part.as_test().is_some());
        let mut facts = Facts { outer: Some(outer), ..Facts::default() };
        let mut is_needed = Vec::new();
        for (test, wanted) in tests.iter().filter_map(Self::as_test) {
            let holds = facts.decide(test).map(|passes| passes == wanted);
            match holds {
                Some(holds) if holds != is_and => return Self::joined(holds, []),
                Some(_) => {}
                None => facts.add(test, wanted == is_and),
            }
            is_needed.push(holds.is_none());
        }
        let groups: Vec<_> = groups.into_iter().map(|group| group.given(&facts)).collect();
        let needed = tests.into_iter().zip(is_needed).filter_map(|(test, is_needed)| is_needed.then_some(test));
        Self::joined(is_and, needed.chain(groups))
    }
}
