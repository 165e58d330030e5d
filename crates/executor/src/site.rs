//! Decides when a call's patterns are worth compiling, and keeps those of one query that were.
//!
//! Compiling takes microseconds, and a pattern may be used for just one row. So the server's function is used until it has
//! spent several times that long on the pattern. Then no pattern can lose more than a fraction of the server's time.

use super::compile::{NotCompiled, compile, folds};
use estimators::matching::{Haystack, Search};
use foldhash::HashMap;
use pg::executor::{Decider, MatchCall, MatchResult, NewDecider, PatternKey, ReadPatterns};
use pg::{errors, out_of_memory};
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
/// After so many patterns in a row that it has not seen before, a site no longer expects any to be worth compiling.
const MOST_UNSEEN: u32 = 256;
/// A pattern is compiled once the server has spent this many times as long on it as that takes.
const PATIENCE: usize = 4;

/// Compiling takes about so many nanoseconds for each byte of the search that it makes.
const NANOSECONDS_A_BYTE: usize = 2;

/// The server's time after which it is first tried. A search has at least so many bytes for so long a key.
fn first_try(key_bytes: usize) -> usize {
    PATIENCE * NANOSECONDS_A_BYTE * (2000 + 50 * key_bytes)
}

struct Compiled {
    call: MatchCall,
    key: Box<[u8]>,
    /// `None` if the patterns are the server's to match.
    search: Option<RefCell<Search>>,
    bytes: usize,
}

enum CachedPatterns {
    /// The nanoseconds that the server has spent, and those at which compiling is tried.
    Counting {
        spent: usize,
        next_try: usize,
    },
    Compiled(Rc<Compiled>),
}

/// What the sites of one query share, as those of a table's partitions do.
#[derive(Default)]
struct Searches {
    /// By the hash of a call and a key.
    entries: HashMap<u64, CachedPatterns>,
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
            let CachedPatterns::Compiled(compiled) = entry else { return false };
            let is_in_use = Rc::strong_count(compiled) > 1;
            self.bytes += if is_in_use { compiled.bytes } else { 0 };
            is_in_use
        });
    }

    /// `None` if that would take too long beside the time that was `spent`.
    fn compile(&mut self, call: &MatchCall, key: &[u8], patterns: ReadPatterns, spent: usize) -> Option<Rc<Compiled>> {
        if self.bytes > MAX_SEARCH_BYTES / 2 {
            self.shrink();
        }
        let (room, affordable) = (MAX_SEARCH_BYTES.saturating_sub(self.bytes), spent / PATIENCE / NANOSECONDS_A_BYTE);
        let patterns = if out_of_memory::prepare() { patterns() } else { None };
        let search = match patterns.map(|patterns| compile(call, &patterns, room.min(affordable))) {
            Some(Ok(search)) => Some(search),
            Some(Err(NotCompiled::TooLarge)) if affordable < room => return None,
            _ => None,
        };
        let bytes = key.len() + search.as_ref().map_or(0, Search::memory_bytes);
        self.bytes += bytes;
        Some(Rc::new(Compiled { call: *call, key: key.into(), search: search.map(RefCell::new), bytes }))
    }
}

impl Drop for Searches {
    fn drop(&mut self) {
        errors::debug(|| format!("fast matching decided {} of {} values", self.decided, self.values));
    }
}

struct CallSite {
    call: MatchCall,
    searches: Rc<RefCell<Searches>>,
    /// That of the last row, if its patterns were compiled.
    current: Option<Rc<Compiled>>,
    unseen: u32,
    values: u64,
    left_to_stock: u64,
}

pub fn for_query() -> NewDecider {
    let searches = Rc::default();
    Box::new(move |call| {
        let searches = Rc::clone(&searches);
        Box::new(CallSite { call, searches, current: None, unseen: 0, values: 0, left_to_stock: 0 })
    })
}

impl CallSite {
    /// The compiled patterns with this key, if it is time for them. Otherwise it counts the server's time for the value.
    #[inline(never)]
    fn look_up(&mut self, key: &[u8], patterns: ReadPatterns, stock_time: usize) -> Option<Rc<Compiled>> {
        let mut searches = self.searches.borrow_mut();
        if searches.entries.len() >= MAX_COUNTED {
            searches.shrink();
        }
        let hash = searches.entries.hasher().hash_one((&self.call, key));
        let entry = searches
            .entries
            .entry(hash)
            .or_insert(CachedPatterns::Counting { spent: 0, next_try: first_try(key.len()) });
        self.unseen =
            if matches!(entry, CachedPatterns::Counting { spent: 0, .. }) { self.unseen.saturating_add(1) } else { 0 };
        match entry {
            CachedPatterns::Compiled(compiled) => {
                (compiled.call == self.call && *compiled.key == *key).then(|| Rc::clone(compiled))
            }
            CachedPatterns::Counting { spent, next_try } => {
                *spent = spent.saturating_add(stock_time);
                if spent < next_try {
                    return None;
                }
                let spent = *spent;
                *next_try = spent.saturating_mul(2);
                let compiled = searches.compile(&self.call, key, patterns, spent)?;
                searches.entries.insert(hash, CachedPatterns::Compiled(Rc::clone(&compiled)));
                Some(compiled)
            }
        }
    }

    #[inline(always)]
    fn answer(&mut self, key: &[u8], value: &Haystack, patterns: ReadPatterns, stock_time: usize) -> MatchResult {
        let is_fixed = matches!(self.call.key, PatternKey::Constant | PatternKey::Fixed(_));
        if !self.current.as_ref().is_some_and(|compiled| is_fixed || *compiled.key == *key) {
            if key.len() > MAX_KEY_BYTES {
                return MatchResult::Unsure;
            }
            self.current = self.look_up(key, patterns, stock_time);
        }
        let Some(compiled) = &self.current else {
            return if self.unseen < MOST_UNSEEN { MatchResult::Waiting } else { MatchResult::Unsure };
        };
        let search = match &compiled.search {
            Some(search) if value.bytes().len() <= MAX_VALUE_BYTES => search,
            _ => return MatchResult::Unsure,
        };
        let mut search = search.borrow_mut();
        match search.matches(value) {
            Some(found) => MatchResult::Found(found),
            None if search.learn_from(value, &|text| folds(&self.call).apply(text)) => MatchResult::Waiting,
            None => MatchResult::Unsure,
        }
    }
}

impl Decider for CallSite {
    fn decide(&mut self, key: &[u8], value: &Haystack, patterns: ReadPatterns, stock_time: usize) -> MatchResult {
        let answer = self.answer(key, value, patterns, stock_time);
        self.values += 1;
        self.left_to_stock += u64::from(!matches!(answer, MatchResult::Found(_)));
        answer
    }
}

impl Drop for CallSite {
    fn drop(&mut self) {
        let mut searches = self.searches.borrow_mut();
        searches.values += self.values;
        searches.decided += self.values - self.left_to_stock;
    }
}
