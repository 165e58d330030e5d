//! Decides when a call's patterns are worth compiling, and keeps those of one query that were.
//!
//! Compiling takes microseconds, and a pattern may be used for just one row. So the server's function is used until it has
//! spent several times that long on the pattern. Then no pattern can lose more than a fraction of the server's time.

use super::compile::{compile, folds};
use crate::pg::executor::{Call, Decider, Key, NewDecider, Patterns, ReadPatterns};
use crate::pg::patterns::Syntax;
use crate::pg::{errors, out_of_memory};
use estimators::matching::{Search, Text};
use foldhash::HashMap;
use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

/// The server refuses to fold a longer value, or to run a regular expression on it.
const MAX_VALUE_BYTES: usize = 250 << 20;
/// A longer list is left to the server.
const MAX_KEY_BYTES: usize = 1 << 20;
/// What one query keeps: the memory of its searches, and the number of patterns that it counts the time of.
const MAX_SEARCH_BYTES: usize = 64 << 20;
const MAX_COUNTED: usize = 1 << 14;
/// After so many patterns in a row that it has not seen before, a site leaves so many rows to the server unlooked at.
const UNSEEN_BEFORE_REST: u32 = 256;
const ROWS_OF_REST: u32 = 8192;
/// A pattern is compiled once the server has spent this many times as long on it as that takes.
const PATIENCE: usize = 4;

/// About how many nanoseconds it takes to compile the patterns with so long a key.
fn compiling_time(call: &Call, key_bytes: usize) -> usize {
    let for_each_byte = match (call.patterns, call.matching.syntax) {
        (Patterns::One, _) => 50,
        (_, Syntax::Regex) => 1000,
        _ => 200,
    };
    500 + key_bytes * for_each_byte
}

/// About how many the server takes to try them on a value.
fn stock_time(call: &Call, key_bytes: usize, value_bytes: usize) -> usize {
    let is_dear = call.matching.ignores_case || call.folding.is_some() || call.matching.syntax == Syntax::Regex;
    let patterns = if call.patterns == Patterns::One { 1 } else { 1 + key_bytes / 32 };
    patterns * if is_dear { 100 + 4 * value_bytes } else { 10 + value_bytes }
}

struct Compiled {
    call: Call,
    key: Box<[u8]>,
    /// `None` if the patterns are the server's to match.
    search: Option<RefCell<Search>>,
    bytes: usize,
}

enum Entry {
    /// The time that the server has spent.
    Counting(usize),
    Compiled(Rc<Compiled>),
}

/// What the sites of one query share, as those of a table's partitions do.
#[derive(Default)]
struct Searches {
    /// By the hash of a call and a key.
    entries: HashMap<u64, Entry>,
    bytes: usize,
    /// How many values the sites have been given, and how many of those they have decided.
    values: u64,
    decided: u64,
}

impl Searches {
    /// Forgets all that no site is using.
    fn shrink(&mut self) {
        self.bytes = 0;
        self.entries.retain(|_, entry| {
            let Entry::Compiled(compiled) = entry else { return false };
            let is_in_use = Rc::strong_count(compiled) > 1;
            self.bytes += if is_in_use { compiled.bytes } else { 0 };
            is_in_use
        });
    }

    fn compile(&mut self, call: &Call, key: &[u8], patterns: ReadPatterns) -> Rc<Compiled> {
        if self.bytes > MAX_SEARCH_BYTES {
            self.shrink();
        }
        let has_room = self.bytes <= MAX_SEARCH_BYTES && out_of_memory::prepare();
        let search = if has_room { patterns().and_then(|patterns| compile(call, &patterns)) } else { None };
        let bytes = key.len() + search.as_ref().map_or(0, Search::memory_bytes);
        self.bytes += bytes;
        Rc::new(Compiled { call: *call, key: key.into(), search: search.map(RefCell::new), bytes })
    }
}

impl Drop for Searches {
    fn drop(&mut self) {
        errors::debug(|| format!("fast matching decided {} of {} values", self.decided, self.values));
    }
}

struct Site {
    call: Call,
    searches: Rc<RefCell<Searches>>,
    /// That of the last row, if its patterns were compiled.
    current: Option<Rc<Compiled>>,
    unseen: u32,
    rest: u32,
    values: u64,
    left_to_stock: u64,
}

pub fn for_query() -> NewDecider {
    let searches = Rc::default();
    Box::new(move |call| {
        let searches = Rc::clone(&searches);
        Box::new(Site { call, searches, current: None, unseen: 0, rest: 0, values: 0, left_to_stock: 0 })
    })
}

impl Site {
    /// The compiled patterns with this key, if it is time for them. Otherwise it counts the server's time for the value.
    #[inline(never)]
    fn look_up(&mut self, key: &[u8], value_bytes: usize, patterns: ReadPatterns) -> Option<Rc<Compiled>> {
        let mut searches = self.searches.borrow_mut();
        if searches.entries.len() >= MAX_COUNTED {
            searches.shrink();
        }
        let hash = searches.entries.hasher().hash_one((&self.call, key));
        let entry = searches.entries.entry(hash).or_insert(Entry::Counting(0));
        self.unseen = if matches!(entry, Entry::Counting(0)) { self.unseen + 1 } else { 0 };
        if self.unseen == UNSEEN_BEFORE_REST {
            (self.unseen, self.rest) = (0, ROWS_OF_REST);
        }
        match entry {
            Entry::Compiled(compiled) => {
                (compiled.call == self.call && *compiled.key == *key).then(|| Rc::clone(compiled))
            }
            Entry::Counting(spent) => {
                *spent += stock_time(&self.call, key.len(), value_bytes);
                if *spent < PATIENCE * compiling_time(&self.call, key.len()) {
                    return None;
                }
                let compiled = searches.compile(&self.call, key, patterns);
                searches.entries.insert(hash, Entry::Compiled(Rc::clone(&compiled)));
                Some(compiled)
            }
        }
    }

    #[inline(always)]
    fn matches(&mut self, key: &[u8], value: &Text, patterns: ReadPatterns) -> Option<bool> {
        let is_current = |compiled: &Rc<Compiled>| self.call.key == Key::Constant || *compiled.key == *key;
        if !self.current.as_ref().is_some_and(is_current) {
            if self.rest > 0 || key.len() > MAX_KEY_BYTES {
                self.rest = self.rest.saturating_sub(1);
                return None;
            }
            self.current = self.look_up(key, value.bytes().len(), patterns);
        }
        let mut search = self.current.as_ref()?.search.as_ref()?.borrow_mut();
        if value.bytes().len() > MAX_VALUE_BYTES {
            return None;
        }
        search.matches(value).or_else(|| search.matches_after_learning(value, &|text| folds(&self.call).apply(text)))
    }
}

impl Decider for Site {
    fn decide(&mut self, key: &[u8], value: &Text, patterns: ReadPatterns) -> Option<bool> {
        let found = self.matches(key, value, patterns);
        self.values += 1;
        self.left_to_stock += u64::from(found.is_none());
        found
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        let mut searches = self.searches.borrow_mut();
        searches.values += self.values;
        searches.decided += self.values - self.left_to_stock;
    }
}
