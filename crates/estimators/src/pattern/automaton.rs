//! Shift-And automata, which follow all the ways to match a branch at once.
//!
//! A branch has a bit for each item, which says that the items before it match up to here, and a last bit
//! for a whole match. [`Automaton`] is for one branch. [`ListAutomaton`] packs the branches of a long list
//! side by side, so that a character costs one step for a dozen of them, and no jump through memory.

use super::{Item, Set};
use crate::Alphabet;
use crate::effort::cost;
use std::collections::HashMap;

/// A branch must fit into the bits of one state.
pub(super) const MAX_ITEMS: usize = u128::BITS as usize - 1;

/// The bits of a state that have a special meaning.
#[derive(Clone, Copy, Default)]
struct Layout {
    starts: u128,
    repeating: u128,
    ends: u128,
}

impl Layout {
    /// Puts a branch at the bits from `first` on.
    fn add(&mut self, items: &[Item], first: usize) {
        self.starts |= 1 << first;
        self.repeating |= bits_of(items, |item| item.repeats) << first;
        self.ends |= 1 << (first + items.len());
    }

    /// The state after a character that the items of `holders` hold.
    #[inline(always)]
    fn step(&self, state: u128, holders: u128) -> u128 {
        let taken = (state | self.starts) & holders;
        let state = (taken & !self.repeating) << 1 | taken & self.repeating;
        // The carry runs through repeating items, which may all be skipped.
        state | (((state & self.repeating) + self.repeating) ^ self.repeating)
    }
}

fn bits_of(items: &[Item], test: impl Fn(&Item) -> bool) -> u128 {
    items.iter().rev().fold(0, |bits, item| bits << 1 | u128::from(test(item)))
}

pub(super) struct Automaton<'a> {
    items: &'a [Item],
    layout: Layout,
    /// For each ASCII character that has been met, the items that hold it.
    ascii: Vec<Option<u128>>,
}

impl<'a> Automaton<'a> {
    /// It ignores any items after the first [`MAX_ITEMS`].
    pub fn new(items: &'a [Item]) -> Self {
        let (items, mut layout) = (&items[..items.len().min(MAX_ITEMS)], Layout::default());
        layout.add(items, 0);
        Self { items, layout, ascii: vec![None; 128] }
    }

    pub fn matches(&mut self, wrapped: &str, alphabet: &Alphabet) -> bool {
        let (items, mut state) = (self.items, 0);
        wrapped.chars().any(|c| {
            let find_holders = || bits_of(items, |item| item.set.contains(c, alphabet));
            let holders = match self.ascii.get_mut(c as usize) {
                Some(known) => *known.get_or_insert_with(find_holders),
                None => find_holders(),
            };
            state = self.layout.step(state, holders);
            state & self.layout.ends != 0
        })
    }
}

pub(super) struct ListAutomaton<'a> {
    layouts: Vec<Layout>,
    /// For each set, the items that are of it: their layout's place, and their bit.
    places: HashMap<&'a Set, Vec<(usize, usize)>>,
    /// For each character that has been met, the items of each layout that hold it.
    holders: HashMap<char, Vec<u128>>,
}

impl<'a> ListAutomaton<'a> {
    /// No branch may have more than [`MAX_ITEMS`].
    pub fn new(branches: impl Iterator<Item = &'a [Item]>) -> Self {
        let mut list = Self { layouts: vec![Layout::default()], places: HashMap::new(), holders: HashMap::new() };
        let mut first = 0;
        for items in branches {
            if first + items.len() > MAX_ITEMS {
                list.layouts.push(Layout::default());
                first = 0;
            }
            let last = list.layouts.len() - 1;
            list.layouts[last].add(items, first);
            for (bit, item) in (first..).zip(items) {
                list.places.entry(&item.set).or_default().push((last, bit));
            }
            first += items.len() + 1;
        }
        list
    }

    /// Whether any branch matches. The effort that this takes is added to `work`.
    pub fn matches(&mut self, wrapped: &str, alphabet: &Alphabet, work: &mut usize) -> bool {
        let mut states = vec![0; self.layouts.len()];
        wrapped.chars().any(|c| {
            let holders = self.holders.entry(c).or_insert_with(|| {
                let mut holders = vec![0; self.layouts.len()];
                for (_, places) in self.places.iter().filter(|(set, _)| set.contains(c, alphabet)) {
                    places.iter().for_each(|&(layout, bit)| holders[layout] |= 1 << bit);
                    *work += places.len() * cost::AUTOMATON_STEP;
                }
                *work += self.places.len() * cost::AUTOMATON_STEP;
                holders
            });
            *work += self.layouts.len() * cost::AUTOMATON_STEP;
            let mut reached = 0;
            for ((state, layout), &holders) in states.iter_mut().zip(&self.layouts).zip(&*holders) {
                *state = layout.step(*state, holders);
                reached |= *state & layout.ends;
            }
            reached != 0
        })
    }
}
