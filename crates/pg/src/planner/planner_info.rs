//! One query level of the statement that is being planned.

use super::{Id, Path, RelOptInfo, RestrictInfo, list_of, pointers};
use crate::guard::verbatim;
use crate::node::Node;
use crate::patterns::Matching;
use crate::settings::Mode;
use pgrx::pg_sys::Datum;
use pgrx::pg_sys::{self, Oid};
use pgrx::{FromDatum, IntoDatum};
use std::marker::PhantomData;

#[derive(Clone, Copy)]
pub struct PlannerInfo<'p> {
    pub(super) root: *mut pg_sys::PlannerInfo,
    /// The memory context in which the planner has called us.
    pub(super) memory: pg_sys::MemoryContext,
    call: PhantomData<&'p ()>,
}

impl<'p> PlannerInfo<'p> {
    /// `None` for the stand-ins with which commands such as CLUSTER call parts of the planner.
    ///
    /// # Safety
    /// `root` is null, or is being planned throughout `'p`.
    pub(super) unsafe fn new(root: *mut pg_sys::PlannerInfo) -> Option<Self> {
        // SAFETY: as the caller promises.
        let (info, memory) = unsafe { (root.as_ref()?, pg_sys::CurrentMemoryContext) };
        (!info.glob.is_null() && !info.planner_cxt.is_null()).then_some(Self { root, memory, call: PhantomData })
    }

    /// The level of a subquery, or this one if there is none.
    ///
    /// # Safety
    /// `root` is null or a level of the same statement.
    pub(super) unsafe fn below(self, root: *mut pg_sys::PlannerInfo) -> Self {
        if root.is_null() { self } else { Self { root, ..self } }
    }

    /// Runs `work`, which allocates what the planner will keep, in the planner's memory.
    pub(crate) fn in_own_memory<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: that context lasts throughout `'p`. After an error, the abort chooses the current one.
        unsafe {
            let outer = std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, self.memory);
            let result = work();
            pg_sys::CurrentMemoryContext = outer;
            result
        }
    }

    pub(super) fn info(&self) -> &pg_sys::PlannerInfo {
        // SAFETY: see `new`.
        unsafe { &*self.root }
    }

    pub(super) fn query(&self) -> &pg_sys::Query {
        // SAFETY: a level has a query.
        unsafe { &*self.info().parse }
    }

    pub(super) fn global(&self) -> &pg_sys::PlannerGlobal {
        // SAFETY: `new` has seen that it is there.
        unsafe { &*self.info().glob }
    }

    pub fn id(self) -> Id {
        Id::of(self.root)
    }

    /// The same for all levels of a statement.
    pub fn statement_id(self) -> Id {
        Id::of(self.info().glob)
    }

    /// That of its statement, as `pg_stat_statements` shows it; or 0 if the server has computed none.
    #[allow(clippy::unnecessary_cast, reason = "it is unsigned before PostgreSQL 18")]
    pub fn query_id(self) -> i64 {
        // SAFETY: the parents are being planned too, and each has a query.
        unsafe {
            let levels = std::iter::successors(Some(self.info()), |level| level.parent_root.as_ref());
            levels.last().map_or(0, |top| (*top.parse).queryId as i64)
        }
    }

    pub fn mode(self) -> Mode {
        match Mode::of_query(|| self.query_id()) {
            Mode::On | Mode::TrackOnly if crate::citus::may_be_sending_rows() => Mode::BesideCitus,
            mode => mode,
        }
    }

    pub fn is_top(self) -> bool {
        self.info().parent_root.is_null()
    }

    /// Whether it will be a plan of its own. Those are made before their parent has set up its relations.
    pub fn is_subplan(self) -> bool {
        // SAFETY: the parent is being planned too.
        unsafe { self.info().parent_root.as_ref() }.is_some_and(|parent| parent.simple_rel_array.is_null())
    }

    /// Whether only the first rows may be wanted, as under LIMIT or EXISTS, or by a cursor.
    pub fn may_stop_early(self) -> bool {
        self.info().tuple_fraction > 0.0
    }

    /// The first key of its ORDER BY, and whether an ascending index would need its NULLs first to give that order.
    pub fn first_sort_key(self) -> Option<(Node<'p>, bool)> {
        // SAFETY: the list holds such clauses, each of which names an entry of the target list and an operator.
        unsafe {
            let clause = pointers::<pg_sys::SortGroupClause>(self.query().sortClause).next()?;
            let key = Node::new(pg_sys::get_sortgroupclause_expr(clause, self.query().targetList))?;
            let is_descending = crate::string(pg_sys::get_opname((*clause).sortop))? == ">";
            Some((key, is_descending != (*clause).nulls_first))
        }
    }

    pub fn wants_order(self) -> bool {
        !self.info().query_pathkeys.is_null()
    }

    /// Whether it has a condition that names no column, and so is tested once, before the scans below it start.
    pub fn has_one_time_filter(self) -> bool {
        self.info().hasPseudoConstantQuals
    }

    /// Whether it is the query of a cursor that has no LIMIT and locks no rows. Whether `WHERE CURRENT OF` works on
    /// such a cursor depends on its plan.
    pub fn is_plain_cursor(self) -> bool {
        // SAFETY: a level has a query.
        let query = unsafe { &*self.info().parse };
        let is_unlimited = query.limitCount.is_null() && query.limitOffset.is_null();
        self.is_top() && self.may_stop_early() && is_unlimited && query.rowMarks.is_null()
    }

    /// Whether the planner has made it up, to find `min()` or `max()` as the first row in some order. No other subplan is
    /// made after its parent has listed its aggregates.
    pub fn is_min_or_max(self) -> bool {
        // SAFETY: a subplan has a parent.
        self.is_subplan() && unsafe { !(*self.info().parent_root).agginfos.is_null() }
    }

    /// Whether its first row must wait for an aggregate over a window of all rows, such as `count(*) OVER ()`.
    pub fn has_window_of_all(self) -> bool {
        // SAFETY: a level has a query, whose lists hold those structures. The tag says which one a node is.
        unsafe {
            let query = &*self.info().parse;
            let is_of_all = |window: &pg_sys::WindowClause| {
                let has = |option: u32| window.frameOptions as u32 & option != 0;
                let is_all_peers = window.orderClause.is_null() && !has(pg_sys::FRAMEOPTION_ROWS);
                window.partitionClause.is_null() && (is_all_peers || has(pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING))
            };
            let windows = pointers::<pg_sys::WindowClause>(query.windowClause).map(|window| &*window);
            let of_all: Vec<_> = windows.filter(|window| is_of_all(window)).map(|window| window.winref).collect();
            if of_all.is_empty() {
                return false;
            }
            let nodes = Node::new(query.targetList).into_iter().flat_map(Node::descendants);
            let mut calls = nodes
                .filter(|node| node.tag() == pg_sys::NodeTag::T_WindowFunc)
                .map(|node| &*node.pointer::<pg_sys::WindowFunc>());
            calls.any(|call| call.winagg && of_all.contains(&call.winref))
        }
    }

    /// Whether the number of rows that are wanted is known, and not just guessed at as a share of all.
    pub fn knows_wanted_rows(self) -> bool {
        self.info().tuple_fraction >= 1.0
    }

    /// How many of the rows of its joins a LIMIT lets through, if nothing groups them first.
    pub fn limit_on_joins(self) -> Option<f64> {
        Some(self.info().limit_tuples).filter(|&rows| rows > 0.0)
    }

    /// How many of so many rows are wanted. It may be more than there are.
    pub fn wanted_rows(self, rows: f64) -> f64 {
        match self.info().tuple_fraction {
            ..=0.0 => rows,
            // From 1 up it is a number of rows, and not a share of them.
            wanted @ 1.0.. => wanted,
            share => share * rows,
        }
    }

    /// The share of so many rows that is wanted.
    pub fn wanted_share(self, rows: f64) -> f64 {
        (self.wanted_rows(rows.max(1.0)) / rows.max(1.0)).min(1.0)
    }

    /// Whether the values of the statement's parameters are known, as they are in a custom plan.
    pub fn knows_parameters(self) -> bool {
        !self.global().boundParams.is_null()
    }

    /// Marks the plan as one to make again for another role.
    pub fn depend_on_role(self) {
        // SAFETY: `new` has seen that it is there.
        unsafe { (*self.info().glob).dependsOnRole = true }
    }

    /// The table, subquery or partition with this number in the range table.
    pub fn rel(self, number: i32) -> Option<RelOptInfo<'p>> {
        let info = self.info();
        let is_in_range = (1..info.simple_rel_array_size).contains(&number);
        // SAFETY: the array has that many places, each null or a relation of this level.
        is_in_range.then(|| unsafe { RelOptInfo::new(self, *info.simple_rel_array.add(number as usize)) })?
    }

    /// All relations but the joins.
    pub fn rels(self) -> impl Iterator<Item = RelOptInfo<'p>> {
        (1..self.info().simple_rel_array_size).filter_map(move |number| self.rel(number))
    }

    /// How many partitions, children and parts of UNION ALL it has, without those that were pruned at once.
    pub fn child_count(self) -> usize {
        // SAFETY: it is a list.
        unsafe { pointers::<pg_sys::AppendRelInfo>(self.info().append_rel_list) }.len()
    }

    /// Whether it reads one table or subquery, with any partitions, and joins nothing.
    pub fn has_one_rel(self) -> bool {
        // SAFETY: it is a set of relations.
        unsafe { super::relids(self.info().all_baserels) }.take(2).count() == 1
    }

    /// The one relation whose columns `node` reads.
    pub fn rel_of(self, node: Node) -> Option<RelOptInfo<'p>> {
        let mut number: i32 = 0;
        // SAFETY: the tag says what it is, and the node belongs to this level.
        unsafe {
            if node.tag() == pg_sys::NodeTag::T_Var {
                number = (*node.pointer::<pg_sys::Var>()).varno as _;
            } else if !pg_sys::bms_get_singleton_member(pg_sys::pull_varnos(self.root, node.pointer()), &mut number) {
                return None;
            }
        }
        self.rel(number)
    }

    /// `node` with its stable functions run, as the stock estimators run them. An error in one
    /// reaches the user as it would from there.
    pub fn evaluate(self, node: Node<'p>) -> Option<Node<'p>> {
        unsafe extern "C-unwind" {
            fn estimate_expression_value(root: *mut pg_sys::PlannerInfo, node: *mut pg_sys::Node) -> *mut pg_sys::Node;
        }
        let (root, node) = (self.root, node.pointer());
        // SAFETY: both belong to this planning, in whose memory the result is made.
        self.in_own_memory(|| unsafe { Node::new(verbatim(|| estimate_expression_value(root, node))) })
    }

    /// The estimators would misread the statistics of a column that is not of the type that a node says.
    fn check_columns(self, node: Node) {
        let table = self.rel_of(node.bare()).and_then(RelOptInfo::table).expect("the node reads one table");
        // SAFETY: a catalog lookup.
        let type_of = |number| Some(unsafe { pg_sys::get_atttype(table, number) });
        assert!(node.has_columns_of(type_of), "the node is of this level");
    }

    /// What the planner makes of `condition` by itself. It is for one that no estimator of ours is asked about.
    pub fn selectivity_of(self, condition: Node) -> f64 {
        let (join, nothing) = (pg_sys::JoinType::JOIN_INNER, std::ptr::null_mut());
        self.check_columns(condition);
        // SAFETY: both belong to this planning.
        unsafe { pg_sys::clause_selectivity(self.root, condition.pointer(), 0, join, nothing) }
    }

    /// What the planner makes of the AND of conditions of this level, or else of their OR. It keeps the estimate
    /// of a [`super::RestrictInfo::as_node`], but works out any other anew, which runs the stable functions in it.
    pub fn selectivity_of_list(self, conditions: &[Node<'p>], is_and: bool) -> f64 {
        unsafe extern "C-unwind" {
            fn clauselist_selectivity(
                root: *mut pg_sys::PlannerInfo,
                clauses: *mut pg_sys::List,
                var_relid: std::ffi::c_int,
                kind: pg_sys::JoinType::Type,
                join: *mut pg_sys::SpecialJoinInfo,
            ) -> f64;
        }
        let (root, join, nothing) = (self.root, pg_sys::JoinType::JOIN_INNER, std::ptr::null_mut());
        // SAFETY: all belong to this planning, in whose memory the list is made.
        let of_all = |conditions: &[Node]| unsafe {
            let list = list_of(conditions.iter().map(|node| node.pointer::<pg_sys::Node>()));
            verbatim(|| clauselist_selectivity(root, list, 0, join, nothing))
        };
        let failing = || conditions.chunks(1).map(|one| 1.0 - of_all(one)).product::<f64>();
        self.in_own_memory(|| if is_and { of_all(conditions) } else { 1.0 - failing() })
    }

    /// What the planner makes of the AND of some restrictions of one table.
    pub fn share_passing(self, restrictions: &[RestrictInfo<'p>]) -> f64 {
        let nodes: Vec<_> = restrictions.iter().map(|restriction| restriction.as_node()).collect();
        self.selectivity_of_list(&nodes, true)
    }

    /// What the server's own estimator makes of `left OPERATOR pattern`, for an operator on text that does this `matching`.
    pub fn stock_selectivity(
        self,
        operator: Oid,
        matching: Matching,
        collation: Oid,
        left: Node,
        pattern: &[u8],
    ) -> f64 {
        unsafe extern "C-unwind" {
            fn OidFunctionCall4Coll(function: Oid, collation: Oid, a: Datum, b: Datum, c: Datum, d: Datum) -> Datum;
        }
        self.check_columns(left);
        let (mut left_type, mut right_type) = (Oid::INVALID, Oid::INVALID);
        let value = pattern.into_datum().expect("it is not null");
        // SAFETY: the nodes are made in the planner's memory, and the constant is checked to be a varlena. The call is
        // that of `restriction_selectivity`.
        unsafe {
            pg_sys::op_input_types(operator, &mut left_type, &mut right_type);
            assert_eq!(pg_sys::get_typlen(right_type), -1, "the operator takes text");
            let right = pg_sys::makeConst(right_type, -1, collation, -1, value, false, false);
            let arguments = pg_sys::lappend(pg_sys::lappend(std::ptr::null_mut(), left.pointer()), right.cast());
            let (estimator, root, arguments) = (matching.stock_estimator(), self.root.into(), arguments.into());
            let selectivity =
                verbatim(|| OidFunctionCall4Coll(estimator, collation, root, operator.into(), arguments, 0.into()));
            f64::from_datum(selectivity, false).unwrap_or_default()
        }
    }

    /// The paths of the level's result, once it has any.
    pub(super) fn final_paths(self) -> impl Iterator<Item = Path<'p>> {
        let stage = self.info().upper_rels[pg_sys::UpperRelationKind::UPPERREL_FINAL as usize];
        // SAFETY: it is a list of this level's relations.
        unsafe { pointers(stage).filter_map(move |info| RelOptInfo::new(self, info)) }.flat_map(RelOptInfo::paths)
    }

    /// The path that the planner is about to choose, or has chosen, for the level's result.
    pub fn best_path(self) -> Option<Path<'p>> {
        // SAFETY: a level has a query.
        let has_limit = unsafe { !(*self.info().parse).limitCount.is_null() };
        // The cost of a path that ends in LIMIT is already that of the rows which are wanted.
        let wanted = if has_limit { 1.0 } else { self.wanted_share(self.final_paths().next()?.rows()) };
        let cost = |path: &Path| path.cost_of_share(wanted);
        self.final_paths().min_by(|a, b| a.disabled_nodes().cmp(&b.disabled_nodes()).then(cost(a).total_cmp(&cost(b))))
    }

    /// Leaves the planner no other path for the level's result, and gives that one these costs.
    pub fn settle_on(self, path: Path<'p>, startup_cost: f64, total_cost: f64) {
        let stage = self.info().upper_rels[pg_sys::UpperRelationKind::UPPERREL_FINAL as usize];
        // SAFETY: it is a list of this level's relations. The new list is in the planner's memory.
        unsafe {
            for result in pointers::<pg_sys::RelOptInfo>(stage) {
                if pointers((*result).pathlist).any(|listed| listed == path.path) {
                    (*result).pathlist = self.in_own_memory(|| pg_sys::lappend(std::ptr::null_mut(), path.path.cast()));
                    ((*path.path).startup_cost, (*path.path).total_cost) = (startup_cost, total_cost);
                }
            }
        }
    }

    /// Has `forget` called with the statement's id when the planner's memory is freed, which
    /// happens after an error too. It must not panic.
    pub fn when_freed(self, forget: fn(Id)) {
        struct Request(fn(Id), Id);
        impl Drop for Request {
            fn drop(&mut self) {
                (self.0)(self.1);
            }
        }
        // SAFETY: it is the planner's context.
        unsafe { crate::guard::keep_in(self.info().planner_cxt, Request(forget, self.statement_id())) };
    }
}
