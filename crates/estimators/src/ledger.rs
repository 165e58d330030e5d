//! A table of counters with a fixed size, which many processes share without a lock.
//!
//! Each record has a *label*, which is any short string of bytes. A label can stand in only a few places. When those
//! are taken, it replaces a record that has long been idle, or else the one with the least weight. A count that races
//! with such a replacement may be lost or go to the new record, so counts are close and not exact.
//!
//! ```
//! use estimators::ledger::{Ledger, WEIGHT, words_for};
//!
//! let words: Vec<_> = (0..words_for(64)).map(|_| Default::default()).collect();
//! let ledger = Ledger::new(&words, 1000);
//! for now in [10, 20] {
//!     ledger.enter(b"fox", now, || true).unwrap().add(WEIGHT, 1);
//! }
//! let (label, record) = ledger.records().next().unwrap();
//! assert_eq!((&label[..], record.get(WEIGHT), record.since(), record.last()), (&b"fox"[..], 2, 10, 20));
//! ```

use std::sync::atomic::{AtomicU64, Ordering::*};
use xxhash_rust::xxh3::xxh3_64;

pub const COUNTERS: usize = 16;
/// The counter that decides which record gives way.
pub const WEIGHT: usize = 0;
pub const MAX_LABEL_BYTES: usize = 224;

/// The places in which one label can stand.
const WAYS: usize = 16;
/// How often to look again at a place that another process is filling.
const TRIES: usize = 8;

/// A record's words: the hash of its label, two times, the counters, and the label behind its length.
const KEY: usize = 0;
const SINCE: usize = 1;
const LAST: usize = 2;
const FIRST_COUNTER: usize = 3;
const LENGTH: usize = FIRST_COUNTER + COUNTERS;
const RECORD_WORDS: usize = LENGTH + 1 + MAX_LABEL_BYTES / size_of::<u64>();

/// The two keys that no label has.
const EMPTY: u64 = 0;
const BEING_FILLED: u64 = 1;

pub const fn words_for(records: usize) -> usize {
    records.next_multiple_of(WAYS) * RECORD_WORDS
}

fn key_of(label: &[u8]) -> u64 {
    xxh3_64(label).max(BEING_FILLED + 1)
}

#[derive(Clone, Copy)]
pub struct Record<'a>(&'a [AtomicU64; RECORD_WORDS]);

impl Record<'_> {
    fn counter(&self, number: usize) -> &AtomicU64 {
        &self.0[FIRST_COUNTER..LENGTH][number]
    }

    pub fn get(&self, counter: usize) -> u64 {
        self.counter(counter).load(Relaxed)
    }

    pub fn add(&self, counter: usize, amount: u64) {
        if amount > 0 {
            self.counter(counter).fetch_add(amount, Relaxed);
        }
    }

    /// Makes a counter at least `value`.
    pub fn raise(&self, counter: usize, value: u64) {
        if self.get(counter) < value {
            self.counter(counter).fetch_max(value, Relaxed);
        }
    }

    /// Keeps in two counters the choice that has over half of all the weight, if any has; and otherwise a heavy or a recent
    /// one. This is the majority vote of Boyer and Moore.
    pub fn vote(&self, [winner, lead]: [usize; 2], choice: u64, weight: u64) {
        if self.get(winner) == choice {
            return self.add(lead, weight);
        }
        let old_lead = self.get(lead);
        self.counter(lead).store(old_lead.abs_diff(weight), Relaxed);
        if weight >= old_lead {
            self.counter(winner).store(choice, Relaxed);
        }
    }

    /// When its counting began.
    pub fn since(&self) -> u64 {
        self.0[SINCE].load(Relaxed)
    }

    /// When it was last entered.
    pub fn last(&self) -> u64 {
        self.0[LAST].load(Relaxed)
    }

    /// Begins its counting anew.
    pub fn restart(&self, now: u64) {
        self.0[FIRST_COUNTER..LENGTH].iter().for_each(|counter| counter.store(0, Relaxed));
        self.0[SINCE].store(now, Relaxed);
        self.0[LAST].store(now, Relaxed);
    }

    fn key(&self) -> u64 {
        self.0[KEY].load(Acquire)
    }

    fn fill(&self, label: &[u8], now: u64) {
        self.restart(now);
        self.0[LENGTH].store(label.len() as u64, Relaxed);
        for (place, word) in self.0[LENGTH + 1..].iter().enumerate() {
            word.store(crate::format::u64_at(label, place * size_of::<u64>()), Relaxed);
        }
        self.0[KEY].store(key_of(label), Release);
    }

    /// `None` if it is empty, or is replaced while it is read.
    fn label(&self) -> Option<Vec<u8>> {
        let key = Some(self.key()).filter(|&key| key > BEING_FILLED)?;
        let bytes = self.0[LENGTH + 1..].iter().flat_map(|word| word.load(Relaxed).to_le_bytes());
        let label: Vec<_> = bytes.take(self.0[LENGTH].load(Relaxed) as usize).collect();
        (key_of(&label) == key).then_some(label)
    }
}

#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    groups: &'a [[[AtomicU64; RECORD_WORDS]; WAYS]],
    idle_time: u64,
}

impl<'a> Ledger<'a> {
    /// Words that are all zero are an empty ledger. A record is idle after `idle_time`, in the unit of the caller's clock.
    pub fn new(words: &'a [AtomicU64], idle_time: u64) -> Self {
        let groups = words.as_chunks().0.as_chunks().0;
        assert!(!groups.is_empty(), "there are as many words as `words_for` gives");
        Self { groups, idle_time }
    }

    /// The record with this label, which is made if there is none and `is_welcome` agrees. `None` also for a label
    /// that is too long, and now and then while another process is making a record.
    pub fn enter(&self, label: &[u8], now: u64, is_welcome: impl FnOnce() -> bool) -> Option<Record<'a>> {
        let key = (label.len() <= MAX_LABEL_BYTES).then(|| key_of(label))?;
        let group = &self.groups[(key % self.groups.len() as u64) as usize];
        if let Some(record) = group.iter().map(Record).find(|record| record.key() == key) {
            record.0[LAST].store(now, Relaxed);
            return Some(record);
        }
        if !is_welcome() {
            return None;
        }
        let worth = |&(key_there, record): &(u64, Record)| {
            (key_there != EMPTY, now.saturating_sub(record.last()) < self.idle_time, record.get(WEIGHT), record.last())
        };
        for _ in 0..TRIES {
            let places = group.each_ref().map(Record).map(|record| (record.key(), record));
            if let Some(&(_, record)) = places.iter().find(|place| place.0 == key) {
                return Some(record);
            } else if places.iter().all(|place| place.0 != BEING_FILLED) {
                let (old, record) = places.into_iter().min_by_key(worth)?;
                if record.0[KEY].compare_exchange(old, BEING_FILLED, Acquire, Relaxed).is_ok() {
                    record.fill(label, now);
                    return Some(record);
                }
            }
            std::hint::spin_loop();
        }
        None
    }

    /// All records, with their labels.
    pub fn records(&self) -> impl Iterator<Item = (Vec<u8>, Record<'a>)> + use<'a> {
        self.groups.iter().flatten().map(Record).filter_map(|record| Some((record.label()?, record)))
    }
}
