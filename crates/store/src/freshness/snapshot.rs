//! Tells, from a row's header alone, whether a past scan saw it.
//!
//! Freezing and VACUUM FULL leave the inserting transaction's number in the header, so this
//! outlasts both. Where it cannot be sure it calls a row new, which is safe: an old row that is
//! taken for new counts as deleted and inserted again.

use pg::header::RowHeader;
use pg::snapshot::Snapshot;
use pg::transaction;
use serde::{Deserialize, Serialize};

/// The lists are bounded because they are stored.
const MAX_OPEN: usize = 16;
const MAX_OWN: usize = 6;
const FIRST_NORMAL_XID: u32 = 3;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredSnapshot {
    /// Transactions from this one on were not seen, but for `own`.
    boundary: u64,
    /// Earlier ones that were still open, by how much earlier.
    open: Vec<u32>,
    /// The scanning transaction and its subtransactions, as ranges after the boundary.
    own: Vec<(u32, u32)>,
    /// Their commands before this one were seen.
    command: u32,
}

impl StoredSnapshot {
    pub fn of(snapshot: &Snapshot) -> Self {
        let next = transaction::next_number();
        let widen = |xid: u32| next - u64::from((next as u32).wrapping_sub(xid));
        let mut open: Vec<_> = snapshot.open_transactions().into_iter().map(widen).collect();
        open.sort_unstable();
        let (own, known_up_to) = (transaction::own_number(), snapshot.known_up_to());
        let boundary = own.map(widen).into_iter().chain(open.get(MAX_OPEN).copied()).fold(widen(known_up_to), u64::min);
        let open = open.into_iter().filter(|&xid| xid < boundary).map(|xid| (boundary - xid) as u32).collect();
        Self { boundary, open, own: Vec::new(), command: snapshot.command() }
    }

    /// Takes note of a row that the scan sees.
    pub fn observe(&mut self, header: RowHeader, next: u64) {
        let after = header.inserter.wrapping_sub(self.boundary as u32);
        if u64::from(after) >= next - self.boundary || self.is_own(after) {
            return;
        }
        if transaction::is_own(header.inserter) {
            if let Some(range) = self.own.iter_mut().find(|range| range.1 + 1 == after) {
                range.1 = after;
            } else if self.own.len() < MAX_OWN {
                self.own.push((after, after));
            }
        }
    }

    fn is_own(&self, after: u32) -> bool {
        self.own.iter().any(|&(first, last)| (first..=last).contains(&after))
    }

    /// Whether a row that is visible now may not have been then. `next` is [`transaction::next_number`].
    pub fn is_new(&self, header: RowHeader, next: u64) -> bool {
        let xid = header.inserter;
        let after = xid.wrapping_sub(self.boundary as u32);
        if xid < FIRST_NORMAL_XID {
            false
        } else if self.is_own(after) {
            header.command.is_none_or(|command| command >= self.command)
        } else {
            u64::from(after) < next.saturating_sub(self.boundary) || self.open.contains(&after.wrapping_neg())
        }
    }
}
