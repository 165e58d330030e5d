//! Bounds the work of an estimate.

/// What each kind of step takes from an [`Effort`]: about its nanoseconds on a current processor.
pub mod step_cost {
    pub const LEARNT_LOOKUP: u32 = 40;
    /// The filters of strings of two or three bytes stay in the cache.
    pub const SHORT_LOOKUP: u32 = 12;
    pub const FAST_RANK: u32 = 20;
    pub const SMALL_RANK: u32 = 110;
    /// One byte of a row read back.
    pub const FAST_STEP: u32 = 22;
    pub const SMALL_STEP: u32 = 500;
    /// Drawing a row, or counting the rows of a range.
    pub const ROW: u32 = 150;
    /// Looking at one row of a profile, and starting one test on a batch of them.
    pub const SAMPLED_ROW: u32 = 16;
    pub const BATCH: u32 = 250;
    /// Finding a key's rows in an index, and its count in a sketch; and passing one row in a scan for keys.
    pub const KEY_LOOKUP: u32 = 120;
    pub const SKETCH_LOOKUP: u32 = 60;
    pub const SCANNED_KEY: u32 = 2;
    /// Preparing a selection to be tried on rows.
    pub const SIEVE: u32 = 3000;
    /// Going on from a row through a join, and its part in the estimate for one set of tables.
    pub const FOLLOWED_ROW: u32 = 60;
    pub const ROW_IN_A_SET: u32 = 3;
    pub const SPLINE_STEP: u32 = 400;
    /// Changing the case of one byte of a text that is not all ASCII.
    pub const FOLDED_BYTE: u32 = 12;
    /// Preparing one item of a pattern.
    pub const ITEM: u32 = 30;
    /// One byte of a value that is searched for many literals at once.
    pub const LIST_BYTE: usize = 6;
    /// One character of a value in one automaton.
    pub const AUTOMATON_STEP: usize = 2;
    /// A search for one literal passes this many bytes for an effort of one.
    pub const LITERAL_BYTES_IN_A_STEP: usize = 4;
    /// One position of a value that a pattern's tree has reached.
    pub const TREE_STEP: usize = 4;
}

/// An allowance of work. It is counted and not timed, so the same question gets the same answer.
#[derive(Clone, Copy, Debug)]
pub struct Effort(u32);

impl Default for Effort {
    /// About a quarter of a millisecond.
    fn default() -> Self {
        Self(250_000)
    }
}

impl Effort {
    pub const fn new(units: u32) -> Self {
        Self(units)
    }

    /// What one pattern of a list adds: about what the stock estimator takes for it.
    pub const FOR_EACH_PATTERN: u32 = 15_000;

    pub fn grant(&mut self, units: u32) {
        self.0 = self.0.saturating_add(units);
    }

    pub fn left(&self) -> u32 {
        self.0
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }

    /// Returns whether any is left.
    pub fn spend(&mut self, units: u32) -> bool {
        self.0 = self.0.saturating_sub(units);
        !self.is_spent()
    }

    /// Lets `work` use at most `units` of this.
    pub fn lend<T>(&mut self, units: u32, work: impl FnOnce(&mut Self) -> T) -> T {
        let lent = units.min(self.0);
        let mut part = Self(lent);
        let result = work(&mut part);
        self.0 -= lent - part.0;
        result
    }
}
