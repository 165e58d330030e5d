//! Chooses the table to filter, and makes a query for each group of an OR's arms.

use super::facts::{ArmFacts, Fact, Flattened, LevelFacts, Tables};
use crate::clauses::pattern_node;
use crate::derivation::Refusal;
use pg::node::Node;
use pg::planner::{PlannerInfo, RelOptInfo, RestrictInfo, SubPlan, TidQuery};
use std::collections::{BTreeMap, VecDeque};

/// The queries that find all the rows of one table for which an OR can be true.
pub struct Branches<'p> {
    pub table: RelOptInfo<'p>,
    pub queries: Vec<TidQuery<'p>>,
    /// The columns by which those join their tables, as the query then does too.
    pub keys: Vec<(RelOptInfo<'p>, Node<'p>)>,
}

/// The query for some arms, with the tables that those read.
struct Branch<'p> {
    searched: Tables,
    query: TidQuery<'p>,
}

/// How a table is joined on the way to the filtered one.
#[derive(Clone, Copy)]
struct Link<'p> {
    next: i32,
    equality: Node<'p>,
}

fn has_pattern(node: Node) -> bool {
    node.descendants().into_iter().any(|part| pattern_node(part).is_some())
}

pub fn has_subquery(node: Node) -> bool {
    node.descendants().iter().any(|part| part.is_subplan())
}

fn tables_read(node: Node) -> Tables {
    node.descendants().into_iter().filter_map(|part| Some(part.column()?.0)).collect()
}

/// Whether it is an OR with a pattern, whose arms read several tables. Those of a subquery count.
pub fn is_across_tables<'p>(level: PlannerInfo<'p>, condition: Node<'p>) -> bool {
    if condition.arms().is_empty() {
        return false;
    }
    let mut subqueries = condition.descendants().into_iter().filter_map(|part| SubPlan::of(level, part));
    (has_subquery(condition) || tables_read(condition).len() > 1)
        && (has_pattern(condition) || subqueries.any(|subquery| has_pattern(subquery.level.join_tree())))
}

/// The conjuncts of each arm. An arm that has such an OR among them counts as one for each arm of that.
fn arms<'p>(level: PlannerInfo<'p>, or: Node<'p>) -> Vec<Vec<Node<'p>>> {
    let mut all = Vec::new();
    for arm in or.arms() {
        let mut conjuncts = arm.conjuncts();
        match conjuncts.iter().position(|&conjunct| is_across_tables(level, conjunct)) {
            Some(place) => {
                let inner = conjuncts.remove(place);
                all.extend(inner.arms().iter().map(|part| [part.conjuncts(), conjuncts.clone()].concat()));
            }
            None => all.push(conjuncts),
        }
    }
    all
}

/// The shortest way from each table to the `filtered` one, by the equalities that are known to hold.
fn links<'p>(arm: &ArmFacts<'p>, filtered: i32) -> BTreeMap<i32, Link<'p>> {
    let facts = arm.own.iter().chain(&arm.others);
    let equalities: Vec<_> =
        facts.filter(|fact| fact.reads.len() == 2 && fact.condition.is_equality_or_list()).collect();
    let (mut links, mut pending) = (BTreeMap::new(), VecDeque::from([filtered]));
    while let Some(next) = pending.pop_front() {
        for fact in equalities.iter().filter(|fact| fact.reads.contains(&next)) {
            for &table in &fact.reads {
                if table != filtered && !links.contains_key(&table) {
                    links.insert(table, Link { next, equality: fact.condition });
                    pending.push_back(table);
                }
            }
        }
    }
    links
}

impl<'p> Branches<'p> {
    /// The branch for one arm. It has the arm's tables, and those that lie between them and the filtered one.
    fn branch(&mut self, facts: &LevelFacts<'p>, arm: &ArmFacts<'p>) -> Result<Branch<'p>, Refusal> {
        let filtered = self.table.relid();
        let links = links(arm, filtered);
        let is_linked = |fact: &&Fact| fact.reads.iter().all(|table| *table == filtered || links.contains_key(table));
        let own: Vec<_> = arm.own.iter().filter(is_linked).collect();
        let searched: Tables = own.iter().flat_map(|fact| fact.reads.iter().copied()).collect();
        if searched.is_empty() {
            return Err(Refusal::Unlinked);
        }
        let mut tables = vec![filtered];
        for mut table in searched.iter().copied() {
            while !tables.contains(&table) {
                tables.push(table);
                let Link { next, equality } = links[&table];
                for key in equality.children().into_iter().map(Node::bare) {
                    self.keys.extend(key.column().map(|(number, _)| (facts.tables[&number], key)));
                }
                table = next;
            }
        }
        let others = arm.others.iter().filter(|fact| fact.reads.iter().all(|table| tables.contains(table)));
        // Another such OR would only be tested here as slowly as in the query.
        let conditions = others.map(|fact| fact.condition).filter(|&other| !is_across_tables(self.table.level, other));
        let query = TidQuery {
            conditions: conditions.collect(),
            arms: vec![own.iter().map(|fact| fact.condition).collect()],
            tables: tables.iter().map(|number| (*number, facts.tables[number])).collect(),
        };
        Ok(Branch { searched, query })
    }

    /// Arms share a branch if it differs in nothing else, so that their table is scanned once.
    fn on(table: RelOptInfo<'p>, facts: &LevelFacts<'p>, arms: &[ArmFacts<'p>]) -> Result<Self, Refusal> {
        let (mut new, mut branches) = (Self { table, queries: Vec::new(), keys: Vec::new() }, Vec::<Branch>::new());
        let outline = |Branch { searched, query }: &Branch| {
            let tables: Vec<_> = query.tables.iter().map(|table| table.0).collect();
            (searched.clone(), tables, query.conditions.iter().map(|condition| condition.id()).collect::<Vec<_>>())
        };
        for arm in arms {
            let branch = new.branch(facts, arm)?;
            match branches.iter_mut().find(|known| outline(known) == outline(&branch)) {
                Some(known) => known.query.arms.extend(branch.query.arms),
                None => branches.push(branch),
            }
        }
        new.queries = branches.into_iter().map(|branch| branch.query).collect();
        Ok(new)
    }

    /// The tables and partitions that are planned for all of them.
    pub fn leaves(&self) -> usize {
        self.queries.iter().flat_map(|query| &query.tables).map(|(_, table)| table.leaves().len()).sum()
    }

    /// The filter goes on the largest table that the OR reads, if it can, for then it spares the most.
    pub fn of(level: PlannerInfo<'p>, or: RestrictInfo<'p>) -> Result<Self, Refusal> {
        let (clause, flattened) = (or.clause(), Flattened::of(level, 0));
        if !flattened.conditions.iter().any(|(condition, given)| condition.id() == clause.id() && given.is_none()) {
            return Err(Refusal::NotOnAllRows);
        }
        let mut facts = LevelFacts::new(level, flattened);
        let arms: Vec<_> = arms(level, clause).iter().map(|arm| facts.of_arm(arm)).collect::<Result<_, _>>()?;
        let (mut tables, read) = (facts.tables_of_all_rows(), tables_read(clause));
        tables.retain(|table| table.can_be_filtered());
        tables.sort_by_key(|table| std::cmp::Reverse((read.contains(&table.relid()), table.rows() as u64)));
        let mut refusal = Refusal::NoTable;
        for table in tables {
            match Self::on(table, &facts, &arms) {
                Ok(branches) => return Ok(branches),
                Err(reason) => refusal = reason,
            }
        }
        Err(refusal)
    }
}
