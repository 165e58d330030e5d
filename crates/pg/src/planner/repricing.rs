//! Changes the costs of a table's paths after they have been made, and brings back the rivals that they had beaten.
//!
//! The planner relies on no path in a list beating another. It adds them to further lists, and frees a loser there even
//! if something has been built on it. So each change to a path or a list is [noted](note_edit), and before a hook returns
//! it has the paths [compete again](compete_again).

use super::{Path, RelOptInfo, pointers};
use crate::guard::verbatim;
use pgrx::pg_sys::{self, NodeTag};
use std::mem::take;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

unsafe extern "C-unwind" {
    fn create_index_paths(root: *mut pg_sys::PlannerInfo, table: *mut pg_sys::RelOptInfo);
    fn add_path(rel: *mut pg_sys::RelOptInfo, path: *mut pg_sys::Path);
    fn add_partial_path(rel: *mut pg_sys::RelOptInfo, path: *mut pg_sys::Path);
}

static EDITS: AtomicU64 = AtomicU64::new(0);

pub(super) fn note_edit() {
    EDITS.store(edits() + 1, Relaxed);
}

/// It rises whenever a path or a list of paths is changed.
pub(super) fn edits() -> u64 {
    EDITS.load(Relaxed)
}

/// Empties a relation's lists, and adds their paths as the planner does. Those that lose are freed.
///
/// # Safety
/// Nothing has been built on those paths, and the caller holds none. An error jumps over the caller.
pub(super) unsafe fn compete_again(rel: *mut pg_sys::RelOptInfo) {
    // SAFETY: as the caller promises. The old lists are no longer the relation's, and so do not change.
    unsafe {
        for path in pointers(take(&mut (*rel).pathlist)) {
            add_path(rel, path);
        }
        for path in pointers(take(&mut (*rel).partial_pathlist)) {
            add_partial_path(rel, path);
        }
    }
}

impl Path<'_> {
    /// For a bitmap scan that takes the AND of several bitmaps: the same scan without each in turn. The rows are tested
    /// for whatever no bitmap ensures. None is in any list.
    pub fn with_one_bitmap_less(self) -> Vec<Self> {
        if !self.is_bitmap_scan() || self.is_parameterized() || self.is_partial() {
            return Vec::new();
        }
        let (root, table) = (self.level.root, self.info().parent);
        // SAFETY: the tags say which structures they are. `choose_bitmap_and` tries such subsets in the same way.
        self.level.in_own_memory(|| unsafe {
            let all = (*self.path.cast::<pg_sys::BitmapHeapPath>()).bitmapqual;
            let is_and = (*all).type_ == NodeTag::T_BitmapAndPath;
            let parts = if is_and { (*all.cast::<pg_sys::BitmapAndPath>()).bitmapquals } else { std::ptr::null_mut() };
            let without = |place: usize| {
                let rest = pg_sys::list_delete_nth_cell(pg_sys::list_copy(parts), place as i32);
                let bitmap = match pointers(rest).collect::<Vec<_>>()[..] {
                    [] => return None,
                    [only] => only,
                    _ => pg_sys::create_bitmap_and_path(root, table, rest).cast(),
                };
                let scan = pg_sys::create_bitmap_heap_path(root, table, bitmap, std::ptr::null_mut(), 1.0, 0);
                Some(Self::new(self.level, scan.cast()))
            };
            (0..pointers::<pg_sys::Path>(parts).len()).filter_map(without).collect()
        })
    }
}

impl<'p> RelOptInfo<'p> {
    /// Adds `change` of each of a table's paths to that path's total cost. If the sequential scan
    /// has lost to another path at the old costs, it is made again and competes at the new ones.
    /// The caller must hold none of the paths.
    pub fn reprice(self, mut change: impl FnMut(Path<'p>) -> f64) {
        // Only a TID scan can carry out WHERE CURRENT OF.
        let has_tid_scan = self.paths().any(|path| path.plan_tag() == NodeTag::T_TidScan);
        let may_scan = self.is_plain_table() && !has_tid_scan && !self.is_dummy();
        let lacks_scan =
            |list: *mut pg_sys::List| may_scan && !list.is_null() && !self.paths_in(list).any(Path::is_sequential_scan);
        let (root, info) = (self.level.root, self.info);
        // SAFETY: the lists are the relation's own, and nothing has been built on their paths yet. The scans are made as
        // `set_plain_rel_pathlist` makes them, and only for a relation that it would make them for.
        self.level.in_own_memory(|| unsafe {
            if lacks_scan((*info).pathlist) {
                let scan = pg_sys::create_seqscan_path(root, info, (*info).lateral_relids, 0);
                (*info).pathlist = pg_sys::lappend((*info).pathlist, scan.cast());
            }
            if lacks_scan((*info).partial_pathlist) {
                let most_workers = pg_sys::max_parallel_workers_per_gather;
                let workers = pg_sys::compute_parallel_worker(info, self.pages().into(), -1.0, most_workers);
                if workers > 0 {
                    let scan = pg_sys::create_seqscan_path(root, info, std::ptr::null_mut(), workers);
                    (*info).partial_pathlist = pg_sys::lappend((*info).partial_pathlist, scan.cast());
                }
            }
            self.all_paths().for_each(|path| path.add_to_total_cost(change(path)));
            verbatim(|| compete_again(info));
        });
    }

    /// The bitmap scan that the planner makes of a plain table when no other path competes. It is in no list.
    pub fn bitmap_scan_again(self) -> Option<Path<'p>> {
        assert!(self.is_plain_table());
        let (root, info) = (self.level.root, self.info);
        // SAFETY: `set_plain_rel_pathlist` makes the same call. It adds to the lists, and frees only what is in them.
        // All is put back, unless an error ends the planning.
        self.level.in_own_memory(|| unsafe {
            let indexes: Vec<_> = pointers::<pg_sys::IndexOptInfo>((*info).indexlist).collect();
            let can_walk: Vec<_> = indexes.iter().map(|&index| take(&mut (*index).amhasgettuple)).collect();
            let kept = (take(&mut (*info).pathlist), take(&mut (*info).partial_pathlist));
            // Without its joins it makes no parameterized paths, each of which would leave an entry in `ppilist`.
            let joins = (take(&mut (*info).joininfo), take(&mut (*info).has_eclass_joins));
            verbatim(|| create_index_paths(root, info));
            ((*info).joininfo, (*info).has_eclass_joins) = joins;
            let made = self.paths();
            ((*info).pathlist, (*info).partial_pathlist) = kept;
            indexes.into_iter().zip(can_walk).for_each(|(index, can_walk)| (*index).amhasgettuple = can_walk);
            made.into_iter().find(|path| path.is_bitmap_scan() && !path.is_parameterized())
        })
    }

    /// Adds a scan of the table to those that the planner may choose, unless it is among them.
    pub fn offer(self, scan: Path<'p>) {
        assert!(scan.rel_id() == self.id() && !scan.is_partial());
        if !self.paths().any(|path| path == scan) {
            // SAFETY: it is the relation's list, which is in the planner's memory.
            self.level.in_own_memory(|| unsafe {
                (*self.info).pathlist = pg_sys::lappend((*self.info).pathlist, scan.path.cast())
            });
        }
        note_edit();
    }
}
