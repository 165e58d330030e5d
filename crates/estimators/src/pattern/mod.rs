//! One pattern type for LIKE, ILIKE and regular expressions.
//!
//! A [`Pattern`] is a union of *branches*. A branch is a sequence of character sets, each taken
//! once or any number of times, that is searched for in the value with its boundaries around it.
//! Indexes can search for the stretches of a branch. Where branches match more than the pattern as
//! written, it also has a [`tree`], which decides for each value that is tried.
//!
//! ```
//! use estimators::{Alphabet, Fold, Pattern, Predicate};
//!
//! let like = |text| Predicate::Match(Pattern::like(text).unwrap(), Fold::Lower);
//! assert_eq!(like("%f_x%").matches("The FOX", &Alphabet::of_unicode("".chars())), Some(true));
//! // No value starts in two ways.
//! assert_eq!(Predicate::And(vec![like("a%"), like("b%")]).simplified().constant(), Some(false));
//! ```

mod handle;
mod like;
mod logic;
mod regex;
mod regex_class;
pub(crate) mod slots;
pub(crate) mod tree;
mod trigrams;

pub use handle::Handle;
pub use regex::MAX_NESTING;
pub use regex_class::CaseVariants;
pub use trigrams::{Lookup, Trigrams};

use crate::{Alphabet, Category, Fold};
use tree::Tree;

/// The longest pattern that is understood, in bytes of UTF-8.
pub const MAX_PATTERN_BYTES: usize = 1000;

pub(crate) const EDGE: char = crate::BOUNDARY as char;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct CharClass {
    pub ranges: Vec<(char, char)>,
    /// The bits of [`crate::Category`] that are members.
    pub categories: u8,
    pub negated: bool,
    /// Whether a boundary is a member. Negation does not affect it.
    pub edge: bool,
}

impl CharClass {
    /// `\w`.
    pub fn word() -> Self {
        Self { ranges: vec![('_', '_')], categories: Category::Alnum.bit(), ..Self::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Set {
    Char(char),
    /// Any character, which a boundary is not.
    Any,
    Class(Box<CharClass>),
}

impl Set {
    pub fn contains(&self, c: char, alphabet: &Alphabet) -> bool {
        match self {
            Self::Char(own) => *own == c,
            Self::Any => c != EDGE,
            Self::Class(class) if c == EDGE => class.edge,
            Self::Class(class) => {
                let listed = class.ranges.iter().any(|&(first, last)| (first..=last).contains(&c));
                (listed || (class.categories != 0 && alphabet.flags(c) & class.categories != 0)) != class.negated
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Item {
    pub set: Set,
    /// Any number of times, rather than once.
    pub repeats: bool,
}

impl Item {
    pub const EDGE: Self = Self::once(Set::Char(EDGE));
    pub const GAP: Self = Self { set: Set::Any, repeats: true };

    const fn once(set: Set) -> Self {
        Self { set, repeats: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub(crate) branches: Vec<Vec<Item>>,
    /// The pattern as written, if the branches may match more than it. They never match less.
    tree: Option<Tree>,
}

impl Pattern {
    fn new(branches: Vec<Vec<Item>>, tree: Option<Tree>) -> Self {
        let trim = |mut branch: Vec<Item>| {
            branch.dedup_by(|a, b| a.repeats && a == b);
            // What may be empty at either end, and a boundary with a gap beside it, match anywhere.
            if branch.starts_with(&[Item::EDGE, Item::GAP]) {
                branch.remove(0);
            }
            if branch.ends_with(&[Item::GAP, Item::EDGE]) {
                branch.pop();
            }
            while branch.pop_if(|item| item.repeats).is_some() {}
            branch.drain(..branch.iter().take_while(|item| item.repeats).count());
            if branch == [Item::EDGE] { Vec::new() } else { branch }
        };
        Self { branches: branches.into_iter().map(trim).collect(), tree }
    }

    /// Whether the branches may match more than the pattern as written.
    pub(crate) fn is_loose(&self) -> bool {
        self.tree.is_some()
    }

    pub(crate) fn as_tree(&self) -> Tree {
        self.tree.clone().unwrap_or_else(|| Tree::of_branches(&self.branches))
    }

    /// The pattern that does for a `char(n)` value, which is padded with spaces, what this one does
    /// for the value without them; or `None` if the padding could be taken for a part of the value.
    pub fn for_padded(mut self) -> Option<Self> {
        if self.is_loose() {
            return None;
        }
        for branch in &mut self.branches {
            let anchored = branch.len() > 1 && branch.last() == Some(&Item::EDGE);
            let end = branch.len() - usize::from(anchored);
            let never_space = match branch[..end].last() {
                Some(Item { set: Set::Char(c), repeats: false }) => *c != ' ',
                other => other.is_none(),
            };
            if !never_space {
                return None;
            }
            if anchored {
                branch.insert(end, Item { set: Set::Char(' '), repeats: true });
            }
        }
        Some(self)
    }
}

/// A condition on a column's value, when that is not NULL.
#[derive(Clone, Debug)]
pub enum Predicate {
    /// The pattern matches the folded value.
    Match(Pattern, Fold),
    Not(Box<Predicate>),
    And(Vec<Predicate>),
    Or(Vec<Predicate>),
}

impl Predicate {
    /// Each pattern in it, with the fold that it is matched under.
    pub(crate) fn patterns(&self) -> Vec<(&Pattern, Fold)> {
        match self {
            Self::Match(pattern, fold) => vec![(pattern, *fold)],
            Self::Not(inner) => inner.patterns(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::patterns).collect(),
        }
    }

    /// Whether matching takes knowledge of the characters' case or classes.
    pub(crate) fn needs_alphabet(&self) -> bool {
        let is_named_class = |item: &Item| matches!(&item.set, Set::Class(class) if class.categories != 0);
        let needs = |(pattern, fold): (&Pattern, Fold)| {
            fold != Fold::None || pattern.is_loose() || pattern.branches.iter().flatten().any(is_named_class)
        };
        self.patterns().into_iter().any(needs)
    }
}
