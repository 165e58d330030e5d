//! Changes the costs of a table's paths after they have been made, and brings back the rivals that they had beaten.

use super::{Level, Path, Relation, pointers};
use crate::pg::guard::verbatim;
use pgrx::pg_sys::{self, NodeTag};
use std::mem::take;

unsafe extern "C-unwind" {
    fn create_index_paths(root: *mut pg_sys::PlannerInfo, table: *mut pg_sys::RelOptInfo);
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

impl<'p> Relation<'p> {
    /// Adds `change` of each of a table's paths to that path's total cost. If the sequential scan
    /// has lost to another path at the old costs, it is made again and competes at the new ones.
    pub fn reprice(self, mut change: impl FnMut(Path<'p>) -> f64) {
        let mut reprice = |path: Path<'p>| path.add_to_total_cost(change(path));
        self.all_paths().for_each(&mut reprice);
        // Only a TID scan can carry out WHERE CURRENT OF.
        let has_tid_scan = self.paths().any(|path| path.plan_tag() == NodeTag::T_TidScan);
        let may_scan = self.is_plain_table() && !has_tid_scan && !self.is_empty();
        let (root, info) = (self.level.root, self.info);
        // SAFETY: the lists are the relation's own. The scans are made as `set_plain_rel_pathlist` makes
        // them, and only for a relation that it would make them for. `add_path` is not used, for it
        // frees the paths that lose, which our callers may still hold.
        self.level.in_own_memory(|| unsafe {
            let most_workers = pg_sys::max_parallel_workers_per_gather;
            for (list, is_partial) in [(&raw mut (*info).pathlist, false), (&raw mut (*info).partial_pathlist, true)] {
                let lacks_scan = !(*list).is_null() && !self.paths_in(*list).any(Path::is_sequential_scan);
                let workers = || pg_sys::compute_parallel_worker(info, self.pages().into(), -1.0, most_workers);
                let workers = if is_partial && may_scan && lacks_scan { workers() } else { 0 };
                if may_scan && lacks_scan && is_partial == (workers > 0) {
                    let outer = if is_partial { std::ptr::null_mut() } else { (*info).lateral_relids };
                    let scan = Path::new(self.level, pg_sys::create_seqscan_path(root, info, outer, workers));
                    reprice(scan);
                    compete(scan, self.paths_in(*list).collect(), list, (*info).consider_startup && !is_partial);
                }
            }
        });
        self.sort_paths();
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
            verbatim(|| create_index_paths(root, info));
            let made = self.paths();
            ((*info).pathlist, (*info).partial_pathlist) = kept;
            indexes.into_iter().zip(can_walk).for_each(|(index, can_walk)| (*index).amhasgettuple = can_walk);
            made.into_iter().find(|path| path.is_bitmap_scan() && !path.is_parameterized())
        })
    }

    /// Adds a scan of the table to those that the planner may choose, unless it is among them.
    pub fn offer(self, scan: Path) {
        assert!(scan.relation_id() == self.id() && !scan.is_partial());
        if !self.paths().any(|path| path.id() == scan.id()) {
            // SAFETY: it is the relation's list, which is in the planner's memory.
            self.level.in_own_memory(|| unsafe {
                (*self.info).pathlist = pg_sys::lappend((*self.info).pathlist, scan.path.cast())
            });
        }
        self.sort_paths();
    }

    /// The planner relies on its lists of paths being in the order of their total costs.
    pub fn sort_paths(self) {
        // SAFETY: they are the relation's lists of paths.
        [self.info().pathlist, self.info().partial_pathlist]
            .into_iter()
            .for_each(|list| unsafe { sort_by_cost(self.level, list) });
    }

    /// Notes anew which paths are the cheapest, for a join on which the planner has done so already.
    pub fn choose_cheapest(self) {
        assert!(self.has_paths());
        // SAFETY: the planner makes this call for any relation that has paths, and may repeat it.
        self.level.in_own_memory(|| unsafe { pg_sys::set_cheapest(self.info) });
    }

    /// Takes a path from those that the planner may choose, if it leaves one that needs no other relation.
    pub fn withdraw(self, path: Path) {
        if self.paths().any(|other| other.id() != path.id() && !other.is_parameterized()) {
            // SAFETY: it is the relation's list, and the path is not freed.
            unsafe { (*self.info).pathlist = pg_sys::list_delete_ptr((*self.info).pathlist, path.path.cast()) }
        }
    }
}

/// Adds a sequential scan to a list unless one of its `rivals` there beats it, and takes out those that it beats.
///
/// # Safety
/// `list` points at the list of those rivals.
unsafe fn compete(scan: Path, rivals: Vec<Path>, list: *mut *mut pg_sys::List, first_row_matters: bool) {
    if rivals.iter().any(|rival| rival.beats(scan, first_row_matters)) {
        return;
    }
    let is_beaten =
        |rival: &Path| !rival.is_ordered() && !rival.is_parameterized() && scan.beats(*rival, first_row_matters);
    // SAFETY: as the caller promises. No path is freed.
    unsafe {
        *list = pg_sys::lappend(*list, scan.path.cast());
        rivals
            .into_iter()
            .filter(is_beaten)
            .for_each(|rival| *list = pg_sys::list_delete_ptr(*list, rival.path.cast()));
    }
}

/// # Safety
/// `list` is null or a list of paths of `level`.
unsafe fn sort_by_cost(level: Level, list: *mut pg_sys::List) {
    // SAFETY: as the caller promises.
    unsafe {
        let Some(list) = list.as_mut() else { return };
        std::slice::from_raw_parts_mut(list.elements, list.length as usize).sort_by(|a, b| {
            let [a, b] = [a, b].map(|cell| Path::new(level, cell.ptr_value.cast()));
            a.disabled_nodes().cmp(&b.disabled_nodes()).then(a.total_cost().total_cmp(&b.total_cost()))
        });
    }
}
