//! Tries a predicate on values, in time proportional to their length.

use super::automaton::{Automaton, ListAutomaton, MAX_ITEMS};
use super::tree::Tree;
use super::{EDGE, Item, Pattern, Predicate, Set};
use crate::effort::cost;
use crate::{Alphabet, Fold};
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use memchr::memmem::Finder;
use std::borrow::Cow;

/// From this many, the patterns of a list are searched for together, in one pass over the value.
const MANY_PATTERNS: usize = 16;

enum Branch<'a> {
    /// Literals with gaps between them.
    Literals(Vec<Finder<'static>>),
    Sets(Automaton<'a>),
}

/// The text of `items`, if each is one character taken once.
fn literal(items: &[Item]) -> Option<String> {
    let char = |item: &Item| if let Item { set: Set::Char(c), repeats: false } = item { Some(*c) } else { None };
    items.iter().map(char).collect()
}

fn whole_literal(pattern: &Pattern) -> Option<String> {
    if let [only] = &pattern.branches[..] { literal(only) } else { None }
}

impl<'a> Branch<'a> {
    fn new(items: &'a [Item]) -> Self {
        let finder = |run: &[Item]| Some(Finder::new(&literal(run)?).into_owned());
        if let Some(literals) = items.split(|item| *item == Item::GAP).map(finder).collect() {
            return Self::Literals(literals);
        }
        Self::Sets(Automaton::new(items))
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
    /// A value must match one of the branches, and then the tree, which checks what they leave out.
    Match(Vec<Branch<'a>>, Option<Cow<'a, Tree>>, Fold),
    AnyLiteral(AhoCorasick, Fold),
    AnyBranch(ListAutomaton<'a>, Fold),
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

    /// The nodes for the parts of an OR, or of an AND. Many patterns that decide it when found become one node.
    fn of_list(parts: &'a [Predicate], is_or: bool) -> Vec<Self> {
        let (mut nodes, mut rest) = (Vec::new(), Vec::from_iter(parts));
        let mut merge = |fold: Fold, fits: fn(&Pattern) -> bool, join: fn(&[&'a Pattern], Fold) -> Option<Self>| {
            let mergeable = |part: &'a Predicate| {
                let ((pattern, own_fold), wanted) = part.as_test()?;
                (own_fold == fold && wanted == is_or && !pattern.is_loose() && fits(pattern)).then_some(pattern)
            };
            let patterns: Vec<_> = rest.iter().copied().filter_map(mergeable).collect();
            if let Some(any) = (patterns.len() >= MANY_PATTERNS).then(|| join(&patterns, fold)).flatten() {
                nodes.push(if is_or { any } else { Self::Not(Box::new(any)) });
                rest.retain(|&part| mergeable(part).is_none());
            }
        };
        for fold in [Fold::None, Fold::Lower, Fold::Upper].into_iter().filter(|_| parts.len() >= MANY_PATTERNS) {
            merge(fold, |pattern| whole_literal(pattern).is_some(), Self::of_literals);
            merge(
                fold,
                |pattern| pattern.branches.iter().all(|items| (1..=MAX_ITEMS).contains(&items.len())),
                Self::of_branches,
            );
        }
        nodes.extend(rest.into_iter().map(Self::new));
        nodes
    }

    fn of_literals(patterns: &[&'a Pattern], fold: Fold) -> Option<Self> {
        let mut builder = AhoCorasick::builder();
        builder.kind(Some(AhoCorasickKind::NoncontiguousNFA)).prefilter(false).dense_depth(1);
        let searcher = builder.build(patterns.iter().copied().filter_map(whole_literal)).ok()?;
        Some(Self::AnyLiteral(searcher, fold))
    }

    fn of_branches(patterns: &[&'a Pattern], fold: Fold) -> Option<Self> {
        let branches = patterns.iter().flat_map(|pattern| &pattern.branches).map(Vec::as_slice);
        Some(Self::AnyBranch(ListAutomaton::new(branches), fold))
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
            Self::AnyBranch(automaton, fold) => {
                trial.wrap(text, *fold);
                automaton.matches(&trial.wrapped[*fold as usize], trial.alphabet, &mut trial.work)
            }
            Self::Match(branches, tree, fold) => {
                let bytes = trial.wrap(text, *fold);
                let wrapped = &trial.wrapped[*fold as usize];
                let is_candidate = branches.iter_mut().any(|branch| {
                    trial.work += match branch {
                        Branch::Sets(_) => bytes * cost::AUTOMATON_STEP,
                        Branch::Literals(_) => bytes / cost::LITERAL_BYTES_IN_A_STEP,
                    };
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

    /// About what looking up the case and the classes of a text's characters takes, which [`Self::work`] leaves out.
    pub fn work_of_folding(text: &str) -> u32 {
        let for_a_byte = if text.is_ascii() { 1 } else { cost::FOLDED_BYTE };
        u32::try_from(text.len()).unwrap_or(u32::MAX).saturating_mul(for_a_byte)
    }

    /// The effort that the last value took.
    pub fn work(&self) -> u32 {
        self.trial.work.try_into().unwrap_or(u32::MAX)
    }
}
