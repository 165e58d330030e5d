//! How often the statistics of each definition were used, and why they were not.

use super::Records;
use estimators::ledger::{COUNTERS, Record, WEIGHT};
use pgrx::pg_sys::Oid;
use std::fmt::{self, Display};

const USES: usize = WEIGHT;
const COARSE: usize = 1;
const LAST_USED: usize = 2;
const GAVE_WAY: usize = 3;
const WANTED_FRESH: usize = 4;
const RESTS_UNTIL: usize = 5;
const FIRST_FALLBACK: usize = 6;
const _: () = assert!(FIRST_FALLBACK + Fallback::ALL.len() <= COUNTERS);

/// Why statistics that a query called for gave no estimate.
#[derive(Clone, Copy, PartialEq)]
pub enum Fallback {
    NotBuilt,
    Stale,
    Damaged,
    Locked,
    Hidden,
    UnknownPattern,
    NotUnderstood,
    NotCovered,
    TooManyPatterns,
}

impl Fallback {
    const ALL: [Self; 9] = [
        Self::NotBuilt,
        Self::Stale,
        Self::Damaged,
        Self::Locked,
        Self::Hidden,
        Self::UnknownPattern,
        Self::NotUnderstood,
        Self::NotCovered,
        Self::TooManyPatterns,
    ];

    fn counter(self) -> usize {
        FIRST_FALLBACK + self as usize
    }
}

impl Display for Fallback {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::NotBuilt => "not built",
            Self::Stale => "stale",
            Self::Damaged => "damaged",
            Self::Locked => "the table was locked",
            Self::Hidden => "the role may not read the whole column",
            Self::UnknownPattern => "the pattern was not known",
            Self::NotUnderstood => "the pattern or its collation was not understood",
            Self::NotCovered => "the condition was not covered",
            Self::TooManyPatterns => "too many patterns",
        })
    }
}

/// What one planning has made of one definition, over all its partitions and patterns.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub is_used: bool,
    /// Whether an estimate had too little evidence to be relied on, which a larger budget would give it.
    pub is_coarse: bool,
    pub fallback: Option<Fallback>,
}

impl Outcome {
    pub fn and(self, other: Self) -> Self {
        Self {
            is_used: self.is_used || other.is_used,
            is_coarse: self.is_coarse || other.is_coarse,
            fallback: self.fallback.or(other.fallback),
        }
    }
}

/// The counts of one definition.
pub struct Usage {
    record: Record<'static>,
    now: u64,
}

impl Records {
    /// That of the definition with this id on the table `root`. Its counting begins now, if it has not yet.
    pub fn usage(&self, root: Oid, id: i64) -> Option<Usage> {
        let label = u128::from(pg::database().to_u32()) << 96 | u128::from(root.to_u32()) << 64 | u128::from(id as u64);
        Some(Usage { record: self.usage.enter(&label.to_le_bytes(), self.now, || true)?, now: self.now })
    }
}

impl Usage {
    pub fn count(&self, outcome: Outcome) {
        if outcome.is_used {
            self.record.add(USES, 1);
            self.record.raise(LAST_USED, self.now);
        }
        self.record.add(COARSE, outcome.is_coarse.into());
        outcome.fallback.inspect(|fallback| self.record.add(fallback.counter(), 1));
    }

    pub fn restart(&self) {
        self.record.restart(self.now);
    }

    /// Notes that the worker has left its refresh for later, because of a lock.
    pub fn note_gave_way(&self) {
        self.record.raise(GAVE_WAY, self.now);
    }

    /// Notes that a query has found the statistics due, by the columns that it reads.
    pub fn note_wanted_fresh(&self) {
        self.record.raise(WANTED_FRESH, self.now);
    }

    pub fn last_wanted_fresh(&self) -> Option<i64> {
        self.time(WANTED_FRESH)
    }

    /// Has the worker leave the definition's table alone for so many microseconds.
    pub fn begin_rest(&self, length: u64) {
        self.record.raise(RESTS_UNTIL, self.now + length);
    }

    pub fn is_resting(&self) -> bool {
        self.record.get(RESTS_UNTIL) > self.now
    }

    fn time(&self, counter: usize) -> Option<i64> {
        Some(self.record.get(counter) as i64).filter(|&time| time != 0)
    }

    pub fn since(&self) -> i64 {
        self.record.since() as i64
    }

    pub fn uses(&self) -> u64 {
        self.record.get(USES)
    }

    pub fn coarse_uses(&self) -> u64 {
        self.record.get(COARSE)
    }

    pub fn last_used(&self) -> Option<i64> {
        self.time(LAST_USED)
    }

    pub fn last_gave_way(&self) -> Option<i64> {
        self.time(GAVE_WAY)
    }

    pub fn fallbacks(&self) -> u64 {
        Fallback::ALL.iter().map(|fallback| self.record.get(fallback.counter())).sum()
    }

    pub fn commonest_fallback(&self) -> Option<Fallback> {
        let count = |fallback: &Fallback| self.record.get(fallback.counter());
        Fallback::ALL.into_iter().filter(|fallback| count(fallback) > 0).max_by_key(count)
    }
}
