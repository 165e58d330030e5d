//! A branch as its stretches, with a gap between each two.
//!
//! Taking the first occurrence of each stretch leaves the most room for the next, so nothing is ever tried again. A
//! repeated class is taken for a gap, and the outline then matches more than its branch.

use super::Context;
use super::stretch::{Stretch, ValuePlace};
use super::text::{Charset, Haystack};
use crate::pattern::{Item, Set};
use fearless_simd::Simd;

/// A class of up to so many characters, such as the digits, can be a probe.
const FEW: usize = 10;

impl ValuePlace {
    pub fn of(set: &Set) -> Self {
        match set {
            Set::Any => Self::Any,
            Set::Char(c) => Self::Few(vec![*c]),
            Set::Class(class) if !class.negated && class.categories == 0 => {
                let mut chars: Vec<_> =
                    class.ranges.iter().flat_map(|&(first, last)| first..=last).take(FEW + 1).collect();
                if chars.len() > FEW {
                    return Self::Many(set.clone());
                }
                chars.sort_unstable();
                chars.dedup();
                Self::Few(chars)
            }
            Set::Class(_) => Self::Many(set.clone()),
        }
    }
}

pub struct BranchOutline {
    /// The stretch that the value must begin with, and the one that it must end with.
    head: Option<Stretch>,
    tail: Option<Stretch>,
    middle: Vec<Stretch>,
    /// Whether the head must be all of the value.
    is_whole: bool,
    /// Whether it matches no more than its branch.
    pub is_exact: bool,
}

impl BranchOutline {
    /// `place` gives the characters of the value that stand for a set, or `None` to let any pass. The result is `None` if
    /// a set has no such character, so that nothing matches.
    pub fn new(items: &[Item], charset: Charset, place: &mut dyn FnMut(&Set) -> Option<ValuePlace>) -> Option<Self> {
        // A class that holds the boundary, as for `\m`, is left out. It can only be at an end.
        let is_word_edge = |item: &&Item| matches!(&item.set, Set::Class(class) if class.edge);
        let is_exact = !items.iter().any(|item| is_word_edge(&item) || (item.repeats && *item != Item::GAP));
        let (has_head, has_tail) = (items.first() == Some(&Item::EDGE), items.last() == Some(&Item::EDGE));
        let items = &items[usize::from(has_head)..items.len() - usize::from(has_tail)];
        let mut outline = Self { head: None, tail: None, middle: Vec::new(), is_whole: false, is_exact };
        let last = items.iter().filter(|item| item.repeats).count();
        for (number, items) in items.split(|item| item.repeats).enumerate() {
            let mut places = Vec::with_capacity(items.len());
            for item in items.iter().filter(|item| !is_word_edge(item)) {
                let place = place(&item.set);
                outline.is_exact &= place.is_some();
                places.push(place.unwrap_or(ValuePlace::Any));
            }
            if places.contains(&ValuePlace::Few(Vec::new())) {
                return None;
            }
            let stretch = Stretch::new(&places, charset);
            if has_head && number == 0 {
                (outline.head, outline.is_whole) = (Some(stretch), has_tail && last == 0);
            } else if has_tail && number == last {
                outline.tail = Some(stretch);
            } else if stretch.can_be_found() {
                outline.middle.push(stretch);
            } else {
                outline.is_exact = false;
            }
        }
        Some(outline)
    }

    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, mut text: Haystack, context: &Context) -> bool {
        let mut at = 0;
        if let Some(head) = &self.head {
            match head.end_from(text, 0, context) {
                Some(end) if !self.is_whole || end == text.len() => at = end,
                _ => return false,
            }
        }
        if let Some(tail) = &self.tail {
            match tail.start_at_end(text, context) {
                Some(start) if start >= at => text = text.until(start),
                _ => return false,
            }
        }
        for stretch in &self.middle {
            match stretch.find(simd, text, at, context) {
                Some(end) => at = end,
                None => return false,
            }
        }
        true
    }
}
