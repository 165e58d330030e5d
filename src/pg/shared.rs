//! Holds each summary once for the whole server, with no preload.
//!
//! A summary's bytes go in a dynamic shared memory segment, found through a small directory that
//! fits in the spare room of the main shared memory. A slot stays taken, and counts against the
//! cap, until the last connection has let go of its segment.

use super::settings;
use super::system::has_shared_room;
use crate::pg::fault::{self, Stage};
use pgrx::pg_sys::{self, Datum, Oid};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

/// Parallel queries need segments too. A server has 64, and five more for each connection allowed.
const SLOTS: usize = 128;
/// Databases that the background refresh can know of.
const DATABASES: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
pub struct Key {
    pub database: Oid,
    pub leaf: Oid,
    pub binding: i64,
    /// The version of the catalog row.
    pub version: [u64; 2],
}

#[repr(C)]
struct Slot {
    key: Key,
    bytes: usize,
    last_used: u64,
    handle: pg_sys::dsm_handle,
    /// Connections that have the segment mapped. It falls without the lock.
    users: AtomicU32,
    /// Whether the segment is pinned and may be handed out.
    listed: bool,
}

impl Slot {
    fn is_taken(&self) -> bool {
        self.listed || self.users.load(SeqCst) > 0
    }

    fn unlist(&mut self) {
        if std::mem::take(&mut self.listed) {
            // SAFETY: a listed segment is pinned.
            unsafe { pg_sys::dsm_unpin_segment(self.handle) }
        }
    }

    /// Counts this connection as a user until it detaches, which it does at exit too.
    fn hand_out(&mut self, segment: *mut pg_sys::dsm_segment, now: u64) -> Segment {
        unsafe extern "C-unwind" fn leave(_: *mut pg_sys::dsm_segment, users: Datum) {
            // SAFETY: the counter is in the main shared memory, which outlasts every segment.
            unsafe { &*users.cast_mut_ptr::<AtomicU32>() }.fetch_sub(1, SeqCst);
        }
        self.last_used = now;
        // SAFETY: the segment is attached.
        unsafe {
            pg_sys::on_dsm_detach(segment, Some(leave), (&raw const self.users).into());
            self.users.fetch_add(1, SeqCst);
            pg_sys::dsm_pin_mapping(segment);
            Segment { segment, start: pg_sys::dsm_segment_address(segment).cast(), len: self.bytes }
        }
    }
}

/// All zeros is an empty directory.
#[repr(C)]
struct Directory {
    clock: u64,
    slots: [Slot; SLOTS],
    databases: [Oid; DATABASES],
}

#[repr(C)]
struct Shared {
    lock: pg_sys::LWLock,
    directory: Directory,
}

fn with_directory<T>(work: impl FnOnce(&mut Directory) -> T) -> T {
    // SAFETY: the structure is used under its own lock, which an error releases. The name changes whenever the layout does.
    unsafe {
        let prepare = |new: *mut Shared| pg_sys::LWLockInitialize(&raw mut (*new).lock, pg_sys::LWLockNewTrancheId());
        let shared = super::board::in_main_memory(c"pg_like_stats directory 1", prepare);
        let lock = &raw mut (*shared).lock;
        pg_sys::LWLockRegisterTranche((*lock).tranche.into(), c"pg_like_stats".as_ptr());
        pg_sys::LWLockAcquire(lock, pg_sys::LWLockMode::LW_EXCLUSIVE);
        let result = work(&mut (*shared).directory);
        pg_sys::LWLockRelease(lock);
        result
    }
}

/// A mapped segment. Its bytes never change, unless it is a [`super::shelf`], which is not read through [`Self::bytes`].
pub struct Segment {
    segment: *mut pg_sys::dsm_segment,
    pub(super) start: *mut u8,
    pub(super) len: usize,
}

impl Segment {
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: it is mapped until this is dropped.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // SAFETY: it is attached, unless the process is exiting, which detaches it by itself.
        unsafe {
            if !pg_sys::proc_exit_inprogress {
                pg_sys::dsm_detach(self.segment);
            }
        }
    }
}

/// The segment for `key`, if there is one and this connection does not have it mapped already.
pub fn find(key: Key) -> Option<Segment> {
    with_directory(|directory| {
        directory.clock += 1;
        let slot = directory.slots.iter_mut().find(|slot| slot.listed && slot.key == key)?;
        // SAFETY: a listed segment exists.
        let segment = unsafe {
            if pg_sys::dsm_find_mapping(slot.handle).is_null() { pg_sys::dsm_attach(slot.handle) } else { return None }
        };
        (!segment.is_null()).then(|| slot.hand_out(segment, directory.clock))
    })
}

/// Shares `contents` under `key`, if there is room.
pub fn publish(key: Key, contents: &[u8]) -> Option<Segment> {
    create(key, contents.len(), contents)
}

/// A segment of `len` bytes that starts with `contents`.
pub(super) fn create(key: Key, len: usize, contents: &[u8]) -> Option<Segment> {
    assert!(contents.len() <= len);
    let cap = settings::CACHE_SIZE_KB.get() as usize * 1024;
    // SAFETY: it is set at startup.
    let slots = SLOTS.min(unsafe { pg_sys::MaxBackends } as usize);
    with_directory(|directory| {
        let slots = &mut directory.slots[..slots];
        if len > cap || slots.iter().any(|slot| slot.listed && slot.key == key) {
            return None;
        }
        slots.iter_mut().filter(|slot| Key { version: key.version, ..slot.key } == key).for_each(Slot::unlist);
        let free = loop {
            let taken: usize = slots.iter().filter(|slot| slot.is_taken()).map(|slot| slot.bytes).sum();
            match slots.iter().position(|slot| !slot.is_taken()) {
                Some(free) if taken + len <= cap && has_shared_room(len) => break free,
                _ => slots
                    .iter_mut()
                    .filter(|slot| slot.listed && slot.users.load(SeqCst) == 0)
                    .min_by_key(|slot| slot.last_used)?
                    .unlist(),
            }
        };
        // SAFETY: the new segment has that size, and nobody else knows of it yet.
        unsafe {
            let segment = pg_sys::dsm_create(len, pg_sys::DSM_CREATE_NULL_IF_MAXSEGMENTS as _);
            if segment.is_null() {
                return None;
            }
            pg_sys::dsm_segment_address(segment)
                .cast::<u8>()
                .copy_from_nonoverlapping(contents.as_ptr(), contents.len());
            fault::point(Stage::Share);
            pg_sys::dsm_pin_segment(segment);
            let slot = &mut slots[free];
            (slot.key, slot.bytes, slot.handle, slot.listed) = (key, len, pg_sys::dsm_segment_handle(segment), true);
            Some(slot.hand_out(segment, directory.clock))
        }
    })
}

/// Lets go of the segments of a definition, if they take more than so many bytes.
pub fn retire(binding: i64, allowed: usize) {
    with_directory(|directory| {
        let is_own = |slot: &Slot| slot.listed && (slot.key.database, slot.key.binding) == (super::database(), binding);
        if directory.slots.iter().filter(|slot| is_own(slot)).map(|slot| slot.bytes).sum::<usize>() > allowed {
            directory.slots.iter_mut().filter(|slot| is_own(slot)).for_each(Slot::unlist);
        }
    });
}

/// The keys of this database's segments that may be handed out.
pub fn listed_keys() -> Vec<Key> {
    with_directory(|directory| {
        let listed = directory.slots.iter().filter(|slot| slot.listed).map(|slot| slot.key);
        listed.filter(|key| key.database == super::database()).collect()
    })
}

/// Lets go of the segments that have these keys. A connection that still wants one shares it anew.
pub fn retire_keys(keys: &[Key]) {
    with_directory(|directory| {
        directory.slots.iter_mut().filter(|slot| keys.contains(&slot.key)).for_each(Slot::unlist);
    });
}

/// Records whether a database has the extension, for the background refresh.
pub fn set_has_extension(database: Oid, has: bool) {
    with_directory(|directory| {
        let (old, new) = if has { (Oid::INVALID, database) } else { (database, Oid::INVALID) };
        if directory.databases.contains(&database) != has
            && let Some(place) = directory.databases.iter_mut().find(|place| **place == old)
        {
            *place = new;
        }
    });
}

pub fn databases_with_extension() -> Vec<Oid> {
    with_directory(|directory| directory.databases.into_iter().filter(|&database| database != Oid::INVALID).collect())
}
