//! Tries a predicate on values, in time proportional to their length.

use super::tree::Tree;
use super::{EDGE, Item, Pattern, Predicate, Set};
use crate::effort::cost;
use crate::{Alphabet, Fold};
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use memchr::memmem::Finder;
use std::borrow::Cow;

/// An automaton has a bit for each item and one for the end. A tree checks any further items.
const MAX_ITEMS: usize = 127;
/// From this many, a list of literals is searched for in one pass over the value.
const MANY_LITERALS: usize = 16;

enum Branch<'a> {
    /// Literals with gaps between them.
    Literals(Vec<Finder<'static>>),
    Sets(Automaton<'a>),
}

/// Shift-And: bit `i` of the state says that the items before `i` match up to here.
struct Automaton<'a> {
    items: &'a [Item],
    repeating: u128,
    /// For each ASCII character that has been met, the items that hold it.
    ascii: Vec<Option<u128>>,
}

impl Automaton<'_> {
    fn matches(&mut self, wrapped: &str, alphabet: &Alphabet) -> bool {
        let items = self.items;
        let holders =
            |c: char| items.iter().rev().fold(0, |mask, item| mask << 1 | u128::from(item.set.contains(c, alphabet)));
        let mut state = 0u128;
        for c in wrapped.chars() {
            let mask = match self.ascii.get_mut(c as usize) {
                Some(known) => *known.get_or_insert_with(|| holders(c)),
                None => holders(c),
            };
            let taken = (state | 1) & mask;
            state = (taken & !self.repeating) << 1 | taken & self.repeating;
            // The carry runs through repeating items, which may all be skipped.
            state |= ((state & self.repeating) + self.repeating) ^ self.repeating;
            if state >> items.len() != 0 {
                return true;
            }
        }
        false
    }
}

/// The text of `items`, if each is one character taken once.
fn literal(items: &[Item]) -> Option<String> {
    let char = |item: &Item| if let Item { set: Set::Char(c), repeats: false } = item { Some(*c) } else { None };
    items.iter().map(char).collect()
}

impl<'a> Branch<'a> {
    fn new(items: &'a [Item]) -> Self {
        let finder = |run: &[Item]| Some(Finder::new(&literal(run)?).into_owned());
        if let Some(literals) = items.split(|item| *item == Item::GAP).map(finder).collect() {
            return Self::Literals(literals);
        }
        let items = &items[..items.len().min(MAX_ITEMS)];
        let repeating = items.iter().rev().fold(0, |mask, item| mask << 1 | u128::from(item.repeats));
        Self::Sets(Automaton { items, repeating, ascii: vec![None; 128] })
    }

    fn matches(&mut self, wrapped: &str, alphabet: &Alphabet) -> bool {
        match self {
            Self::Sets(automaton) => automaton.matches(wrapped, alphabet),
            Self::Literals(literals) => {
                let after = |at: usize, literal: &Finder| {
                    Some(at + literal.find(&wrapped.as_bytes()[at..])? + literal.needle().len())
                };
                literals.iter().try_fold(0, after).is_some()
            }
        }
    }
}

enum Node<'a> {
    /// A value must match one of the branches, and then the tree.
    Match(Vec<Branch<'a>>, Option<Cow<'a, Tree>>, Fold),
    AnyLiteral(AhoCorasick, Fold),
    Not(Box<Node<'a>>),
    And(Vec<Node<'a>>),
    Or(Vec<Node<'a>>),
}

impl<'a> Node<'a> {
    fn new(predicate: &'a Predicate) -> Self {
        match predicate {
            Predicate::And(parts) => Self::And(Self::of_list(parts, false)),
            Predicate::Or(parts) => Self::Or(Self::of_list(parts, true)),
            Predicate::Not(inner) => Self::Not(Box::new(Self::new(inner))),
            Predicate::Match(pattern, fold) => Self::of_pattern(pattern, *fold),
        }
    }

    fn of_pattern(pattern: &'a Pattern, fold: Fold) -> Self {
        let branches: Vec<_> = pattern.branches.iter().map(|items| Branch::new(items)).collect();
        let is_cut =
            |(branch, items): (&Branch, &Vec<Item>)| matches!(branch, Branch::Sets(_)) && items.len() > MAX_ITEMS;
        let tree = pattern.tree.as_ref().map(Cow::Borrowed).or_else(|| {
            branches.iter().zip(&pattern.branches).any(is_cut).then(|| Cow::Owned(Tree::of_branches(&pattern.branches)))
        });
        Self::Match(branches, tree, fold)
    }

    /// The nodes for the parts of an OR, or of an AND. Many literals that decide it when found become one node.
    fn of_list(parts: &'a [Predicate], is_or: bool) -> Vec<Self> {
        let literal_of = |part: &Predicate| {
            let ((pattern, fold), wanted) = part.as_test()?;
            let [only] = &pattern.branches[..] else { return None };
            Some((literal(only).filter(|_| wanted == is_or && !pattern.is_loose())?, fold))
        };
        let (mut nodes, mut rest) = (Vec::new(), Vec::from_iter(parts));
        for fold in [Fold::None, Fold::Lower, Fold::Upper].into_iter().filter(|_| parts.len() >= MANY_LITERALS) {
            let under_fold = |part: &Predicate| literal_of(part).filter(|found| found.1 == fold).map(|found| found.0);
            let literals: Vec<_> = rest.iter().copied().filter_map(under_fold).collect();
            let mut builder = AhoCorasick::builder();
            builder.kind(Some(AhoCorasickKind::NoncontiguousNFA)).prefilter(false).dense_depth(1);
            if let Some(Ok(searcher)) = (literals.len() >= MANY_LITERALS).then(|| builder.build(&literals)) {
                let any = Self::AnyLiteral(searcher, fold);
                nodes.push(if is_or { any } else { Self::Not(Box::new(any)) });
                rest.retain(|part| under_fold(part).is_none());
            }
        }
        nodes.extend(rest.into_iter().map(Self::new));
        nodes
    }

    fn matches(&mut self, text: &str, trial: &mut Trial) -> bool {
        match self {
            Self::Not(inner) => !inner.matches(text, trial),
            Self::And(parts) => parts.iter_mut().all(|part| part.matches(text, trial)),
            Self::Or(parts) => parts.iter_mut().any(|part| part.matches(text, trial)),
            Self::AnyLiteral(searcher, fold) => {
                trial.work += trial.wrap(text, *fold) * cost::LIST_BYTE;
                searcher.is_match(&trial.wrapped[*fold as usize])
            }
            Self::Match(branches, tree, fold) => {
                let bytes = trial.wrap(text, *fold);
                let wrapped = &trial.wrapped[*fold as usize];
                let is_candidate = branches.iter_mut().any(|branch| {
                    trial.work += bytes * if let Branch::Sets(_) = branch { 8 } else { 1 } / 4;
                    branch.matches(wrapped, trial.alphabet)
                });
                let Some(tree) = tree.as_ref().filter(|_| is_candidate) else { return is_candidate };
                let mut steps = 0;
                let passes = tree.matches(wrapped, trial.alphabet, &mut steps);
                trial.work += steps * cost::TREE_STEP;
                trial.is_exact &= passes.is_some();
                passes.unwrap_or(true)
            }
        }
    }
}

/// What the nodes share while they try one value.
struct Trial<'a> {
    alphabet: &'a Alphabet,
    /// The text between boundaries under each fold; empty until it is needed.
    wrapped: [String; 3],
    work: usize,
    is_exact: bool,
}

impl Trial<'_> {
    /// Fills in the text under `fold`, and returns its bytes.
    fn wrap(&mut self, text: &str, fold: Fold) -> usize {
        let wrapped = &mut self.wrapped[fold as usize];
        if wrapped.is_empty() {
            wrapped.push(EDGE);
            self.alphabet.fold(text, fold, wrapped);
            wrapped.push(EDGE);
        }
        wrapped.len()
    }
}

pub struct Matcher<'a> {
    root: Node<'a>,
    trial: Trial<'a>,
}

impl<'a> Matcher<'a> {
    pub fn new(predicate: &'a Predicate, alphabet: &'a Alphabet) -> Self {
        let is_exact = predicate.patterns().iter().all(|&(_, fold)| !alphabet.is_approximate(fold));
        Self { root: Node::new(predicate), trial: Trial { alphabet, wrapped: Default::default(), work: 0, is_exact } }
    }

    /// Whether [`Self::matches`] is sure to have agreed with the server so far.
    pub fn is_exact(&self) -> bool {
        self.trial.is_exact
    }

    pub fn matches(&mut self, text: &str) -> bool {
        self.trial.wrapped.iter_mut().for_each(String::clear);
        self.trial.work = 0;
        self.root.matches(text, &mut self.trial)
    }

    /// The effort that the last value took.
    pub fn work(&self) -> u32 {
        self.trial.work.try_into().unwrap_or(u32::MAX)
    }
}
