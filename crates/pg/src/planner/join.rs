//! What the planner knows of a join, and of the relations that a level joins.

use super::{Path, PlannerInfo, RelOptInfo, pointers, relids};
use crate::node::Node;
use pgrx::pg_sys::{self, Oid, RelOptKind};

impl<'p> PlannerInfo<'p> {
    /// The joins that the planner has considered.
    pub fn joins(self) -> impl ExactSizeIterator<Item = RelOptInfo<'p>> {
        // SAFETY: it is a list of relations, which only the planner changes, between its calls to us.
        unsafe { pointers(self.info().join_rel_list) }.map(move |info| RelOptInfo { level: self, info })
    }
}

impl<'p> RelOptInfo<'p> {
    /// Whether it is one that the query joins: neither a partition nor a join.
    pub fn is_base(self) -> bool {
        self.info().reloptkind == RelOptKind::RELOPT_BASEREL
    }

    pub fn is_join_of_partitions(self) -> bool {
        self.info().reloptkind == RelOptKind::RELOPT_OTHER_JOINREL
    }

    /// The numbers of the relations that it joins, or its own; for partitions, those of their tables. From
    /// PostgreSQL 16 on, those of outer joins are among them.
    pub fn relids(self) -> impl Iterator<Item = i32> + 'p {
        let info = self.info();
        // SAFETY: both are sets, and do not change.
        unsafe { relids(if info.top_parent_relids.is_null() { info.relids } else { info.top_parent_relids }) }
    }

    /// The tables or partitions that it joins.
    pub fn members(self) -> impl Iterator<Item = RelOptInfo<'p>> {
        // SAFETY: it is a set, and does not change.
        unsafe { relids(self.info().relids) }.filter_map(move |number| self.level.rel(number))
    }

    /// The table that it reads, with or without any partitions or children.
    pub fn table_or_parent(self) -> Option<Oid> {
        self.rte().filter(|rte| rte.rtekind == pg_sys::RTEKind::RTE_RELATION).map(|rte| rte.relid)
    }

    /// What the query calls it.
    pub fn alias(self) -> Option<String> {
        // SAFETY: an entry has a name.
        self.rte().and_then(|rte| unsafe { crate::string((*rte.eref).aliasname) })
    }

    /// The number of its column that stands for a column of its [`Self::top_parent`] ancestor, if any does.
    pub fn own_column(self, of_top_parent: i16) -> Option<i16> {
        let Some(parent) = self.parent() else { return Some(of_top_parent) };
        let place = usize::try_from(parent.own_column(of_top_parent)? - 1).ok()?;
        // SAFETY: a relation with a parent has a link, whose list has a node or null for each of the parent's columns.
        let translated = unsafe {
            let link = *self.level.info().append_rel_array.add(self.relid() as usize);
            Node::new(pointers::<pg_sys::Node>((*link).translated_vars).nth(place)?)?
        };
        translated.column().filter(|column| column.0 == self.relid()).map(|column| column.1)
    }

    /// An expression on its parent, as one on it.
    pub fn translated(self, of_parent: Node<'p>) -> Option<Node<'p>> {
        self.parent()?;
        // SAFETY: a relation with a parent has a link. The planner makes the same call for the parent's restrictions.
        self.level.in_own_memory(|| unsafe {
            let link = self.level.info().append_rel_array.add(self.relid() as usize);
            Node::new(pg_sys::adjust_appendrel_attrs(self.level.root, of_parent.pointer(), 1, link))
        })
    }

    /// Changes a join's [`Self::rows`], and with it those of its paths. Their costs hardly depend on that number.
    pub fn set_join_rows(self, rows: f64) {
        /// The planner's own limit.
        const MOST_ROWS: f64 = 1e100;
        let rows = rows.round().clamp(1.0, MOST_ROWS);
        if rows != self.rows() {
            // SAFETY: it is the join, and the list holds its sets of parameters.
            unsafe {
                (*self.info).rows = rows;
                for parameters in pointers::<pg_sys::ParamPathInfo>(self.info().ppilist) {
                    (*parameters).ppi_rows = (*parameters).ppi_rows.min(rows);
                }
            }
            self.all_paths().for_each(|path| path.take_rows(rows));
        }
    }
}

impl<'p> Path<'p> {
    /// The numbers of the relations that it takes values from.
    pub fn required_relids(self) -> impl Iterator<Item = i32> + 'p {
        // SAFETY: it is null or a set, which does not change.
        unsafe { relids(self.info().param_info.as_ref().map_or(std::ptr::null_mut(), |info| info.ppi_req_outer)) }
    }
}
