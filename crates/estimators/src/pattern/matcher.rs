//! Tries a predicate on values, in time proportional to their length.

use super::{EDGE, Item, Predicate, Set};
use crate::{Alphabet, Fold};
use memchr::memmem::Finder;

/// A branch has a bit for each item and one for the end; further items are ignored.
const MAX_ITEMS: usize = 127;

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

impl<'a> Branch<'a> {
    fn new(items: &'a [Item], exact: &mut bool) -> Self {
        let literal = |run: &[Item]| {
            let char =
                |item: &Item| if let Item { set: Set::Char(c), repeats: false } = item { Some(*c) } else { None };
            Some(Finder::new(&run.iter().map(char).collect::<Option<String>>()?).into_owned())
        };
        if let Some(literals) = items.split(|item| *item == Item::GAP).map(literal).collect() {
            return Self::Literals(literals);
        }
        *exact &= items.len() <= MAX_ITEMS;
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
    Match(Vec<Branch<'a>>, Fold),
    Not(Box<Node<'a>>),
    And(Vec<Node<'a>>),
    Or(Vec<Node<'a>>),
}

impl<'a> Node<'a> {
    fn new(predicate: &'a Predicate, alphabet: &Alphabet, exact: &mut bool) -> Self {
        let mut each = |parts: &'a [Predicate]| parts.iter().map(|part| Self::new(part, alphabet, exact)).collect();
        match predicate {
            Predicate::And(parts) => Self::And(each(parts)),
            Predicate::Or(parts) => Self::Or(each(parts)),
            Predicate::Not(inner) => Self::Not(Box::new(Self::new(inner, alphabet, exact))),
            Predicate::Match(pattern, fold) => {
                *exact &= !pattern.loose && !alphabet.is_approximate(*fold);
                Self::Match(pattern.branches.iter().map(|branch| Branch::new(branch, exact)).collect(), *fold)
            }
        }
    }

    fn matches(&mut self, value: &mut Value) -> bool {
        match self {
            Self::Not(inner) => !inner.matches(value),
            Self::And(parts) => parts.iter_mut().all(|part| part.matches(value)),
            Self::Or(parts) => parts.iter_mut().any(|part| part.matches(value)),
            Self::Match(branches, fold) => {
                let wrapped = &mut value.wrapped[*fold as usize];
                if wrapped.is_empty() {
                    wrapped.push(EDGE);
                    value.alphabet.fold(value.text, *fold, wrapped);
                    wrapped.push(EDGE);
                }
                branches.iter_mut().any(|branch| {
                    *value.work += wrapped.len() * if let Branch::Sets(_) = branch { 8 } else { 1 } / 4;
                    branch.matches(wrapped, value.alphabet)
                })
            }
        }
    }
}

struct Value<'a> {
    text: &'a str,
    alphabet: &'a Alphabet,
    /// The text between boundaries under each fold; empty until it is needed.
    wrapped: &'a mut [String; 3],
    work: &'a mut usize,
}

pub struct Matcher<'a> {
    root: Node<'a>,
    alphabet: &'a Alphabet,
    exact: bool,
    wrapped: [String; 3],
    work: usize,
}

impl<'a> Matcher<'a> {
    pub fn new(predicate: &'a Predicate, alphabet: &'a Alphabet) -> Self {
        let mut exact = true;
        Self { root: Node::new(predicate, alphabet, &mut exact), alphabet, exact, wrapped: Default::default(), work: 0 }
    }

    /// Whether [`Self::matches`] always agrees with the server.
    pub fn is_exact(&self) -> bool {
        self.exact
    }

    pub fn matches(&mut self, text: &str) -> bool {
        self.wrapped.iter_mut().for_each(String::clear);
        self.work = 0;
        self.root.matches(&mut Value {
            text,
            alphabet: self.alphabet,
            wrapped: &mut self.wrapped,
            work: &mut self.work,
        })
    }

    /// The effort that the last value took.
    pub fn work(&self) -> u32 {
        self.work.try_into().unwrap_or(u32::MAX)
    }
}
