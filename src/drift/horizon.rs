//! Tells, from a row's header alone, whether a past scan saw it.
//!
//! Freezing and VACUUM FULL leave the inserting transaction's number in the header, so this
//! outlasts both. Where it cannot be sure it calls a row new, which is safe: an old row that is
//! taken for new counts as deleted and inserted again.

use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

/// The lists are bounded because they are stored.
const MAX_OPEN: usize = 16;
const MAX_OWN: usize = 6;
const FIRST_NORMAL_XID: u32 = 3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Horizon {
    /// Transactions from this one on were not seen, but for `own`.
    boundary: u64,
    /// Earlier ones that were still open, by how much earlier.
    open: Vec<u32>,
    /// The scanning transaction and its subtransactions, as ranges after the boundary.
    own: Vec<(u32, u32)>,
    /// Their commands before this one were seen.
    command: u32,
}

/// The number that the next transaction will get.
pub fn next_transaction() -> u64 {
    // SAFETY: it reads shared memory, under its own lock.
    unsafe { pg_sys::ReadNextFullTransactionId().value }
}

fn inserter(header: &pg_sys::HeapTupleHeaderData) -> u32 {
    // SAFETY: a tuple on a page has this member of the union.
    unsafe { header.t_choice.t_heap.t_xmin.into_inner() }
}

impl Horizon {
    pub fn of(snapshot: &pg_sys::SnapshotData) -> Self {
        let list = |pointer: *mut pg_sys::TransactionId, len: usize| {
            // SAFETY: it is called with the snapshot's arrays and their lengths.
            (0..len).map(move |at| unsafe { (*pointer.add(at)).into_inner() })
        };
        let next = next_transaction();
        let widen = |xid: u32| next - u64::from((next as u32).wrapping_sub(xid));
        let mut open: Vec<_> = list(snapshot.xip, snapshot.xcnt as usize)
            .chain(list(snapshot.subxip, snapshot.subxcnt as usize))
            .map(widen)
            .collect();
        open.sort_unstable();
        // SAFETY: it reads the transaction's state.
        let own = Some(unsafe { pg_sys::GetTopTransactionIdIfAny() }.into_inner()).filter(|&xid| xid != 0);
        let known_up_to = if snapshot.suboverflowed { snapshot.xmin } else { snapshot.xmax }.into_inner();
        let boundary = own.map(widen).into_iter().chain(open.get(MAX_OPEN).copied()).fold(widen(known_up_to), u64::min);
        let open = open.into_iter().filter(|&xid| xid < boundary).map(|xid| (boundary - xid) as u32).collect();
        Self { boundary, open, own: Vec::new(), command: snapshot.curcid }
    }

    /// Takes note of a row that the scan sees.
    pub fn observe(&mut self, header: &pg_sys::HeapTupleHeaderData, next: u64) {
        let after = inserter(header).wrapping_sub(self.boundary as u32);
        if u64::from(after) >= next - self.boundary || self.is_own(after) {
            return;
        }
        // SAFETY: it reads the transaction's state.
        if unsafe { pg_sys::TransactionIdIsCurrentTransactionId(inserter(header).into()) } {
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

    /// Whether a row that is visible now may not have been then. `next` is [`next_transaction`].
    pub fn is_new(&self, header: &pg_sys::HeapTupleHeaderData, next: u64) -> bool {
        let xid = inserter(header);
        let after = xid.wrapping_sub(self.boundary as u32);
        if xid < FIRST_NORMAL_XID {
            false
        } else if self.is_own(after) {
            // A delete, even one that was rolled back, overwrites the inserting command's number.
            // SAFETY: as in `inserter`.
            let (deleter, command) =
                unsafe { (header.t_choice.t_heap.t_xmax.into_inner(), header.t_choice.t_heap.t_field3.t_cid) };
            let only_locked = u32::from(header.t_infomask) & pg_sys::HEAP_XMAX_LOCK_ONLY != 0;
            (deleter != 0 && !only_locked) || command >= self.command
        } else {
            u64::from(after) < next.saturating_sub(self.boundary) || self.open.contains(&after.wrapping_neg())
        }
    }
}
