//! A Shift-And automaton, which follows all the ways to match a branch at once.
//!
//! Its state has a bit for each item, which says that the items before it match up to here, and a last bit for a whole
//! match.

use super::{Context, POLL_STEPS};
use crate::pattern::{EDGE, Item, Set};
use std::cell::Cell;

/// A branch must fit into the bits of one state.
pub const MAX_ITEMS: usize = u128::BITS as usize - 1;
const REMEMBERED_CHARS: usize = 128;

pub struct Automaton {
    /// Each distinct set, with the items that are of it.
    sets: Vec<(Set, u128)>,
    repeating: u128,
    end: u128,
    is_anchored: bool,
    /// For some characters that have been met, the items that hold them.
    holders: Vec<Cell<Option<(char, u128)>>>,
}

impl Automaton {
    /// It ignores any items after the first [`MAX_ITEMS`].
    pub fn new(items: &[Item]) -> Self {
        let items = &items[..items.len().min(MAX_ITEMS)];
        let (mut sets, mut repeating) = (Vec::<(Set, u128)>::new(), 0);
        for (number, item) in items.iter().enumerate() {
            repeating |= u128::from(item.repeats) << number;
            match sets.iter_mut().find(|known| known.0 == item.set) {
                Some(known) => known.1 |= 1 << number,
                None => sets.push((item.set.clone(), 1 << number)),
            }
        }
        let (is_anchored, holders) = (items.first() == Some(&Item::EDGE), vec![Cell::new(None); REMEMBERED_CHARS]);
        Self { sets, repeating, end: 1 << items.len(), is_anchored, holders }
    }

    #[inline(always)]
    fn step(&self, state: u128, c: char, context: &Context) -> u128 {
        let remembered = &self.holders[c as usize % REMEMBERED_CHARS];
        let holders = match remembered.get() {
            Some((known, holders)) if known == c => holders,
            _ => self.sets.iter().filter(|(set, _)| set.contains(c, context.alphabet)).map(|(_, items)| items).sum(),
        };
        remembered.set(Some((c, holders)));
        let taken = (state | 1) & holders;
        let state = (taken & !self.repeating) << 1 | taken & self.repeating;
        // The carry runs through repeating items, which may all be skipped.
        state | (((state & self.repeating) + self.repeating) ^ self.repeating)
    }

    pub fn matches(&self, bytes: &[u8], context: &Context) -> bool {
        let (mut state, mut at, mut steps) = (self.step(0, EDGE, context), 0, 0);
        while let Some((c, end)) = context.charset.char_at(bytes, at) {
            if state & self.end != 0 || (self.is_anchored && state == 0) {
                return state != 0;
            }
            (state, at, steps) = (self.step(state, c, context), end, steps + 1);
            if steps % POLL_STEPS == 0 {
                (context.poll)();
            }
        }
        (state | self.step(state, EDGE, context)) & self.end != 0
    }
}
