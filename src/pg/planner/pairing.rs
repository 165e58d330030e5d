//! Two relations that the planner has just tried to join, with one as the outer side.

use super::{Path, Relation};
use pgrx::pg_sys::{self, JoinType::JOIN_INNER};
use std::ptr::null_mut;

#[derive(Clone, Copy)]
pub struct Pairing<'p> {
    pub join: Relation<'p>,
    pub outer: Relation<'p>,
    pub inner: Relation<'p>,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
}

/// A nested loop that is in no list.
pub struct Loop<'p>(Path<'p>);

impl<'p> Pairing<'p> {
    /// # Safety
    /// They are the arguments of a call of `set_join_pathlist_hook`, which lasts throughout `'p`.
    pub(super) unsafe fn new(
        [join, outer, inner]: [Relation<'p>; 3],
        kind: pg_sys::JoinType::Type,
        extra: *mut pg_sys::JoinPathExtraData,
    ) -> Self {
        Self { join, outer, inner, kind, extra }
    }

    /// Whether it is an inner join of whole relations, in a level where nothing else restricts nested loops.
    fn is_plain(self) -> bool {
        let level = self.join.level.info();
        // SAFETY: see `new`. The planner describes even an inner join.
        let kinds = [self.kind, unsafe { (*(*self.extra).sjinfo).jointype }];
        kinds == [JOIN_INNER; 2]
            && self.join.info().reloptkind == pg_sys::RelOptKind::RELOPT_JOINREL
            && level.placeholder_list.is_null()
            && !level.hasLateralRTEs
    }

    /// The scans of the inner table that take values from the outer side alone; none unless the join is a plain one.
    pub fn probes(self) -> Vec<Path<'p>> {
        // SAFETY: both are sets of relations.
        let is_probe = |path: &Path| unsafe {
            path.info()
                .param_info
                .as_ref()
                .is_some_and(|own| pg_sys::bms_is_subset(own.ppi_req_outer, self.outer.info().relids))
        };
        if self.is_plain() && self.inner.is_plain_table() {
            self.inner.paths().filter(is_probe).collect()
        } else {
            Vec::new()
        }
    }

    /// The nested loop of the outer side's cheapest path and one of the [`Self::probes`].
    pub fn nested_loop(self, probe: Path<'p>) -> Option<Loop<'p>> {
        let (level, cheapest) = (self.join.level, self.outer.info().cheapest_total_path);
        let is_probe = self.probes().iter().any(|own| own.id() == probe.id());
        // SAFETY: `match_unsorted_outer` makes the same calls for these paths. A loop need not promise any order.
        level.in_own_memory(|| unsafe {
            (is_probe && cheapest.as_ref()?.param_info.is_null()).then_some(())?;
            let (root, mut costs) = (level.root, pg_sys::JoinCostWorkspace::default());
            pg_sys::initial_cost_nestloop(root, &mut costs, JOIN_INNER, cheapest, probe.path, self.extra);
            let (join, conditions) = (self.join.info, (*self.extra).restrictlist);
            let made = pg_sys::create_nestloop_path(
                root,
                join,
                JOIN_INNER,
                &mut costs,
                self.extra,
                cheapest,
                probe.path,
                conditions,
                null_mut(),
                null_mut(),
            );
            Some(Loop(Path::new(level, made.cast())))
        })
    }
}

impl<'p> Loop<'p> {
    pub fn path(&self) -> Path<'p> {
        self.0
    }

    /// Lets it compete with the other paths of its join. Those that lose are freed, so the caller must hold none.
    pub fn compete(self) {
        // SAFETY: it was made for that join, on whose paths nothing has been built yet.
        self.0.level.in_own_memory(|| unsafe { pg_sys::add_path(self.0.info().parent, self.0.path) });
    }
}
