//! Has the planner try a pairing again, with other costs for the inner table's probes.
//!
//! By the time that it tells us of a pairing, a nested loop that is too cheap may have beaten the join's other paths,
//! and those have been freed. So copies of them are kept from one pairing to the next.

use super::{Pairing, Path, Relation, pointers};
use crate::pg::guard::verbatim;
use pgrx::pg_sys::{self, NodeTag};
use std::ptr::null_mut;

unsafe extern "C-unwind" {
    fn add_paths_to_joinrel(
        root: *mut pg_sys::PlannerInfo,
        join: *mut pg_sys::RelOptInfo,
        outer: *mut pg_sys::RelOptInfo,
        inner: *mut pg_sys::RelOptInfo,
        kind: pg_sys::JoinType::Type,
        description: *mut pg_sys::SpecialJoinInfo,
        conditions: *mut pg_sys::List,
    );
}

/// The planner frees only a path's own structure, and none of what that points at.
#[derive(Clone, Copy)]
enum SavedPath {
    Loop(pg_sys::NestPath),
    Merge(pg_sys::MergePath),
    Hash(pg_sys::HashPath),
}

/// Copies of a join's whole and partial paths. The default is that of a join that has had none yet.
#[derive(Default)]
pub struct SavedPaths {
    join: Option<super::Id>,
    lists: [Vec<SavedPath>; 2],
}

/// # Safety
/// `path` is a structure that begins with a path.
unsafe fn allocated<T>(path: T) -> *mut pg_sys::Path {
    // SAFETY: the allocation is large enough, and aligned for any type.
    unsafe {
        let copy = pg_sys::palloc(size_of::<T>()).cast::<T>();
        copy.write(path);
        copy.cast()
    }
}

impl Relation<'_> {
    /// `None` if a path is of another extension's making. It is also `None` while the genetic optimizer tries a join
    /// order, for it frees those joins and may make others at the same addresses.
    pub fn save_paths(self) -> Option<SavedPaths> {
        // SAFETY: the tag says which structure it is.
        let save = |path: *mut pg_sys::Path| unsafe {
            match (*path).type_ {
                NodeTag::T_NestPath => Some(SavedPath::Loop(*path.cast())),
                NodeTag::T_MergePath => Some(SavedPath::Merge(*path.cast())),
                NodeTag::T_HashPath => Some(SavedPath::Hash(*path.cast())),
                _ => None,
            }
        };
        // SAFETY: it is a list of paths.
        let save_all = |list| unsafe { pointers(list) }.map(save).collect::<Option<Vec<_>>>();
        (!self.level.is_trying_orders()).then_some(())?;
        let lists = [save_all(self.info().pathlist)?, save_all(self.info().partial_pathlist)?];
        Some(SavedPaths { join: Some(self.id()), lists })
    }
}

impl<'p> Path<'p> {
    /// A copy of a scan with other costs for its startup and its run, and other rows. It is in no list.
    pub fn copy_with(self, startup: f64, run: f64, rows: f64) -> Option<Self> {
        // SAFETY: the tag says which structure it is. What the copy points at lasts as long as the planning.
        self.level.in_own_memory(|| unsafe {
            let copy = match self.info().type_ {
                NodeTag::T_IndexPath => allocated(*self.cast::<pg_sys::IndexPath>()),
                NodeTag::T_BitmapHeapPath => allocated(*self.cast::<pg_sys::BitmapHeapPath>()),
                NodeTag::T_AppendPath => allocated(*self.cast::<pg_sys::AppendPath>()),
                _ => return None,
            };
            ((*copy).startup_cost, (*copy).total_cost) = (startup, startup + run);
            (*copy).rows = rows.round().max(1.0);
            Some(Self::new(self.level, copy))
        })
    }
}

impl<'p> Pairing<'p> {
    /// Puts the join's paths back to what they were `before` this pairing, and has it tried with the second of each
    /// two paths in the place of the first. The hook for a pairing is called meanwhile. The caller must hold no path of
    /// the join.
    pub fn try_again(self, before: &SavedPaths, replaced: &[[Path<'p>; 2]]) {
        assert!(before.join.is_none_or(|join| join == self.join.id()) && !self.join.level.is_trying_orders());
        super::repricing::note_edit();
        let (root, join, outer, inner) = (self.join.level.root, self.join.info, self.outer.info, self.inner.info);
        // SAFETY: the copies are of this join's paths, and the paths below them belong to relations that are finished.
        // The call is the one that has just been made. The inner table's list is put back, unless the planning fails.
        self.join.level.in_own_memory(|| unsafe {
            let list_of = |paths: &mut dyn Iterator<Item = *mut pg_sys::Path>| {
                paths.fold(null_mut(), |list, path| pg_sys::lappend(list, path.cast()))
            };
            let restore = |saved: &SavedPath| match *saved {
                SavedPath::Loop(path) => allocated(path),
                SavedPath::Merge(path) => allocated(path),
                SavedPath::Hash(path) => allocated(path),
            };
            [(*join).pathlist, (*join).partial_pathlist] =
                before.lists.each_ref().map(|saved| list_of(&mut saved.iter().map(restore)));
            let own = (*inner).cheapest_parameterized_paths;
            let in_place_of =
                |path| replaced.iter().find(|pair| pair[0].path == path).map_or(path, |pair| pair[1].path);
            (*inner).cheapest_parameterized_paths = list_of(&mut pointers(own).map(in_place_of));
            let (kind, description, conditions) = (self.kind, (*self.extra).sjinfo, (*self.extra).restrictlist);
            verbatim(|| add_paths_to_joinrel(root, join, outer, inner, kind, description, conditions));
            (*inner).cheapest_parameterized_paths = own;
        });
    }
}
