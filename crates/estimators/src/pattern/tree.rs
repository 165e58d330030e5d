//! A pattern as it was written, for trying on values where its branches would not be exact.
//!
//! Branches cannot say `(ab)+` or `.{200,}`. A [`Tree`] can, but no index can search for one. It is
//! matched by following every position that a match could have reached, so it never backtracks.

use super::{CharClass, Item, Set};
use crate::Alphabet;
use std::collections::BTreeSet;

/// The steps after which a value is given up on. Only nested repeats on long values come near it.
const MAX_STEPS: usize = 200_000;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Tree {
    One(Set),
    Start,
    End,
    /// `\m`, `\M` or `\y`: whether a word may start here, and whether one may end.
    Word {
        starts: bool,
        ends: bool,
    },
    Sequence(Vec<Tree>),
    Either(Vec<Tree>),
    Repeat {
        part: Box<Tree>,
        least: usize,
        most: Option<usize>,
    },
}

impl Tree {
    pub fn of_branches(branches: &[Vec<Item>]) -> Self {
        let of_item = |item: &Item| {
            let one = Self::One(item.set.clone());
            if item.repeats { Self::Repeat { part: Box::new(one), least: 0, most: None } } else { one }
        };
        Self::Either(branches.iter().map(|branch| Self::Sequence(branch.iter().map(of_item).collect())).collect())
    }

    /// Whether it matches anywhere in a value with its boundaries; or `None` if that takes too long to
    /// find out. The steps taken are added to `steps`.
    pub fn matches(&self, wrapped: &str, alphabet: &Alphabet, steps: &mut usize) -> Option<bool> {
        let mut run = TreeRun { chars: wrapped.chars().collect(), alphabet, steps: 0 };
        let ends = run.ends(self, (0..run.chars.len()).collect());
        *steps += run.steps;
        ends.map(|ends| !ends.is_empty())
    }
}

/// One value being matched. A position is the number of characters before it, and lists of them ascend.
struct TreeRun<'a> {
    chars: Vec<char>,
    alphabet: &'a Alphabet,
    steps: usize,
}

impl TreeRun<'_> {
    fn holds(&self, set: &Set, position: usize) -> bool {
        self.chars.get(position).is_some_and(|&c| set.contains(c, self.alphabet))
    }

    /// Where a match of `tree` can end, if it starts at one of `positions`.
    fn ends(&mut self, tree: &Tree, mut positions: Vec<usize>) -> Option<Vec<usize>> {
        self.steps += positions.len() + 1;
        if self.steps > MAX_STEPS {
            return None;
        } else if positions.is_empty() {
            return Some(positions);
        }
        match tree {
            Tree::One(set) => {
                positions.retain(|&position| self.holds(set, position));
                positions.iter_mut().for_each(|position| *position += 1);
            }
            Tree::Start => positions.retain(|&position| position == 1),
            Tree::End => positions.retain(|&position| position + 1 == self.chars.len()),
            &Tree::Word { starts, ends } => {
                let word = Set::Class(Box::new(CharClass::word()));
                positions.retain(|&position| {
                    let (before, after) = (self.holds(&word, position.wrapping_sub(1)), self.holds(&word, position));
                    before != after && if after { starts } else { ends }
                });
            }
            Tree::Sequence(parts) => return parts.iter().try_fold(positions, |now, part| self.ends(part, now)),
            Tree::Either(parts) => {
                let each = parts.iter().map(|part| self.ends(part, positions.clone()));
                positions = each.collect::<Option<Vec<_>>>()?.concat();
                positions.sort_unstable();
                positions.dedup();
            }
            Tree::Repeat { part, least, most } => {
                let most = most.unwrap_or(usize::MAX);
                return match &**part {
                    Tree::One(set) => Some(self.ends_of_run(set, *least, most, positions)),
                    group => self.ends_of_repeat(group, *least, most, positions),
                };
            }
        }
        Some(positions)
    }

    /// [`Self::ends`] for a repeated set, in one pass over the value.
    fn ends_of_run(&mut self, set: &Set, least: usize, most: usize, starts: Vec<usize>) -> Vec<usize> {
        let (mut ends, mut run_end) = (Vec::new(), 0);
        for start in starts {
            run_end = run_end.max(start);
            while run_end - start < most && self.holds(set, run_end) {
                run_end += 1;
                self.steps += 1;
            }
            let first_new = ends.last().map_or(0, |last| last + 1);
            ends.extend((start + least).max(first_new)..=run_end);
        }
        ends
    }

    fn ends_of_repeat(&mut self, part: &Tree, least: usize, most: usize, starts: Vec<usize>) -> Option<Vec<usize>> {
        let mut newest = (0..least).try_fold(starts, |now, _| self.ends(part, now))?;
        let mut reached: BTreeSet<_> = newest.iter().copied().collect();
        for _ in least..most {
            newest = self.ends(part, newest)?;
            newest.retain(|&position| reached.insert(position));
            if newest.is_empty() {
                break;
            }
        }
        Some(reached.into_iter().collect())
    }
}
