//! Locks on other things than tables, and whether another process is waiting for this one.

use super::database;
use pgrx::pg_sys::{self, Oid};

fn lock_tag(kind: pg_sys::LockTagType::Type, fields: [Oid; 3]) -> pg_sys::LOCKTAG {
    let [locktag_field1, locktag_field2, locktag_field3] = fields.map(Oid::to_u32);
    let locktag_lockmethodid = pg_sys::DEFAULT_LOCKMETHOD as u8;
    pg_sys::LOCKTAG {
        locktag_field1,
        locktag_field2,
        locktag_field3,
        locktag_field4: 0,
        locktag_type: kind as u8,
        locktag_lockmethodid,
    }
}

/// Whether DROP DATABASE, or another command that needs the database empty, has locked it.
pub fn database_is_wanted() -> bool {
    let tag = lock_tag(pg_sys::LockTagType::LOCKTAG_OBJECT, [Oid::INVALID, pg_sys::DatabaseRelationId, database()]);
    let mode = pg_sys::RowExclusiveLock as i32;
    // SAFETY: the lock is released only if it was had.
    unsafe {
        pg_sys::LockAcquire(&tag, mode, false, true) == pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
            || !pg_sys::LockRelease(&tag, mode, false)
    }
}

fn same_object(a: &pg_sys::LOCKTAG, b: &pg_sys::LOCKTAG) -> bool {
    let fields = |tag: &pg_sys::LOCKTAG| {
        (tag.locktag_type, tag.locktag_field1, tag.locktag_field2, tag.locktag_field3, tag.locktag_field4)
    };
    fields(a) == fields(b)
}

/// A look without locks, which spares the lock manager a copy of its tables. A miss is made up for next time.
fn is_anyone_waiting() -> bool {
    // SAFETY: the array is in shared memory and has that many entries. The pointer is only compared.
    unsafe {
        let processes = (*pg_sys::ProcGlobal).allProcs;
        let waited_for = |number| (&raw const (*processes.add(number)).waitLock).read_volatile();
        (0..(*pg_sys::ProcGlobal).allProcCount as usize).any(|number| !waited_for(number).is_null())
    }
}

/// Whether any lock that this process holds keeps another waiting.
pub fn is_in_the_way() -> bool {
    let look = || {
        // SAFETY: the call returns that many entries.
        let (locks, own_pid) = unsafe {
            let data = &*pg_sys::GetLockStatusData();
            (std::slice::from_raw_parts(data.locks, data.nelements as usize), pg_sys::MyProcPid)
        };
        let held: Vec<_> = locks.iter().filter(|lock| lock.pid == own_pid).collect();
        let blocks = |holder: &pg_sys::LockInstanceData, waiter: &pg_sys::LockInstanceData| {
            let mut modes = (1..=pg_sys::AccessExclusiveLock as i32).filter(|mode| holder.holdMask & 1 << mode != 0);
            // SAFETY: both are lock modes.
            let conflicts = |mode| unsafe { pg_sys::DoLockModesConflict(mode, waiter.waitLockMode) };
            same_object(&holder.locktag, &waiter.locktag) && modes.any(conflicts)
        };
        locks
            .iter()
            .filter(|lock| lock.waitLockMode != 0)
            .any(|waiter| held.iter().any(|holder| blocks(holder, waiter)))
    };
    is_anyone_waiting() && super::in_scratch_memory(look)
}

/// Waits until no other transaction has the same lock, and holds it until this one ends.
pub fn lock_exclusively(class: Oid, object: Oid) {
    // SAFETY: any pair of OIDs can be locked.
    unsafe { pg_sys::LockDatabaseObject(class, object, 0, pg_sys::ExclusiveLock as i32) }
}
