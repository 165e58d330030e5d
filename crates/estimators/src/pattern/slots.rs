//! Translates a stretch of a pattern on folded text into the column's own characters, so that an
//! index of the text as written can answer for any fold.

use crate::pattern::{Item, Predicate, Set};
use crate::{Alphabet, Fold};

/// A set of more characters than this is searched for by what the column has, not one by one.
const FEW: usize = 6;
/// The most spellings that letters such as ß may give a stretch.
const MAX_SPELLINGS: usize = 16;
/// Each wide set multiplies the strings that fit a stretch by some tens.
const MAX_WIDE_SETS: usize = 2;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Few {
    chars: [char; FEW],
    len: usize,
}

impl Few {
    /// `None` if there are too many.
    fn of(chars: impl IntoIterator<Item = char>) -> Option<Self> {
        let mut few = Self::default();
        for c in chars {
            if !few.chars[..few.len].contains(&c) {
                *few.chars.get_mut(few.len)? = c;
                few.len += 1;
            }
        }
        few.chars[..few.len].sort_unstable();
        Some(few)
    }

    fn one(c: char) -> Self {
        let mut chars = ['\0'; FEW];
        chars[0] = c;
        Self { chars, len: 1 }
    }

    fn members(set: &Set) -> Option<Self> {
        match set {
            Set::Char(c) => Some(Self::one(*c)),
            Set::Class(class) if !class.negated && class.categories == 0 => {
                Self::of(class.ranges.iter().flat_map(|&(first, last)| first..=last))
            }
            _ => None,
        }
    }
}

/// The characters that may stand at one place.
#[derive(Clone, Copy)]
pub enum Slot<'a> {
    Few(Few),
    /// Those that fold to a member of the set.
    Wide(&'a Set, Fold, &'a Alphabet),
}

pub fn is_narrow(item: &Item) -> bool {
    Few::members(&item.set).is_some()
}

/// Whether a stretch has too many wide sets for a search to follow every string that fits it.
pub fn is_shape(items: &[Item]) -> bool {
    items.iter().filter(|item| !item.repeats && !is_narrow(item)).count() > MAX_WIDE_SETS
}

impl Predicate {
    /// Whether it checks a format: it has a shape, or a class that repeats.
    pub(crate) fn has_shape(&self) -> bool {
        let has_run = |branch: &[Item]| branch.iter().any(|item| item.repeats && matches!(item.set, Set::Class(_)));
        let mut branches = self.patterns().into_iter().flat_map(|(pattern, _)| &pattern.branches);
        branches.any(|branch| has_run(branch) || branch.split(|item| item.repeats).any(is_shape))
    }
}

impl<'a> Slot<'a> {
    /// The members of `set` themselves.
    pub fn plain(set: &'a Set, alphabet: &'a Alphabet) -> Self {
        Few::members(set).map_or(Self::Wide(set, Fold::None, alphabet), Self::Few)
    }

    /// The characters of the column that fold to one member of `set`.
    pub fn unfolded(set: &'a Set, fold: Fold, alphabet: &'a Alphabet) -> Self {
        let sources =
            |members: Few| Few::of(members.chars[..members.len].iter().flat_map(|&c| alphabet.sources(c, fold)));
        Few::members(set).and_then(sources).map_or(Self::Wide(set, fold, alphabet), Self::Few)
    }

    pub fn few(&self) -> Option<&[char]> {
        if let Self::Few(few) = self { Some(&few.chars[..few.len]) } else { None }
    }

    pub fn contains(&self, c: char) -> bool {
        match *self {
            Self::Few(few) => few.chars[..few.len].contains(&c),
            Self::Wide(set, fold, alphabet) => {
                let member = |image| set.contains(image, alphabet);
                alphabet.image(c, fold).is_some_and(member) || (alphabet.folds_by_context(c, fold) && member('ς'))
            }
        }
    }
}

/// The bytes of `slots`, if each holds one character.
pub fn literal(slots: &[Slot]) -> Option<Vec<u8>> {
    let mut text = String::with_capacity(slots.len());
    for slot in slots {
        let &[c] = slot.few()? else { return None };
        text.push(c);
    }
    Some(text.into_bytes())
}

/// The ways to write, in the column's characters, something that folds to a match.
pub struct Spellings<'a> {
    pub each: Vec<Vec<Slot<'a>>>,
    /// Whether some of them may fold to something else, as Σ does.
    pub loose: bool,
}

/// `None` if there are too many. Without an alphabet, only unfolded text is known.
pub fn spell<'a>(items: &'a [Item], fold: Fold, alphabet: &'a Alphabet, known: bool) -> Option<Spellings<'a>> {
    if !known {
        return Some(Spellings {
            each: vec![items.iter().map(|item| Slot::plain(&item.set, alphabet)).collect()],
            loose: false,
        });
    }
    let sigma = |item: &Item| item.set.contains('σ', alphabet) != item.set.contains('ς', alphabet);
    let loose = alphabet.has_final_sigma(fold) && items.iter().any(sigma);
    let (mut each, mut started) = (Vec::new(), 1);
    let mut pending = vec![(0, Vec::with_capacity(items.len()))];
    'spelling: while let Some((start, mut slots)) = pending.pop() {
        for at in start..items.len() {
            for (source, image) in alphabet.expanding(fold) {
                // The stretch may begin inside an image, and end inside one.
                for skipped in 0..if at == 0 { image.len() } else { 1 } {
                    if image[skipped..].iter().zip(&items[at..]).all(|(&c, item)| item.set.contains(c, alphabet)) {
                        pending
                            .push((at + image.len() - skipped, [&slots[..], &[Slot::Few(Few::one(*source))]].concat()));
                        started += 1;
                    }
                }
            }
            if started > MAX_SPELLINGS {
                return None;
            }
            match Slot::unfolded(&items[at].set, fold, alphabet) {
                Slot::Few(Few { len: 0, .. }) => continue 'spelling,
                slot => slots.push(slot),
            }
        }
        each.push(slots);
    }
    Some(Spellings { each, loose })
}

/// The lower case of narrow `slots`, and all the column's characters that have that lower case.
pub fn lowered<'a>(slots: &[Slot<'a>], alphabet: &Alphabet) -> Option<(Vec<Slot<'a>>, Vec<Slot<'a>>)> {
    let lower = |slot: &Slot| {
        let chars = slot.few()?;
        let image =
            |&c: &char| if alphabet.folds_by_context(c, Fold::Lower) { None } else { alphabet.image(c, Fold::Lower) };
        if chars.iter().any(|c| image(c).is_none()) {
            return None;
        }
        let images = Few::of(chars.iter().filter_map(image))?;
        let closure = Few::of(images.chars[..images.len].iter().flat_map(|&c| alphabet.sources(c, Fold::Lower)))?;
        Some((Slot::Few(images), Slot::Few(closure)))
    };
    slots.iter().map(lower).collect()
}
