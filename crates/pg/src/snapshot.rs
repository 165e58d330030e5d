//! Which transactions a scan sees.

use pgrx::pg_sys;

pub struct Snapshot {
    pub(super) data: pg_sys::Snapshot,
}

/// Runs `work` with one snapshot for all of its scans. It sees what this transaction has done so far.
pub fn with_snapshot<T>(work: impl FnOnce(&Snapshot) -> T) -> T {
    // SAFETY: the snapshot is popped below, or by the abort.
    let data = unsafe {
        pg_sys::CommandCounterIncrement();
        pg_sys::PushCopiedSnapshot(pg_sys::GetTransactionSnapshot());
        pg_sys::GetActiveSnapshot()
    };
    let result = work(&Snapshot { data });
    // SAFETY: it was pushed above.
    unsafe { pg_sys::PopActiveSnapshot() };
    result
}

impl Snapshot {
    fn data(&self) -> &pg_sys::SnapshotData {
        // SAFETY: it lasts until `with_snapshot` pops it.
        unsafe { &*self.data }
    }

    /// Every transaction before this one either had ended, or is in [`Self::open_transactions`].
    pub fn known_up_to(&self) -> u32 {
        if self.data().suboverflowed { self.data().xmin } else { self.data().xmax }.into_inner()
    }

    pub fn open_transactions(&self) -> Vec<u32> {
        let data = self.data();
        let lists = [(data.xip, data.xcnt as usize), (data.subxip, data.subxcnt as usize)];
        // SAFETY: those are the snapshot's arrays and their lengths.
        lists
            .into_iter()
            .flat_map(|(list, len)| (0..len).map(move |at| unsafe { (*list.add(at)).into_inner() }))
            .collect()
    }

    /// This transaction's commands before this one are seen.
    pub fn command(&self) -> u32 {
        self.data().curcid
    }
}
