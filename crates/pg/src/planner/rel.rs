//! A table or a join in the statement that is being planned.

use super::{Id, Path, PlannerInfo, RestrictInfo, pointers};
use crate::node::{Form, Node};
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy)]
pub struct RelOptInfo<'p> {
    pub level: PlannerInfo<'p>,
    pub(super) info: *mut pg_sys::RelOptInfo,
}

#[derive(Clone, Copy, PartialEq)]
enum SyntacticSide {
    Left,
    Right,
}

fn reads_any(index: &pg_sys::IndexOptInfo, columns: &[i16]) -> bool {
    let is_column = |node: Node| matches!(node.form(), Form::Var(var) if columns.contains(&var.varattno));
    // SAFETY: an index has that many keys, and two lists of expressions.
    unsafe {
        let mut keys = (0..index.nkeycolumns as usize).map(|key| *index.indexkeys.add(key) as i16);
        let lists = [index.indexprs, index.indpred].into_iter().filter_map(|list| Node::new(list));
        keys.any(|key| columns.contains(&key)) || lists.flat_map(Node::descendants).any(is_column)
    }
}

impl<'p> RelOptInfo<'p> {
    /// # Safety
    /// `info` is null or a relation of the statement that `level` belongs to.
    pub(super) unsafe fn new(level: PlannerInfo<'p>, info: *mut pg_sys::RelOptInfo) -> Option<Self> {
        (!info.is_null()).then_some(Self { level, info })
    }

    pub(super) fn info(&self) -> &pg_sys::RelOptInfo {
        // SAFETY: see `new`.
        unsafe { &*self.info }
    }

    pub(super) fn rte(&self) -> Option<&pg_sys::RangeTblEntry> {
        let (level, number) = (self.level.info(), self.relid());
        let is_in_range = (1..level.simple_rel_array_size).contains(&number);
        // SAFETY: the array has that many places.
        is_in_range.then(|| unsafe { (*level.simple_rte_array.add(number as usize)).as_ref() })?
    }

    pub fn id(self) -> Id {
        Id::of(self.info)
    }

    /// What tells its entry among those of the finished plan, which are copies that share their names with it.
    pub fn rte_id(self) -> Option<Id> {
        self.rte().map(|rte| Id::of(rte.eref))
    }

    /// Its place in the range table; 0 for a join.
    pub fn relid(self) -> i32 {
        self.info().relid as i32
    }

    /// Whether it is the relation with this number, or a join of that one.
    pub fn includes(self, number: i32) -> bool {
        // SAFETY: it is a set, and the number is not negative.
        number >= 0 && unsafe { pg_sys::bms_is_member(number, self.info().relids) }
    }

    /// The table whose own rows it stands for, without those of partitions or children.
    pub fn table(self) -> Option<Oid> {
        self.rte().filter(|rte| rte.rtekind == pg_sys::RTEKind::RTE_RELATION && !rte.inh).map(|rte| rte.relid)
    }

    /// The partitioned table, inheritance parent or UNION ALL that it is a part of.
    pub fn parent(self) -> Option<Self> {
        let links = self.rte().map(|_| self.level.info().append_rel_array).filter(|links| !links.is_null())?;
        // SAFETY: the array is as long as that of the entries.
        let link = unsafe { (*links.add(self.relid() as usize)).as_ref() }?;
        self.level.rel(link.parent_relid as i32)
    }

    /// Whether its rows are those of other relations, whose [`Self::parent`] it is.
    pub fn is_parent(self) -> bool {
        self.rte().is_some_and(|rte| rte.inh)
    }

    /// The last of its ancestors, or itself if it has none.
    pub fn top_parent(self) -> Self {
        std::iter::successors(Some(self), |rel| rel.parent()).last().unwrap_or(self)
    }

    /// The partitions or children that have not been left out.
    pub fn children(self) -> impl Iterator<Item = Self> {
        self.level
            .rels()
            .filter(move |child| child.parent().is_some_and(|parent| parent.id() == self.id()) && !child.is_dummy())
    }

    /// Whether `test` passes for the kind of any outer, semi or anti join, and for the side that it is on.
    fn is_in_special_join(self, test: impl Fn(pg_sys::JoinType::Type, SyntacticSide) -> bool) -> bool {
        let number = self.top_parent().relid();
        // SAFETY: the list describes the level's joins, each with two sets of relations.
        unsafe {
            pointers::<pg_sys::SpecialJoinInfo>(self.level.info().join_info_list).any(|join| {
                let sides =
                    [(SyntacticSide::Left, (*join).syn_lefthand), (SyntacticSide::Right, (*join).syn_righthand)];
                sides.into_iter().any(|(side, set)| test((*join).jointype, side) && pg_sys::bms_is_member(number, set))
            })
        }
    }

    /// Whether an outer or anti join keeps the rows that have no partner in it.
    pub fn is_optional(self) -> bool {
        let is_excluding = |kind, side| kind == pg_sys::JoinType::JOIN_ANTI && side == SyntacticSide::Right;
        self.may_get_null_rows() || self.is_in_special_join(is_excluding)
    }

    /// Whether an outer join may add rows in which all of its columns are NULL.
    pub fn may_get_null_rows(self) -> bool {
        use pg_sys::JoinType::{JOIN_FULL, JOIN_LEFT};
        self.is_in_special_join(|kind, side| kind == JOIN_FULL || (kind == JOIN_LEFT && side == SyntacticSide::Right))
    }

    /// The table that the query names, which is this one or an ancestor; or `None` if security
    /// conditions apply to it.
    pub fn named_table(self) -> Option<Oid> {
        let mut named = None;
        for rel in std::iter::successors(Some(self), |rel| rel.parent()) {
            match rel.rte()? {
                rte if rte.rtekind != pg_sys::RTEKind::RTE_RELATION => break,
                rte if rte.securityQuals.is_null() => named = Some(rte.relid),
                _ => return None,
            }
        }
        named
    }

    pub fn pages(self) -> u32 {
        self.info().pages
    }

    /// The rows of the table, before any condition.
    pub fn tuples(self) -> f64 {
        self.info().tuples.max(0.0)
    }

    /// The rows that are expected to pass its conditions.
    pub fn rows(self) -> f64 {
        self.info().rows
    }

    /// Changes a table's [`Self::rows`] after its paths have been made, and with it the rows of those
    /// paths and of its ancestors.
    pub fn set_rows(self, rows: f64) {
        let rows = rows.round().max(1.0);
        let change = rows - self.rows();
        for rel in std::iter::successors(Some(self), |rel| rel.parent()) {
            // SAFETY: see `new`.
            unsafe {
                (*rel.info).rows = (rel.rows() + change).max(1.0);
                (*rel.info).tuples = rel.tuples().max(rel.rows());
            }
        }
        self.all_paths().filter(|path| !path.is_parameterized()).for_each(|path| path.take_rows(rows));
    }

    /// Works a table's rows out again, from `table_rows` and the `share` that passes its restrictions. Without
    /// that, it is what the planner makes of their selectivities.
    pub fn count_again(self, table_rows: f64, share: Option<f64>) {
        let (root, info) = (self.level.root, self.info);
        let (join, nothing) = (pg_sys::JoinType::JOIN_INNER, std::ptr::null_mut());
        // SAFETY: these are the calls that gave the rows at first. The list holds the table's sets of parameters.
        unsafe {
            (*info).tuples = table_rows;
            let by_planner = || pg_sys::clauselist_selectivity(root, (*info).baserestrictinfo, 0, join, nothing);
            let rows = table_rows * share.unwrap_or_else(by_planner);
            self.set_rows(rows);
            for parameters in pointers::<pg_sys::ParamPathInfo>((*info).ppilist) {
                let clauses = (*parameters).ppi_clauses;
                // The selectivities of these are not kept, and we must run no function of a user's again.
                let may_run =
                    RestrictInfo::all_in(self.level, clauses).any(|clause| clause.clause().has_mutable_function());
                let of_one_run = match (may_run, share) {
                    (true, _) => (*parameters).ppi_rows,
                    (false, None) => pg_sys::get_parameterized_baserel_size(root, info, clauses),
                    (false, Some(_)) => {
                        rows * pg_sys::clauselist_selectivity(root, clauses, self.relid(), join, nothing)
                    }
                };
                (*parameters).ppi_rows = of_one_run.round().clamp(1.0, self.rows());
            }
        }
        self.all_paths().for_each(|path| path.take_rows(self.rows()));
    }

    /// Whether CREATE STATISTICS has given it any that the planner can use.
    pub fn has_extended_statistics(self) -> bool {
        !self.info().statlist.is_null()
    }

    /// Whether it is a local table that is read without TABLESAMPLE.
    pub fn is_plain_table(self) -> bool {
        self.table().is_some() && self.rte().is_some_and(|rte| rte.tablesample.is_null()) && !self.is_foreign()
    }

    pub fn is_foreign(self) -> bool {
        !self.info().fdwroutine.is_null()
    }

    pub fn has_paths(self) -> bool {
        !self.info().pathlist.is_null()
    }

    /// The conditions on this relation alone.
    pub fn restrictions(self) -> impl ExactSizeIterator<Item = RestrictInfo<'p>> {
        // SAFETY: only the planner changes the list, between its calls to us.
        unsafe { RestrictInfo::all_in(self.level, self.info().baserestrictinfo) }
    }

    /// The conditions that join it to others, but for plain equalities.
    pub fn join_restrictions(self) -> impl Iterator<Item = RestrictInfo<'p>> {
        // SAFETY: as in `restrictions`.
        unsafe { RestrictInfo::all_in(self.level, self.info().joininfo) }
    }

    /// Both of those.
    pub fn all_restrictions(self) -> impl Iterator<Item = RestrictInfo<'p>> {
        self.restrictions().chain(self.join_restrictions())
    }

    pub(super) fn indexes(&self) -> impl Iterator<Item = &pg_sys::IndexOptInfo> {
        // SAFETY: the list holds indexes.
        unsafe { pointers::<pg_sys::IndexOptInfo>(self.info().indexlist).map(|index| &*index) }
    }

    /// Whether the keys, expressions or predicate of any index read one of these columns.
    pub fn has_index_on(self, columns: &[i16]) -> bool {
        self.indexes().any(|index| reads_any(index, columns))
    }

    /// The same for the indexes that pass `test`; for a partitioned table, those of its first partition.
    fn has_leaf_index_on(self, columns: impl Fn() -> Vec<i16>, test: impl Fn(&pg_sys::IndexOptInfo) -> bool) -> bool {
        let leaf = std::iter::successors(Some(self), |rel| rel.is_parent().then(|| rel.children().next())?).last();
        let leaf = leaf.unwrap_or(self);
        let own_columns = || {
            if leaf.id() == self.id() {
                columns()
            } else {
                columns().into_iter().filter_map(|number| leaf.own_column(number)).collect::<Vec<_>>()
            }
        };
        leaf.indexes().any(|index| test(index) && reads_any(index, &own_columns()))
    }

    /// The same for the partial indexes that this query may use.
    pub fn has_partial_index_on(self, columns: impl Fn() -> Vec<i16>) -> bool {
        self.has_leaf_index_on(columns, |index| !index.indpred.is_null() && index.predOK)
    }

    /// The same for those that might serve a test for NULL, or else any other.
    pub fn may_have_index_for(self, columns: impl Fn() -> Vec<i16>, is_null_test: bool) -> bool {
        self.has_leaf_index_on(columns, |index| !is_null_test || index.amsearchnulls)
    }

    /// Whether one of its restrictions may be used only after those of a row policy.
    pub fn is_behind_policy(self, restriction: RestrictInfo) -> bool {
        // SAFETY: it is a restriction.
        unsafe { (*restriction.info).security_level > self.info().baserestrict_min_security }
    }

    /// The owner of the view with whose rights the query reads it, if it does not with the current user's.
    pub fn view_owner(self) -> Option<Oid> {
        Some(self.info().userid).filter(|&role| role != Oid::INVALID)
    }

    /// The cost of its cheapest path, once that has been chosen.
    pub fn least_cost(self) -> f64 {
        // SAFETY: it is null or one of its paths.
        unsafe { self.info().cheapest_total_path.as_ref() }.map_or(0.0, |path| path.total_cost)
    }

    /// Whether any condition joins it to another relation.
    pub fn is_joined(self) -> bool {
        self.info().has_eclass_joins || !self.info().joininfo.is_null()
    }

    /// Whether this query can use an index to search for `searched OPERATOR value` as it stands.
    pub fn has_index_for(self, operator: Oid, collation: Oid, searched: Node) -> bool {
        // SAFETY: the list holds indexes, each with an operator family and a collation for each of its keys.
        unsafe {
            let indexes = pointers::<pg_sys::IndexOptInfo>(self.info().indexlist);
            indexes.filter(|&index| (*index).indpred.is_null() || (*index).predOK).any(|index| {
                (0..(*index).nkeycolumns).any(|key| {
                    [Oid::INVALID, collation].contains(&*(*index).indexcollations.add(key as usize))
                        && pg_sys::match_index_to_operand(searched.pointer(), key, index)
                        && pg_sys::op_in_opfamily(operator, *(*index).opfamily.add(key as usize))
                })
            })
        }
    }

    pub(super) fn paths_in(self, list: *mut pg_sys::List) -> impl Iterator<Item = Path<'p>> {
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

    /// Whether it is all that its level reads: the only table, or the join of all.
    pub fn is_whole_level(self) -> bool {
        // SAFETY: both are sets of relations.
        unsafe { pg_sys::bms_is_subset(self.level.info().all_baserels, self.info().relids) }
    }

    /// The share of a table's pages whose rows an index-only scan need not fetch.
    pub fn all_visible_share(self) -> f64 {
        self.info().allvisfrac
    }

    /// `random_page_cost` and `seq_page_cost`, for a table's tablespace.
    pub fn page_costs(self) -> (f64, f64) {
        let (mut random, mut sequential) = (0.0, 0.0);
        // SAFETY: a catalog lookup.
        unsafe { pg_sys::get_tablespace_page_costs(self.info().reltablespace, &mut random, &mut sequential) };
        (random, sequential)
    }

    /// Whether the planner has proved that it has no rows.
    pub fn is_dummy(self) -> bool {
        // SAFETY: see `new`.
        unsafe { pg_sys::is_dummy_rel(self.info) }
    }
}
