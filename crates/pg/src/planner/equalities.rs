//! The equalities that join the relations of a level.

use super::{Id, PlannerInfo, RelOptInfo, RestrictInfo, pointers};
use crate::guard::verbatim;
use crate::node::{Form, Node, cells};
use crate::{collation, compat};
use pgrx::pg_sys::{self, Oid};

unsafe extern "C-unwind" {
    fn clause_selectivity(
        root: *mut pg_sys::PlannerInfo,
        clause: *mut pg_sys::Node,
        var_relid: std::ffi::c_int,
        kind: pg_sys::JoinType::Type,
        join: *mut pg_sys::SpecialJoinInfo,
    ) -> f64;
}

/// Values of different relations that must all be equal.
pub struct Equality<'p> {
    /// Each relation has one at most.
    pub values: Vec<(RelOptInfo<'p>, Node<'p>)>,
    source: EqualitySource<'p>,
    collation: Oid,
    /// The families of b-tree operators by which they are equal.
    families: *mut pg_sys::List,
}

#[derive(Clone, Copy)]
enum EqualitySource<'p> {
    /// One of the planner's equivalence classes, from which it derives a condition for each join.
    Class(*mut pg_sys::EquivalenceClass),
    /// The ON condition of an outer or anti join.
    Condition(RestrictInfo<'p>),
}

impl<'p> PlannerInfo<'p> {
    /// # Safety
    /// `set` is null or a set of this level's relations.
    unsafe fn only_base_rel(self, set: pg_sys::Relids) -> Option<RelOptInfo<'p>> {
        // SAFETY: as the caller promises.
        let mut rels = unsafe { super::relids(set) }.filter_map(|number| self.rel(number));
        rels.next().filter(|first| first.is_base() && rels.next().is_none())
    }

    /// # Safety
    /// `class` is one of this level's.
    unsafe fn equality_of_class(self, class: *mut pg_sys::EquivalenceClass) -> Option<Equality<'p>> {
        // SAFETY: as the caller promises. Its list holds members, each with an expression and a set of relations.
        unsafe {
            let own = &*class;
            if own.ec_has_const || own.ec_has_volatile || own.ec_broken {
                return None;
            }
            let mut values = Vec::<(RelOptInfo, Node)>::new();
            // Up to PostgreSQL 17 the list has a member for each partition too. Those are added last.
            for member in pointers::<pg_sys::EquivalenceMember>(own.ec_members).take_while(|&own| !(*own).em_is_child) {
                let rel = self.only_base_rel((*member).em_relids)?;
                if values.iter().all(|value| value.0.id() != rel.id()) {
                    values.push((rel, Node::new((*member).em_expr)?.bare()));
                }
            }
            let (source, collation, families) = (EqualitySource::Class(class), own.ec_collation, own.ec_opfamilies);
            (values.len() > 1).then_some(Equality { values, source, collation, families })
        }
    }

    /// Those of its inner and semi joins. Finding them takes no longer for many partitions.
    pub fn inner_equalities(self) -> Vec<Equality<'p>> {
        // SAFETY: the list holds the level's classes.
        unsafe { pointers(self.info().eq_classes).filter_map(|class| self.equality_of_class(class)) }.collect()
    }

    /// Those, and then the ones of its other joins.
    pub fn equalities(self) -> Vec<Equality<'p>> {
        let mut all = self.inner_equalities();
        let conditions = self.rels().filter(|rel| rel.is_base()).flat_map(RelOptInfo::join_restrictions);
        for equality in
            conditions.filter(|condition| condition.decides_outer_join()).filter_map(RestrictInfo::as_equality)
        {
            if !all.iter().any(|known| known.class().is_none() && known.has_same_relations(&equality)) {
                all.push(equality);
            }
        }
        all
    }
}

impl<'p> RestrictInfo<'p> {
    /// The [`Equality::class`] that it was derived from.
    pub fn class(self) -> Option<Id> {
        // SAFETY: it is a restriction.
        Some(unsafe { (*self.info).parent_ec }).filter(|class| !class.is_null()).map(Id::of)
    }

    /// `None` unless it says that a column of one relation equals one of another, and no other condition implies that.
    pub fn as_equality(self) -> Option<Equality<'p>> {
        // SAFETY: it is a restriction.
        let (info, level) = (unsafe { &*self.info }, self.level);
        let Form::Operator(call, &[left, right]) = self.clause().form() else { return None };
        let value = |node: Node<'p>| Some((level.rel(node.column()?.0).filter(|rel| rel.is_base())?, node));
        let values = vec![value(left.bare())?, value(right.bare())?];
        let is_plain =
            !info.mergeopfamilies.is_null() && info.norm_selec <= 1.0 && values[0].0.id() != values[1].0.id();
        let (source, collation, families) = (EqualitySource::Condition(self), call.inputcollid, info.mergeopfamilies);
        is_plain.then_some(Equality { values, source, collation, families })
    }
}

impl<'p> Equality<'p> {
    /// `None` for that of an outer or anti join.
    pub fn class(&self) -> Option<Id> {
        if let EqualitySource::Class(class) = self.source { Some(Id::of(class)) } else { None }
    }

    fn has_same_relations(&self, other: &Self) -> bool {
        self.values.iter().all(|first| other.values.iter().any(|value| value.0.id() == first.0.id()))
    }

    /// The families of b-tree operators by which a column's values are equal; none if the collation may take different
    /// texts for the same.
    pub fn families_for(&self, column: Node) -> Vec<Oid> {
        let is_by_bytes = |of_value: Oid| of_value == Oid::INVALID || collation::is_deterministic(of_value);
        let is_plain = column.column().is_some() && is_by_bytes(self.collation) && is_by_bytes(column.collation());
        if !is_plain {
            return Vec::new();
        }
        // SAFETY: it is a list of OIDs.
        unsafe { cells(self.families).iter().map(|cell| cell.oid_value).collect() }
    }

    /// The share of the pairs of rows of two of its relations that the planner expects to be equal. The planner keeps
    /// that number, and so does not work it out again when it comes to their join.
    pub fn stock_share(&self, a: RelOptInfo<'p>, b: RelOptInfo<'p>) -> Option<f64> {
        let (level, [outer, inner]) = (a.level, if a.relid() < b.relid() { [a, b] } else { [b, a] });
        let (left, right, kind) = (outer.info().relids, inner.info().relids, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: `make_join_rel` makes the same calls for an inner join of the two, and describes it in the same way.
        level.in_own_memory(|| unsafe {
            let mut join = pg_sys::SpecialJoinInfo {
                type_: pg_sys::NodeTag::T_SpecialJoinInfo,
                min_lefthand: left,
                min_righthand: right,
                syn_lefthand: left,
                syn_righthand: right,
                jointype: kind,
                ..Default::default()
            };
            let condition = match self.source {
                EqualitySource::Condition(condition) => condition,
                EqualitySource::Class(class) => {
                    let derived = compat::implied_equalities(level.root, left, inner.info, &mut join);
                    RestrictInfo::all_in(level, derived).find(|condition| condition.class() == Some(Id::of(class)))?
                }
            };
            let (root, clause, join) = (level.root, condition.info.cast(), &raw mut join);
            Some(verbatim(|| clause_selectivity(root, clause, 0, kind, join)))
        })
    }
}
