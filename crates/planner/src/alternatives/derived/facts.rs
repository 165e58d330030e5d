//! Reads what is true of each row of a level's result, from its join tree.
//!
//! A table is *real* in a row of the result if that has one of the table's own rows, and not the NULLs that an outer join
//! puts in the place of one. The right side of a semi join counts as real, with any one partner that it has found.
//!
//! | the conditions of | are true of a row in which this is real |
//! |---|---|
//! | an inner join, a semi join or a WHERE | any table below it |
//! | a left join | any table on its right |
//! | an anti join or a full join | (they are not used) |
//!
//! Each row has all the tables, and passes all those conditions, that are not inside the right side of a left or an anti
//! join, nor inside a full join. Any other table is real if a true condition would not be true of its NULLs.

use super::harmless;
use crate::derivation::Refusal;
use pg::guard::has_stack_room;
use pg::node::Node;
use pg::planner::{JoinKind, JoinTree, PlannerInfo, RelOptInfo, RestrictInfo, SubPlan};
use std::collections::{BTreeMap, BTreeSet};

/// A larger condition is not used.
const MOST_NODES: usize = 200;

/// Tables by their numbers. Those of a subquery come after those of the level itself.
pub type Tables = BTreeSet<i32>;

/// A condition that a branch may test.
#[derive(Clone)]
pub struct Fact<'p> {
    pub condition: Node<'p>,
    pub reads: Tables,
    /// The tables whose NULLs it is not true of.
    strict_in: Vec<i32>,
    /// It is true of the rows in which any of these is real. With `None`, it is true of all.
    given: Option<Tables>,
}

/// A join tree, taken apart.
#[derive(Default)]
pub struct Flattened<'p> {
    pub always_real: Tables,
    /// Each with its [`Fact::given`].
    pub conditions: Vec<(Node<'p>, Option<Tables>)>,
}

impl<'p> Flattened<'p> {
    /// `offset` is added to the number of each table, but not to those in the conditions.
    pub fn of(level: PlannerInfo<'p>, offset: i32) -> Self {
        let mut flattened = Self::default();
        flattened.read(level.join_tree(), offset, true);
        flattened
    }

    /// Returns the tables below a node. To leave any out only makes less known.
    fn read(&mut self, node: Node<'p>, offset: i32, is_in_all_rows: bool) -> Tables {
        let (kind, parts, conditions) = match JoinTree::of(node) {
            JoinTree::Join { kind, parts, conditions } if has_stack_room() => (kind, parts, conditions),
            JoinTree::Join { .. } => return Tables::new(),
            JoinTree::Rel(number) => {
                self.always_real.extend(is_in_all_rows.then_some(number + offset));
                return Tables::from([number + offset]);
            }
        };
        let needs_both = matches!(kind, JoinKind::Inner | JoinKind::Semi);
        let (mut below, mut of_last) = (Tables::new(), Tables::new());
        for (place, &part) in parts.iter().enumerate() {
            let is_needed = needs_both || (place == 0 && kind != JoinKind::Full);
            of_last = self.read(part, offset, is_in_all_rows && is_needed);
            below.extend(&of_last);
        }
        let given = match kind {
            JoinKind::Inner | JoinKind::Semi => (!is_in_all_rows).then(|| below.clone()),
            JoinKind::Left => Some(of_last),
            JoinKind::Anti | JoinKind::Full => return below,
        };
        self.conditions.extend(conditions.into_iter().map(|condition| (condition, given.clone())));
        below
    }
}

/// What is true of the rows that pass one arm of an OR.
pub struct ArmFacts<'p> {
    /// Those that the arm itself states, and those of the rest of the query. All the tables that they read are real.
    pub own: Vec<Fact<'p>>,
    pub others: Vec<Fact<'p>>,
}

pub struct LevelFacts<'p> {
    level: PlannerInfo<'p>,
    /// Those that a branch may read.
    pub tables: BTreeMap<i32, RelOptInfo<'p>>,
    /// The offset for the next subquery's tables.
    next_offset: i32,
    always_real: Tables,
    facts: Vec<Fact<'p>>,
}

fn is_small(condition: Node) -> bool {
    condition.descendants().len() <= MOST_NODES
}

impl<'p> LevelFacts<'p> {
    pub fn new(level: PlannerInfo<'p>, flattened: Flattened<'p>) -> Self {
        let Flattened { always_real, conditions } = flattened;
        let mut new = Self { level, tables: BTreeMap::new(), next_offset: 0, always_real, facts: Vec::new() };
        new.add_tables(level, 0, &conditions, |condition| condition);
        let facts: Vec<_> =
            conditions.into_iter().filter_map(|(condition, given)| new.fact(condition, given).ok()).collect();
        new.facts.extend(facts);
        new
    }

    /// Adds the tables of a level, whose conditions are `lifted` to the numbers from `offset` on.
    ///
    /// A branch must not read a partition that the query has pruned, which may be locked or foreign. So it gets all the
    /// restrictions that may have done that. Those that are among the level's `conditions` it has anyway.
    fn add_tables(
        &mut self,
        level: PlannerInfo<'p>,
        offset: i32,
        conditions: &[(Node<'p>, Option<Tables>)],
        lifted: impl Fn(Node<'p>) -> Node<'p>,
    ) {
        let tables: Vec<_> = level.rels().filter(|rel| rel.can_be_read_again()).collect();
        self.tables.extend(tables.iter().map(|&table| (table.relid() + offset, table)));
        self.next_offset = offset + level.relid_bound();
        for table in tables.into_iter().filter(|table| table.is_pruned()) {
            let number = table.relid() + offset;
            let clauses = table.restrictions().map(RestrictInfo::clause);
            for clause in clauses.filter(|clause| !clause.arms().iter().any(|arm| arm.is_subplan())) {
                let fact = is_small(clause).then(|| self.fact(lifted(clause), Some(Tables::from([number]))));
                match fact {
                    Some(Ok(_)) if conditions.iter().any(|(known, _)| known.id() == clause.id()) => {}
                    Some(Ok(fact)) => self.facts.push(fact),
                    _ => _ = self.tables.remove(&number),
                }
            }
        }
        self.facts.retain(|fact| fact.reads.iter().all(|number| self.tables.contains_key(number)));
    }

    /// The level's own tables that are real in each row, and that a branch may read.
    pub fn tables_of_all_rows(&self) -> Vec<RelOptInfo<'p>> {
        self.always_real.iter().filter_map(|number| self.tables.get(number).copied()).collect()
    }

    fn fact(&self, condition: Node<'p>, given: Option<Tables>) -> Result<Fact<'p>, Refusal> {
        if !is_small(condition) {
            return Err(Refusal::Harmful);
        }
        let reads: Tables = condition.descendants().into_iter().filter_map(|node| Some(node.column()?.0)).collect();
        if !reads.iter().all(|number| self.tables.contains_key(number)) {
            return Err(Refusal::HiddenTable);
        }
        harmless::check(self.level, condition, &|number| self.tables[&number])?;
        let mut strict_in = condition.nonnullable_relids();
        if strict_in.is_empty() && reads.len() == 1 && harmless::rejects_nulls(self.level, condition) {
            strict_in.extend(&reads);
        }
        Ok(Fact { condition, reads, strict_in, given })
    }

    /// What a true subquery says of the row that it has found. Its tables are added to the `real` ones.
    fn of_subquery(&mut self, subquery: SubPlan<'p>, real: &mut Tables) -> Vec<Result<Fact<'p>, Refusal>> {
        let offset = self.next_offset;
        let Flattened { always_real, conditions } = Flattened::of(subquery.level, offset);
        self.add_tables(subquery.level, offset, &conditions, |condition| subquery.lifted(condition, offset));
        real.extend(always_real);
        let small = conditions.into_iter().filter(|(condition, _)| is_small(*condition));
        let lifted = small.map(|(condition, given)| (subquery.lifted(condition, offset), given));
        let comparisons = subquery.comparisons(offset).into_iter().map(|condition| (condition, None));
        lifted.chain(comparisons).map(|(condition, given)| self.fact(condition, given)).collect()
    }

    /// The error says why the arm states nothing that a branch may test.
    pub fn of_arm(&mut self, conjuncts: &[Node<'p>]) -> Result<ArmFacts<'p>, Refusal> {
        let (mut real, mut stated) = (self.always_real.clone(), Vec::new());
        for &condition in conjuncts {
            match SubPlan::of(self.level, condition) {
                Some(subquery) => stated.extend(self.of_subquery(subquery, &mut real)),
                None => stated.push(self.fact(condition, None)),
            }
        }
        let is_true = |fact: &Fact, real: &Tables| fact.given.as_ref().is_none_or(|given| !given.is_disjoint(real));
        loop {
            let known = stated.iter().flatten().chain(&self.facts).filter(|fact| is_true(fact, &real));
            let more: Vec<_> = known.flat_map(|fact| &fact.strict_in).filter(|number| !real.contains(number)).collect();
            if more.is_empty() {
                break;
            }
            real.extend(more);
        }
        let is_usable = |fact: &&Fact| is_true(fact, &real) && fact.reads.is_subset(&real);
        let own: Vec<_> = stated.iter().flatten().filter(is_usable).cloned().collect();
        if own.is_empty() {
            return Err(stated.into_iter().find_map(Result::err).unwrap_or(Refusal::NeedsNoPartner));
        }
        Ok(ArmFacts { own, others: self.facts.iter().filter(is_usable).cloned().collect() })
    }
}
