//! Keeps a random sample of records from a stream of unknown length, within a number of rows and of bytes.
//!
//! Each record comes with a random *priority*, and those with the least are kept. So reservoirs that are given the
//! same priorities agree: the records of a smaller one are the first of a larger one's.

use crate::error::Built;
use crate::input::workspace::{push, with_capacity};

/// It fills to this many times its limits before it is cut back to them, which keeps the work of cutting linear.
const SLACK: f64 = 1.25;
/// What is held for each record beside its bytes, while they are put in order too.
const RECORD_BYTES: usize = 32;

pub struct Reservoir {
    most_rows: usize,
    most_bytes: usize,
    /// Every record whose priority is under this has been kept.
    threshold: u64,
    /// The priority of each record and the end of its bytes, in the order in which they came.
    records: Vec<(u64, usize)>,
    bytes: Vec<u8>,
}

impl Reservoir {
    pub fn new(most_rows: usize, most_bytes: usize) -> Self {
        Self { most_rows, most_bytes, threshold: u64::MAX, records: Vec::new(), bytes: Vec::new() }
    }

    pub fn wants(&self, priority: u64) -> bool {
        priority < self.threshold
    }

    /// The record is made of these `pieces`.
    pub fn add(&mut self, priority: u64, pieces: &[&[u8]]) -> Built<()> {
        for piece in pieces {
            self.bytes.try_reserve(piece.len())?;
            self.bytes.extend_from_slice(piece);
        }
        push(&mut self.records, (priority, self.bytes.len()))?;
        let held = self.bytes.len() + RECORD_BYTES * self.len();
        if self.len() as f64 > SLACK * self.most_rows as f64 || held as f64 > SLACK * self.most_bytes as f64 {
            let fitting = (self.len() as f64 * self.most_bytes as f64 / held as f64) as usize;
            self.cut_to(fitting.min(self.most_rows))?;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The record at this place in the order in which they came.
    pub fn record(&self, place: usize) -> &[u8] {
        &self.bytes[place.checked_sub(1).map_or(0, |before| self.records[before].1)..self.records[place].1]
    }

    /// Keeps so many records at most.
    pub fn cut_to(&mut self, rows: usize) -> Built<()> {
        if rows >= self.len() {
            return Ok(());
        }
        let mut priorities = with_capacity(self.len())?;
        priorities.extend(self.records.iter().map(|record| record.0));
        self.threshold = *priorities.select_nth_unstable(rows).1;
        let (mut start, mut kept_bytes) = (0, 0);
        self.records.retain_mut(|(priority, end)| {
            let own = std::mem::replace(&mut start, *end)..*end;
            if *priority < self.threshold {
                self.bytes.copy_within(own.clone(), kept_bytes);
                kept_bytes += own.len();
                *end = kept_bytes;
            }
            *priority < self.threshold
        });
        self.bytes.truncate(kept_bytes);
        Ok(())
    }

    /// The places of the records, from the least priority up.
    pub fn order(&self) -> Built<Vec<u32>> {
        let mut sorted = with_capacity(self.len())?;
        sorted.extend(self.records.iter().zip(0u32..).map(|(record, place)| (record.0, place)));
        sorted.sort_unstable_by_key(|record| record.0);
        let mut order = with_capacity(self.len())?;
        order.extend(sorted.into_iter().map(|record| record.1));
        Ok(order)
    }
}
