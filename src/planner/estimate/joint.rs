//! Estimates several patterns on one column together, before the planner asks about any of them.
//!
//! A *group* is all the parts of one AND, or one OR, that hold nothing but known patterns on one column.

use super::answer::{Care, Test, null_share};
use super::shares::{TINY, as_if_independent, assign};
use crate::pg::node::Node;
use crate::pg::planner::Level;
use crate::planner::recognise::{Condition, Nodes};
use crate::planner::scan::Scan;
use estimators::{Effort, Predicate};
use std::collections::HashMap;

/// The effort that the patterns of a short group share for their own estimates.
const SEPARATE_EFFORT: u32 = 50_000;

#[derive(Clone, Copy, PartialEq)]
enum Connective {
    And,
    Or,
}

/// What it takes to ask for the stock estimate of a match.
struct Stock<'p> {
    level: Level<'p>,
    /// [`Nodes::subject`], by the match's place.
    subjects: HashMap<usize, Node>,
}

impl Test {
    fn joined(connective: Connective, parts: Vec<Self>) -> Self {
        // This result of one part decides the whole. Otherwise one NULL makes the whole NULL.
        let decisive = connective == Connective::Or;
        let has = |result| parts.iter().any(|part| part.on_null == result);
        let on_null = if has(Some(decisive)) { Some(decisive) } else { (!has(None)).then_some(!decisive) };
        let predicates = parts.into_iter().map(|part| part.predicate).collect();
        Self { predicate: if decisive { Predicate::Or(predicates) } else { Predicate::And(predicates) }, on_null }
    }

    fn negated(self) -> Self {
        Self { predicate: Predicate::Not(Box::new(self.predicate)), on_null: self.on_null.map(|passes| !passes) }
    }
}

impl Scan {
    /// Assigns selectivities to the groups among the filters from `first` on, and to their calls, about
    /// which the planner will not ask. `nodes` are those of the filters' matches.
    pub fn estimate_groups(&mut self, level: Level, first: usize, nodes: &[Nodes]) {
        if matches!(nodes, [only] if self.matches[only.place].operator.oid.is_some())
            && matches!(&self.filters[first..], [only] if matches!(only.condition, Condition::Match(_)))
        {
            return;
        }
        let stock = Stock { level, subjects: nodes.iter().map(|nodes| (nodes.place, nodes.subject)).collect() };
        let conditions = self.filters[first..].iter().map(|filter| filter.condition.clone()).collect();
        self.find_groups(conditions, Connective::And, &stock);
    }

    /// The entry that `condition` is about, if it is made of nothing but known patterns on one.
    fn sole_entry(&self, condition: &Condition) -> Option<usize> {
        match condition {
            Condition::Match(place) => self.matches[*place].text.bytes().map(|_| self.matches[*place].side.entry),
            Condition::Not(inner) => self.sole_entry(inner),
            Condition::And(parts) | Condition::Or(parts) => {
                let entry = self.sole_entry(parts.first()?)?;
                parts[1..].iter().all(|part| self.sole_entry(part) == Some(entry)).then_some(entry)
            }
            Condition::IsNull(_) | Condition::Other(_) => None,
        }
    }

    fn find_groups(&mut self, conditions: Vec<Condition>, connective: Connective, stock: &Stock) {
        let mut groups = vec![Vec::new(); self.entries.len()];
        // Beside `OR c IS NULL` or `AND c IS NOT NULL`, the planner counts the NULLs itself.
        let mut counts_nulls = vec![false; groups.len()];
        for condition in conditions {
            match (self.sole_entry(&condition), condition) {
                (Some(entry), condition) => groups[entry].push(condition),
                (None, Condition::And(parts)) => self.find_groups(parts, Connective::And, stock),
                (None, Condition::Or(parts)) => self.find_groups(parts, Connective::Or, stock),
                (None, Condition::IsNull(entry)) => counts_nulls[entry] |= connective == Connective::Or,
                (None, Condition::Not(inner)) => match *inner {
                    Condition::IsNull(entry) => counts_nulls[entry] |= connective == Connective::And,
                    inner => self.find_groups(vec![inner], Connective::And, stock),
                },
                (None, Condition::Match(_) | Condition::Other(_)) => {}
            }
        }
        for (entry, parts) in groups.into_iter().enumerate() {
            // One pattern by itself is estimated when the planner asks about it.
            let is_alone = matches!(parts[..], [] | [Condition::Match(_)]) && !counts_nulls[entry];
            let group = if connective == Connective::And { Condition::And(parts) } else { Condition::Or(parts) };
            if is_alone || self.estimate_group(entry, &group, counts_nulls[entry], stock).is_none() {
                let calls: Vec<_> =
                    group.matches().into_iter().filter(|&at| self.matches[at].operator.oid.is_none()).collect();
                calls
                    .into_iter()
                    .for_each(|call| _ = self.estimate_group(entry, &Condition::Match(call), false, stock));
            }
        }
    }

    /// `None` if there is no joint estimate. `among_values` asks for its share of the rows that are not NULL.
    fn estimate_group(&mut self, entry: usize, group: &Condition, among_values: bool, stock: &Stock) -> Option<()> {
        let patterns = group.matches().len() as u32;
        let effort = (patterns > 1).then(|| (SEPARATE_EFFORT / patterns).max(Effort::FOR_EACH_PATTERN / 2));
        let mut own = HashMap::new();
        let mut test = self.group_test(group, effort, &mut own).filter(|_| patterns > 0)?;
        test.on_null.take_if(|_| among_values);
        let answer = self.ask_thoroughly(entry, test).ok()?;
        let mut joint = answer.tempered(|| as_if_independent(group, &|place| self.stock_selectivity(place, stock)));
        if among_values {
            joint /= (1.0 - null_share(self.usable(entry))).max(TINY);
        }
        // Nothing is known of a pattern that had no answer by itself, so it gets an even share.
        let even_share = joint / f64::from(patterns);
        assign(group, joint.min(1.0), &|place| own.get(&place).copied().unwrap_or(even_share), &mut self.matches);
        Some(())
    }

    /// Given an `effort` for each, it also puts the matches' own selectivities in `own`.
    fn group_test(&mut self, group: &Condition, effort: Option<u32>, own: &mut HashMap<usize, f64>) -> Option<Test> {
        let mut each = |parts: &[Condition]| -> Option<Vec<_>> {
            parts.iter().map(|part| self.group_test(part, effort, own)).collect()
        };
        Some(match group {
            Condition::And(parts) => Test::joined(Connective::And, each(parts)?),
            Condition::Or(parts) => Test::joined(Connective::Or, each(parts)?),
            Condition::Not(inner) => self.group_test(inner, effort, own)?.negated(),
            &Condition::Match(place) => {
                let (test, entry) = (self.test(place)?, self.matches[place].side.entry);
                let answer = effort.and_then(|effort| self.ask(entry, &test, Care::Rough, effort).ok());
                own.extend(answer.map(|answer| (place, answer.selectivity())));
                test
            }
            Condition::IsNull(_) | Condition::Other(_) => return None,
        })
    }

    /// While this scan is at work, our estimators pass every question about it on to the stock ones.
    fn stock_selectivity(&self, place: usize, stock: &Stock) -> f64 {
        let (found, subject) = (&self.matches[place], stock.subjects[&place]);
        match found.operator.oid.zip(found.text.bytes()) {
            Some((operator, pattern)) => {
                stock.level.ask_estimator(operator, found.operator.collation, subject, pattern)
            }
            None => stock.level.selectivity_of(subject),
        }
    }
}
