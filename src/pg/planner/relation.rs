//! A table or a join in the statement that is being planned, and the conditions on it.

use super::{Id, Level, Path, pointers};
use crate::pg::node::{Kind, Node};
use pgrx::pg_sys::{self, NodeTag, Oid};

#[derive(Clone, Copy)]
pub struct Relation<'p> {
    pub level: Level<'p>,
    info: *mut pg_sys::RelOptInfo,
}

/// One of the conditions that a relation's rows must all pass.
#[derive(Clone, Copy)]
pub struct Restriction<'p> {
    level: Level<'p>,
    pub(super) info: *mut pg_sys::RestrictInfo,
}

impl<'p> Restriction<'p> {
    /// # Safety
    /// `list` is null or a list of restrictions of `level`, which is not changed during `'p`.
    pub(super) unsafe fn all_in(level: Level<'p>, list: *mut pg_sys::List) -> impl ExactSizeIterator<Item = Self> {
        // SAFETY: as the caller promises.
        unsafe { pointers(list) }.map(move |info| Self { level, info })
    }

    pub fn id(self) -> Id {
        Id::of(self.info)
    }

    pub fn clause(self) -> Node {
        // SAFETY: see `all_in`.
        unsafe { Node::new((*self.info).clause) }.expect("a restriction has a clause")
    }

    /// The share of the rows that pass, if the planner has worked it out by now.
    pub fn selectivity(self) -> Option<f64> {
        // SAFETY: see `all_in`.
        let cached = unsafe { (*self.info).norm_selec };
        // Above 1 it marks a condition that others imply.
        (cached >= 0.0).then_some(cached.min(1.0))
    }

    /// Whether it is the ON condition of an outer join, which keeps the rows that fail it.
    pub fn decides_outer_join(self) -> bool {
        // SAFETY: see `all_in`.
        !unsafe { (*self.info).is_pushed_down }
    }

    /// The cost of testing one row, with any charge.
    pub fn cost(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: see `all_in`. The call also fills in the restriction's cached cost.
        unsafe { pg_sys::cost_qual_eval_node(&mut cost, self.info.cast(), self.level.root) };
        cost.per_tuple
    }

    /// Adds to the cost of testing one row. That cost also decides the order in which a plan tests
    /// its conditions, so [`Self::remove_charges`] must follow before the plan is made.
    pub fn charge(self, amount: f64) {
        let cost = self.cost();
        // SAFETY: see `all_in`.
        unsafe { (*self.info).eval_cost.per_tuple = cost + amount }
    }

    pub fn remove_charges(self) {
        // SAFETY: see `all_in`. A negative startup cost makes the planner work the cost out again.
        unsafe { (*self.info).eval_cost.startup = -1.0 }
    }
}

impl<'p> Relation<'p> {
    /// # Safety
    /// `info` is null or a relation of the statement that `level` belongs to.
    pub(super) unsafe fn new(level: Level<'p>, info: *mut pg_sys::RelOptInfo) -> Option<Self> {
        (!info.is_null()).then_some(Self { level, info })
    }

    fn info(&self) -> &pg_sys::RelOptInfo {
        // SAFETY: see `new`.
        unsafe { &*self.info }
    }

    fn entry(&self) -> Option<&pg_sys::RangeTblEntry> {
        let (level, number) = (self.level.info(), self.number());
        // SAFETY: the array has that many places.
        (1..level.simple_rel_array_size)
            .contains(&number)
            .then(|| unsafe { (*level.simple_rte_array.add(number as usize)).as_ref() })?
    }

    pub fn id(self) -> Id {
        Id::of(self.info)
    }

    /// Its place in the range table; 0 for a join.
    pub fn number(self) -> i32 {
        self.info().relid as i32
    }

    /// Whether it is the relation with this number, or a join of that one.
    pub fn includes(self, number: i32) -> bool {
        // SAFETY: it is a set, and the number is not negative.
        number >= 0 && unsafe { pg_sys::bms_is_member(number, self.info().relids) }
    }

    /// The table whose own rows it stands for, without those of partitions or children.
    pub fn table(self) -> Option<Oid> {
        self.entry()
            .filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION && !entry.inh)
            .map(|entry| entry.relid)
    }

    /// The partitioned table, inheritance parent or UNION ALL that it is a part of.
    pub fn parent(self) -> Option<Self> {
        let links = self.entry().map(|_| self.level.info().append_rel_array).filter(|links| !links.is_null())?;
        // SAFETY: the array is as long as that of the entries.
        let link = unsafe { (*links.add(self.number() as usize)).as_ref() }?;
        self.level.relation(link.parent_relid as i32)
    }

    /// The partitions or children that have not been left out.
    pub fn children(self) -> impl Iterator<Item = Self> {
        self.level
            .relations()
            .filter(move |child| child.parent().is_some_and(|parent| parent.id() == self.id()) && !child.is_empty())
    }

    /// Whether an outer join or NOT EXISTS gives its rows even if this relation has none.
    pub fn is_optional(self) -> bool {
        let number = std::iter::successors(Some(self), |relation| relation.parent()).last().unwrap_or(self).number();
        // SAFETY: the list describes the level's joins, each with two sets of relations.
        unsafe {
            pointers::<pg_sys::SpecialJoinInfo>(self.level.info().join_info_list).any(|join| {
                (*join).jointype != pg_sys::JoinType::JOIN_SEMI && pg_sys::bms_is_member(number, (*join).syn_righthand)
            })
        }
    }

    /// The table that the query names, which is this one or an ancestor; or `None` if security
    /// conditions apply to it.
    pub fn named_table(self) -> Option<Oid> {
        let mut named = None;
        for relation in std::iter::successors(Some(self), |relation| relation.parent()) {
            match relation.entry()? {
                entry if entry.rtekind != pg_sys::RTEKind::RTE_RELATION => break,
                entry if entry.securityQuals.is_null() => named = Some(entry.relid),
                _ => return None,
            }
        }
        named
    }

    pub fn pages(self) -> u32 {
        self.info().pages
    }

    /// The rows of the table, before any condition.
    pub fn table_rows(self) -> f64 {
        self.info().tuples.max(0.0)
    }

    /// The rows that are expected to pass its conditions.
    pub fn rows(self) -> f64 {
        self.info().rows
    }

    /// Changes [`Self::rows`] after the paths have been made, and the paths' rows with it.
    pub fn set_rows(self, rows: f64) {
        let factor = rows / self.rows().max(1.0);
        self.all_paths().filter(|path| !path.is_parameterized()).for_each(|path| path.scale_rows(factor));
        // SAFETY: see `new`.
        unsafe { (*self.info).rows = rows.round().max(1.0) }
    }

    pub fn is_foreign(self) -> bool {
        !self.info().fdwroutine.is_null()
    }

    pub fn has_paths(self) -> bool {
        !self.info().pathlist.is_null()
    }

    /// The conditions on this relation alone.
    pub fn restrictions(self) -> impl ExactSizeIterator<Item = Restriction<'p>> {
        // SAFETY: only the planner changes the list, between its calls to us.
        unsafe { Restriction::all_in(self.level, self.info().baserestrictinfo) }
    }

    /// The conditions that join it to others, but for plain equalities.
    pub fn join_restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        // SAFETY: as in `restrictions`.
        unsafe { Restriction::all_in(self.level, self.info().joininfo) }
    }

    /// Whether the keys, expressions or predicate of any index read one of these columns.
    pub fn has_index_on(self, columns: &[i16]) -> bool {
        let is_column = |node: Node| matches!(node.kind(), Kind::Var(var) if columns.contains(&var.varattno));
        // SAFETY: the list holds indexes, each with that many keys and two lists of expressions.
        unsafe {
            pointers::<pg_sys::IndexOptInfo>(self.info().indexlist).map(|index| &*index).any(|index| {
                let mut keys = (0..index.nkeycolumns as usize).map(|key| *index.indexkeys.add(key) as i16);
                let lists = [index.indexprs, index.indpred].into_iter().filter_map(|list| Node::new(list));
                keys.any(|key| columns.contains(&key)) || lists.flat_map(Node::descendants).any(is_column)
            })
        }
    }

    fn paths_in(self, list: *mut pg_sys::List) -> impl Iterator<Item = Path<'p>> {
        // SAFETY: it is one of the relation's lists of paths. It is copied, since it may be changed.
        let paths: Vec<_> = unsafe { pointers(list).map(|path| Path::new(self.level, path)) }.collect();
        paths.into_iter()
    }

    /// The paths that produce all of its rows.
    pub fn paths(self) -> impl Iterator<Item = Path<'p>> {
        self.paths_in(self.info().pathlist)
    }

    /// Those, and the paths of which each parallel worker runs a part.
    pub fn all_paths(self) -> impl Iterator<Item = Path<'p>> {
        self.paths().chain(self.paths_in(self.info().partial_pathlist))
    }

    /// Adds `change` of each of a table's paths to that path's total cost. If the sequential scan
    /// has lost to another path at the old costs, it is made again and competes at the new ones.
    ///
    /// A path that loses may be freed, and so `change` cannot keep any.
    pub fn reprice(self, mut change: impl FnMut(Path<'p>) -> f64) {
        let mut reprice = |path: Path<'p>| path.add_to_total_cost(change(path));
        self.all_paths().for_each(&mut reprice);
        let is_sequential = |path: Path| path.plan_tag() == NodeTag::T_SeqScan;
        let (root, info) = (self.level.root, self.info);
        // SAFETY: the lists are the relation's own. The scans are made as `set_plain_rel_pathlist`
        // makes them, and only for a relation that it would make them for.
        unsafe {
            sort_by_cost(self.level, (*info).pathlist);
            sort_by_cost(self.level, (*info).partial_pathlist);
            let is_plain = self.table().is_some() && self.entry().is_some_and(|entry| entry.tablesample.is_null());
            // Only a TID scan can carry out WHERE CURRENT OF.
            let has_tid_scan = self.paths().any(|path| path.plan_tag() == NodeTag::T_TidScan);
            if !is_plain || has_tid_scan || self.is_foreign() || self.is_empty() {
                return;
            }
            let mut scan = |outer, workers| {
                let path = pg_sys::create_seqscan_path(root, info, outer, workers);
                reprice(Path::new(self.level, path));
                path
            };
            if !self.paths().any(is_sequential) {
                pg_sys::add_path(info, scan((*info).lateral_relids, 0));
            }
            let partial = (*info).partial_pathlist;
            if !partial.is_null() && !self.paths_in(partial).any(is_sequential) {
                let most = pg_sys::max_parallel_workers_per_gather;
                let workers = pg_sys::compute_parallel_worker(info, self.pages().into(), -1.0, most);
                if workers > 0 {
                    pg_sys::add_partial_path(info, scan(std::ptr::null_mut(), workers));
                }
            }
        }
    }

    /// Whether the planner has proved that it has no rows.
    pub fn is_empty(self) -> bool {
        // SAFETY: see `new`.
        unsafe { pg_sys::is_dummy_rel(self.info) }
    }
}

/// The planner relies on its lists of paths being in this order.
///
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
