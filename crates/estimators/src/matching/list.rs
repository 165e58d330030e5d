//! Tries whether any of some branches matches.
//!
//! Of many branches, each gives one of its literals to an Aho-Corasick automaton. That reads the value once, and only
//! the branches whose literals it finds are tried.

use super::automaton::{Automaton, MAX_ITEMS};
use super::outline::BranchOutline;
use super::stretch::ValuePlace;
use super::text::{Charset, Haystack};
use super::{Context, MatchVerdict};
use crate::pattern::{EDGE, Item, Set};
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use fearless_simd::{Level, Simd, dispatch};

/// From this many branches on, one pass for all is quicker than a search for each.
pub const MANY_BRANCHES: usize = 16;

/// What decides about a value that a branch's outline has passed.
pub enum Finish {
    Certain(MatchVerdict),
    /// With the verdict if the automaton passes it too.
    Automaton(Box<Automaton>, MatchVerdict),
}

pub struct Branch {
    pub outline: BranchOutline,
    pub finish: Finish,
}

impl Branch {
    /// For text as it is. A value that it matches gets `verdict`. `None` if it matches nothing.
    pub fn new(items: &[Item], charset: Charset, verdict: MatchVerdict) -> Option<Self> {
        let outline = BranchOutline::new(items, charset, &mut |set| Some(ValuePlace::of(set)))?;
        let finish = match outline.is_exact {
            true => Finish::Certain(verdict),
            false if items.len() > MAX_ITEMS => Finish::Automaton(Automaton::new(items).into(), MatchVerdict::Maybe),
            false => Finish::Automaton(Automaton::new(items).into(), verdict),
        };
        Some(Self { outline, finish })
    }

    #[inline(always)]
    fn matches<S: Simd>(&self, simd: S, text: Haystack, context: &Context) -> MatchVerdict {
        if !self.outline.matches(simd, text, context) {
            return MatchVerdict::No;
        }
        match self.finish {
            Finish::Automaton(ref automaton, _) if !automaton.matches(text.bytes(), context) => MatchVerdict::No,
            Finish::Automaton(_, verdict) | Finish::Certain(verdict) => verdict,
        }
    }
}

#[inline(always)]
fn any_of<S: Simd>(branches: &[Branch], simd: S, text: Haystack, context: &Context) -> MatchVerdict {
    let mut best = MatchVerdict::No;
    for branch in branches {
        best = best.max(branch.matches(simd, text, context));
        if best == MatchVerdict::Yes {
            break;
        }
    }
    best
}

/// The literal by which a branch is found in a list: the one that it begins with if it is anchored there, and otherwise
/// its longest.
fn literal_of(items: &[Item], charset: Charset) -> Vec<u8> {
    let char_of = |item: &Item| match item.set {
        Set::Char(c) if c != EDGE && !item.repeats => Some(c),
        _ => None,
    };
    let mut runs = items.split(|item| char_of(item).is_none());
    let run = if items.first() == Some(&Item::EDGE) { runs.nth(1) } else { runs.max_by_key(|run| run.len()) };
    let mut bytes = Vec::new();
    for c in run.unwrap_or_default().iter().filter_map(char_of) {
        bytes.extend(charset.encode(c, &mut [0; 4]).unwrap_or_default());
    }
    bytes
}

struct Index {
    searcher: AhoCorasick,
    branches: Vec<Branch>,
    /// How far into a value the literals can reach.
    reach: usize,
}

impl Index {
    fn matches(&self, text: &Haystack, context: &Context) -> MatchVerdict {
        let try_some = |branches| dispatch!(Level::new(), simd => any_of(branches, simd, *text, context));
        let mut best = MatchVerdict::No;
        let found = self.searcher.find_overlapping_iter(&text.bytes()[..self.reach.min(text.len())]);
        for (count, literal) in found.enumerate() {
            // A literal may be found again and again. This keeps the work to twice that of trying each branch.
            if count == self.branches.len() {
                return try_some(&self.branches);
            }
            best = best.max(try_some(std::slice::from_ref(&self.branches[literal.pattern()])));
            if best == MatchVerdict::Yes {
                break;
            }
        }
        best
    }
}

pub struct List {
    /// Those that are in no index.
    pub branches: Vec<Branch>,
    indexes: Vec<Index>,
}

impl List {
    pub fn unindexed(branches: Vec<Branch>) -> Self {
        Self { branches, indexes: Vec::new() }
    }

    /// Each branch comes with its items. `kind` weighs the time to make the list against the time to try a value.
    pub fn new(all: Vec<(Branch, &[Item])>, charset: Charset, kind: AhoCorasickKind) -> Self {
        let mut list = Self::unindexed(Vec::new());
        if all.len() < MANY_BRANCHES {
            list.branches.extend(all.into_iter().map(|(branch, _)| branch));
            return list;
        }
        let (mut floating, mut anchored) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
        for (branch, items) in all {
            match literal_of(items, charset) {
                literal if literal.is_empty() => list.branches.push(branch),
                literal if items[0] == Item::EDGE => anchored.extend([(branch, literal)]),
                literal => floating.extend([(branch, literal)]),
            }
        }
        let longest = anchored.1.iter().map(Vec::len).max().unwrap_or(0);
        for ((branches, literals), reach) in [(anchored, longest), (floating, usize::MAX)] {
            let build =
                || AhoCorasick::builder().kind(Some(kind)).prefilter(false).dense_depth(1).build(&literals).ok();
            match (branches.len() >= MANY_BRANCHES).then(build).flatten() {
                Some(searcher) => list.indexes.push(Index { searcher, branches, reach }),
                None => list.branches.extend(branches),
            }
        }
        list
    }

    /// How many passes over a value its indexes take.
    pub fn indexes(&self) -> usize {
        self.indexes.len()
    }

    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, text: &Haystack, context: &Context) -> MatchVerdict {
        let mut best = any_of(&self.branches, simd, *text, context);
        for index in &self.indexes {
            if best != MatchVerdict::Yes {
                best = best.max(index.matches(text, context));
            }
        }
        best
    }
}
