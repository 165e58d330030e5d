//! What planning has counted since the server started: the [`usage`] of each definition, and [`sightings`] of patterns.
//!
//! Each is a [`Ledger`] in shared memory, for all databases together. They are apart, so that no flood of queries
//! can push out the evidence that a summary is in use. Where that memory cannot be had, nothing is counted.

pub mod sightings;
pub mod usage;

use estimators::ledger::{Ledger, words_for};
use pg::{board, clock};

/// The name of the segment changes with these, and with the layout of any label.
const USAGE_RECORDS: usize = 4096;
const SIGHTING_RECORDS: usize = 4096;
/// After so long without a count, a record is the first to give way.
const IDLE_TIME: i64 = 7 * 24 * 3600 * clock::SECOND;

/// Both ledgers, and the time at which they were opened.
#[derive(Clone, Copy)]
pub struct Records {
    usage: Ledger<'static>,
    sightings: Ledger<'static>,
    now: u64,
}

impl Records {
    pub fn open() -> Option<Self> {
        let words = board::words(words_for(USAGE_RECORDS) + words_for(SIGHTING_RECORDS))?;
        let (usage, sightings) = words.split_at(words_for(USAGE_RECORDS));
        let [usage, sightings] = [usage, sightings].map(|words| Ledger::new(words, IDLE_TIME as u64));
        Some(Self { usage, sightings, now: clock::now() as u64 })
    }

    /// The seconds since a time of the server's.
    pub fn age_of(&self, time: i64) -> i64 {
        (self.now as i64 - time) / clock::SECOND
    }
}
