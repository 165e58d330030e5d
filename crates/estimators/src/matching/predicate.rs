//! Tries a whole predicate on the values that an estimator has sampled, and counts the work.

use super::list::{Branch, Finish, List, MANY_BRANCHES};
use super::text::{Charset, Haystack, PADDING};
use super::{Context, MatchVerdict};
use crate::effort::step_cost;
use crate::pattern::tree::Tree;
use crate::pattern::{EDGE, Pattern, Predicate};
use crate::{Alphabet, Fold};
use aho_corasick::AhoCorasickKind;
use fearless_simd::{Level, dispatch};
use std::cell::OnceCell;

/// Some patterns under one fold, of which any may match.
struct PatternSet<'a> {
    patterns: Vec<&'a Pattern>,
    fold: Fold,
    list: List,
    /// The patterns as they were written, for the values that their branches leave in doubt.
    tree: OnceCell<Tree>,
}

impl<'a> PatternSet<'a> {
    fn new(patterns: Vec<&'a Pattern>, fold: Fold) -> Self {
        let mut branches = Vec::new();
        for pattern in &patterns {
            let verdict = if pattern.is_loose() { MatchVerdict::Maybe } else { MatchVerdict::Yes };
            for items in &pattern.branches {
                branches.extend(Branch::new(items, Charset::Utf8, verdict).map(|branch| (branch, &items[..])));
            }
        }
        let list = List::new(branches, Charset::Utf8, AhoCorasickKind::NoncontiguousNFA);
        Self { patterns, fold, list, tree: OnceCell::new() }
    }

    fn work(&self, bytes: usize) -> usize {
        let of_branch = |branch: &Branch| match branch.finish {
            Finish::Automaton(..) => bytes * step_cost::AUTOMATON_STEP,
            Finish::Certain(_) => bytes / step_cost::LITERAL_BYTES_IN_A_STEP,
        };
        self.list.indexes() * bytes * step_cost::LIST_BYTE + self.list.branches.iter().map(of_branch).sum::<usize>()
    }

    fn matches(&self, text: &str, trial: &mut PredicateTrial) -> bool {
        let context = Context::new(Charset::Utf8, trial.alphabet, || (), usize::MAX);
        let buffer = &mut trial.folded[self.fold as usize];
        if buffer.is_empty() {
            buffer.push(EDGE);
            trial.alphabet.fold(text, self.fold, buffer);
            buffer.push_str(const { str::from_utf8(&[crate::BOUNDARY; PADDING]) }.unwrap_or_default());
        }
        let len = buffer.len() - 1 - PADDING;
        let (folded, wrapped) = (Haystack::padded(&buffer.as_bytes()[1..], len), &buffer[..len + 2]);
        trial.work += self.work(wrapped.len());
        let verdict = dispatch!(Level::new(), simd => self.list.matches(simd, &folded, &context));
        if verdict != MatchVerdict::Maybe {
            return verdict == MatchVerdict::Yes;
        }
        let tree =
            self.tree.get_or_init(|| Tree::Either(self.patterns.iter().map(|pattern| pattern.as_tree()).collect()));
        let mut steps = 0;
        let passes = tree.matches(wrapped, trial.alphabet, &mut steps);
        trial.work += steps * step_cost::TREE_STEP;
        trial.is_exact &= passes.is_some();
        passes.unwrap_or(true)
    }
}

enum PredicateNode<'a> {
    Any(PatternSet<'a>),
    Not(Box<PredicateNode<'a>>),
    And(Vec<PredicateNode<'a>>),
    Or(Vec<PredicateNode<'a>>),
}

impl<'a> PredicateNode<'a> {
    fn new(predicate: &'a Predicate) -> Self {
        match predicate {
            Predicate::And(parts) => Self::And(Self::of_list(parts, false)),
            Predicate::Or(parts) => Self::Or(Self::of_list(parts, true)),
            Predicate::Not(inner) => Self::Not(Box::new(Self::new(inner))),
            Predicate::Match(pattern, fold) => Self::Any(PatternSet::new(vec![pattern], *fold)),
        }
    }

    /// The nodes for the parts of an OR, or of an AND. Many patterns that decide it when found become one node.
    fn of_list(parts: &'a [Predicate], is_or: bool) -> Vec<Self> {
        let (mut nodes, mut rest) = (Vec::new(), Vec::from_iter(parts));
        for fold in [Fold::None, Fold::Lower, Fold::Upper] {
            let deciding = |part: &'a Predicate| {
                let ((pattern, own_fold), wanted) = part.as_test()?;
                (own_fold == fold && wanted == is_or && !pattern.is_loose()).then_some(pattern)
            };
            let patterns: Vec<_> = rest.iter().copied().filter_map(deciding).collect();
            if patterns.len() >= MANY_BRANCHES {
                let any = Self::Any(PatternSet::new(patterns, fold));
                nodes.push(if is_or { any } else { Self::Not(Box::new(any)) });
                rest.retain(|&part| deciding(part).is_none());
            }
        }
        nodes.extend(rest.into_iter().map(Self::new));
        nodes
    }

    fn matches(&self, text: &str, trial: &mut PredicateTrial) -> bool {
        match self {
            Self::Any(patterns) => patterns.matches(text, trial),
            Self::Not(inner) => !inner.matches(text, trial),
            Self::And(parts) => parts.iter().all(|part| part.matches(text, trial)),
            Self::Or(parts) => parts.iter().any(|part| part.matches(text, trial)),
        }
    }
}

/// What the nodes share while they try one value.
struct PredicateTrial<'a> {
    alphabet: &'a Alphabet,
    /// The text under each fold, after a boundary and padded with more of those; empty until it is needed.
    folded: [String; 3],
    work: usize,
    is_exact: bool,
}

pub struct Matcher<'a> {
    root: PredicateNode<'a>,
    trial: PredicateTrial<'a>,
}

impl<'a> Matcher<'a> {
    pub fn new(predicate: &'a Predicate, alphabet: &'a Alphabet) -> Self {
        let is_exact = predicate.patterns().iter().all(|&(_, fold)| !alphabet.is_approximate(fold));
        Self {
            root: PredicateNode::new(predicate),
            trial: PredicateTrial { alphabet, folded: Default::default(), work: 0, is_exact },
        }
    }

    /// Whether [`Self::matches`] is sure to have agreed with the server so far.
    pub fn is_exact(&self) -> bool {
        self.trial.is_exact
    }

    pub fn matches(&mut self, text: &str) -> bool {
        self.trial.folded.iter_mut().for_each(String::clear);
        self.trial.work = 0;
        self.root.matches(text, &mut self.trial)
    }

    /// About what looking up the case and the classes of a text's characters takes, which [`Self::work`] leaves out.
    pub fn work_of_folding(text: &str) -> u32 {
        let for_a_byte = if text.is_ascii() { 1 } else { step_cost::FOLDED_BYTE };
        u32::try_from(text.len()).unwrap_or(u32::MAX).saturating_mul(for_a_byte)
    }

    /// The effort that the last value took.
    pub fn work(&self) -> u32 {
        self.trial.work.try_into().unwrap_or(u32::MAX)
    }
}

impl Predicate {
    /// Whether `value`, all of whose characters are in `alphabet`, satisfies the predicate; or `None`
    /// if that is not certain.
    pub fn matches(&self, value: &str, alphabet: &Alphabet) -> Option<bool> {
        let mut matcher = Matcher::new(self, alphabet);
        let passes = matcher.matches(value);
        matcher.is_exact().then_some(passes)
    }

    /// Whether the empty string satisfies it.
    pub fn matches_empty(&self) -> bool {
        Matcher::new(self, &Alphabet::default()).matches("")
    }
}
