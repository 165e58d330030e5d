//! Tries patterns on the values that a query reads. Any answer that it gives is the server's.
//!
//! Under a fold there are two ways. The *shortcut* has the patterns written in the characters that fold to theirs, and so
//! reads the value as it is. That is right unless the value has an *exception*: a character that is not known, or one that
//! gives a part of a pattern in some other way than letter for letter, as ß gives SS. Such a value is folded first.

use super::byte_set::ByteSet;
use super::cases::Cases;
use super::list::{Branch, Finish, List, MANY_BRANCHES};
use super::outline::BranchOutline;
use super::stretch::ValuePlace;
use super::text::{Charset, Haystack, PADDING};
use super::{Context, MatchVerdict};
use crate::pattern::{Item, Set};
use crate::{Alphabet, Pattern};
use aho_corasick::AhoCorasickKind;
use fearless_simd::{Level, Simd, dispatch};
use std::cell::RefCell;
use std::rc::Rc;

/// The server has one automaton for all of a pattern's branches, and is quicker than more of ours than this.
const MAX_AUTOMATA: usize = 2;
/// A stretch may be tried at each position of a value. Past so many steps for each pattern, and so many more for each byte,
/// the value is left to the server.
const STEPS_A_VALUE: usize = 2048;
const STEPS_A_BYTE: usize = 4;
/// A list of up to so many characters gets the quickest automaton, which takes up to 1 kB for each of their bytes.
const MAX_ITEMS_IN_DFA: usize = 4096;
/// The room for a folded value is given back once it has grown past this.
const MAX_KEPT_BYTES: usize = 8 << 10;

pub struct Goal {
    pub patterns: Vec<Pattern>,
    /// Whether all of them must match, and not just one.
    pub needs_all: bool,
    pub charset: Charset,
    /// The server runs a regular expression in linear time, and ends a value at the byte 0.
    pub is_regex: bool,
    /// It is called now and then in a long value, and may unwind.
    pub poll: fn(),
}

/// Lists that must all match, and the bytes with which a value cannot be tried on them.
struct SearchTest {
    lists: Vec<List>,
    exceptions: Option<ByteSet>,
}

impl SearchTest {
    #[inline(always)]
    fn verdict_with<S: Simd>(&self, simd: S, text: &Haystack, context: &Context) -> MatchVerdict {
        // It is tested last, so that the processor can work on both searches at once.
        let exceptions = match &self.exceptions {
            Some(exceptions) => exceptions.positions_in(simd, *text),
            None => 0,
        };
        let mut least = MatchVerdict::Yes;
        for list in &self.lists {
            least = least.min(list.matches(simd, text, context));
            if least == MatchVerdict::No {
                break;
            }
        }
        if exceptions == 0 { least } else { MatchVerdict::Maybe }
    }

    #[inline]
    fn verdict(&self, level: Level, text: &Haystack, context: &Context) -> Option<bool> {
        let verdict = dispatch!(level, simd => self.verdict_with(simd, text, context));
        (verdict != MatchVerdict::Maybe && !context.has_given_up()).then_some(verdict == MatchVerdict::Yes)
    }
}

/// What is in a class such as `\w` depends on the server's regex engine, which we do not ask.
fn is_named_class(set: &Set) -> bool {
    matches!(set, Set::Class(class) if class.categories != 0)
}

impl Goal {
    /// About the bytes that a pattern takes in a search. The time to compile it is in proportion.
    pub fn bytes_of(pattern: &Pattern) -> usize {
        let may_need_automaton =
            |item: &Item| matches!(item.set, Set::Class(_)) || (item.repeats && *item != Item::GAP);
        let of_branch =
            |items: &Vec<Item>| 1000 + 100 * items.len() + if items.iter().any(may_need_automaton) { 5000 } else { 0 };
        pattern.branches.iter().map(of_branch).sum()
    }

    #[inline(always)]
    fn context<'a>(&self, alphabet: &'a Alphabet, value_bytes: usize) -> Context<'a> {
        let most_steps = self.patterns.len() * (STEPS_A_VALUE + STEPS_A_BYTE * value_bytes);
        Context::new(self.charset, alphabet, self.poll, most_steps)
    }

    fn groups(&self) -> std::slice::Chunks<'_, Pattern> {
        self.patterns.chunks(if self.needs_all { 1 } else { self.patterns.len() })
    }

    /// A branch that goes by its outline alone.
    fn outlined(
        &self,
        pattern: &Pattern,
        items: &[Item],
        place: &mut dyn FnMut(ValuePlace) -> Option<ValuePlace>,
    ) -> Option<Branch> {
        let mut place =
            |set: &Set| if is_named_class(set) { place(ValuePlace::Any).and(None) } else { place(ValuePlace::of(set)) };
        let outline = BranchOutline::new(items, self.charset, &mut place)?;
        let verdict = if outline.is_exact && !pattern.is_loose() { MatchVerdict::Yes } else { MatchVerdict::Maybe };
        Some(Branch { outline, finish: Finish::Certain(verdict) })
    }

    fn list_of(&self, patterns: &[Pattern]) -> List {
        let mut branches = Vec::new();
        for pattern in patterns {
            let mut automata = 0;
            for items in &pattern.branches {
                let is_plain = !pattern.is_loose() && !items.iter().any(|item| is_named_class(&item.set));
                let branch = if is_plain && automata < MAX_AUTOMATA {
                    Branch::new(items, self.charset, MatchVerdict::Yes)
                } else {
                    self.outlined(pattern, items, &mut Some)
                };
                automata += usize::from(matches!(branch, Some(Branch { finish: Finish::Automaton(..), .. })));
                branches.extend(branch.map(|branch| (branch, &items[..])));
            }
        }
        let is_small = branches.iter().map(|(_, items)| items.len()).sum::<usize>() <= MAX_ITEMS_IN_DFA;
        List::new(branches, self.charset, if is_small { AhoCorasickKind::DFA } else { AhoCorasickKind::ContiguousNFA })
    }

    /// The test for a value that is folded already, or need not be.
    fn plain_test(&self) -> SearchTest {
        let refused = [(0..=0, self.is_regex), (0x80..=0xff, self.charset == Charset::Ascii)];
        let refused: Vec<u8> =
            refused.into_iter().filter(|(_, applies)| *applies).flat_map(|(bytes, _)| bytes).collect();
        let exceptions = (!refused.is_empty()).then(|| refused.into_iter().collect());
        SearchTest { lists: self.groups().map(|patterns| self.list_of(patterns)).collect(), exceptions }
    }

    /// `None` for a long list, which is tried more quickly on a folded copy.
    fn shortcut(&self, cases: &Cases) -> Option<SearchTest> {
        let (mut lists, mut exceptions) = (Vec::new(), cases.unknown_bytes());
        for patterns in self.groups() {
            let mut branches = Vec::new();
            for pattern in patterns {
                for items in &pattern.branches {
                    branches.extend(self.outlined(pattern, items, &mut |place| cases.unfold(place, &mut exceptions)));
                }
                if branches.len() >= MANY_BRANCHES {
                    return None;
                }
            }
            lists.push(List::unindexed(branches));
        }
        Some(SearchTest { lists, exceptions: Some(exceptions) })
    }
}

pub struct Search {
    goal: Goal,
    level: Level,
    /// It is empty, since no named class is tried.
    alphabet: Alphabet,
    /// For a value as it is. Under a fold this is the shortcut.
    first: Option<SearchTest>,
    folding: Option<SearchFolding>,
}

struct SearchFolding {
    cases: Rc<RefCell<Cases>>,
    /// That of the cases which the shortcut was made of. An old shortcut is still right, but has more exceptions.
    version: u32,
    /// It is made when a value is first folded.
    test: Option<SearchTest>,
    folded: Vec<u8>,
}

impl Search {
    /// The values are to be folded by `cases`, if those are given. There is at least one pattern.
    pub fn new(goal: Goal, cases: Option<Rc<RefCell<Cases>>>) -> Self {
        let first = cases.as_ref().map_or_else(|| Some(goal.plain_test()), |cases| goal.shortcut(&cases.borrow()));
        let folding = cases.map(|cases| {
            let version = cases.borrow().version;
            SearchFolding { cases, version, test: None, folded: Vec::new() }
        });
        Self { goal, level: Level::new(), alphabet: Alphabet::default(), first, folding }
    }

    /// `None` if the server must decide.
    #[inline]
    pub fn matches(&mut self, text: &Haystack) -> Option<bool> {
        let context = self.goal.context(&self.alphabet, text.len());
        match self.first.as_ref().and_then(|test| test.verdict(self.level, text, &context)) {
            None => self.matches_folded(text),
            certain => certain,
        }
    }

    /// For a value that [`Self::matches`] has no answer for. `fold` is the one that the cases were made with. Returns
    /// whether such a value may get an answer later.
    #[inline(never)]
    pub fn learn_from(&self, text: &Haystack, fold: &dyn Fn(&str) -> String) -> bool {
        self.folding.as_ref().is_some_and(|folding| folding.cases.borrow_mut().learn_from(text.bytes(), fold))
    }

    /// About the most memory that it takes.
    pub fn memory_bytes(&self) -> usize {
        let branches = || self.goal.patterns.iter().flat_map(|pattern| &pattern.branches);
        let (count, items) = (branches().count(), branches().map(Vec::len).sum::<usize>());
        let in_dfa = if count >= MANY_BRANCHES && items <= MAX_ITEMS_IN_DFA { items << 10 } else { 0 };
        MAX_KEPT_BYTES + in_dfa + self.goal.patterns.iter().map(Goal::bytes_of).sum::<usize>()
    }

    #[inline(never)]
    fn matches_folded(&mut self, text: &Haystack) -> Option<bool> {
        let SearchFolding { cases, version, test, folded } = self.folding.as_mut()?;
        let cases = cases.borrow();
        if *version != cases.version {
            (self.first, *version) = (self.goal.shortcut(&cases), cases.version);
        }
        folded.clear();
        let verdict = cases.fold(text.bytes(), folded).then(|| {
            let len = folded.len();
            folded.extend_from_slice(&[0; PADDING]);
            let context = self.goal.context(&self.alphabet, len);
            test.get_or_insert_with(|| self.goal.plain_test()).verdict(
                self.level,
                &Haystack::padded(folded, len),
                &context,
            )
        });
        if folded.capacity() > MAX_KEPT_BYTES {
            *folded = Vec::new();
        }
        verdict?
    }
}
