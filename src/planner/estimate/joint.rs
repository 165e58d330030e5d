//! Estimates several patterns on one column together, before the planner asks about any of them.
//!
//! For each [`Group`] we ask the summary about the whole, temper the answer by what stock makes of the
//! whole, and divide it among the patterns. The planner is later told each pattern's share.

use crate::pg::node::Node;
use crate::pg::planner::Relation;
use crate::planner::answer::Care;
use crate::planner::matches::Operator;
use crate::planner::scan::{Nodes, Scan};
use estimators::Effort;
use estimators::condition::{Alone, Condition, Group, groups};
use std::collections::HashMap;

/// The effort that the patterns of a group share for their separate estimates. In a long list each gets a fixed amount.
const SEPARATE_EFFORT: u32 = 50_000;

/// What it takes to ask the planner about a match: for its stock estimate, or for an index.
struct Context<'p> {
    relation: Relation<'p>,
    /// [`Nodes::subject`], by the match's place.
    subjects: HashMap<usize, Node<'p>>,
}

impl Scan {
    /// Assigns selectivities to the groups among the filters from `first` on, and to their calls, about
    /// which the planner will not ask. `nodes` are those of the filters' matches.
    pub fn estimate_groups<'p>(&mut self, relation: Relation<'p>, first: usize, nodes: &[Nodes<'p>]) {
        // Most often there is just one pattern with an operator, which can wait until the planner asks.
        if matches!(&self.filters[first..], [only] if matches!(only.condition, Condition::Match(place) if !self.is_call(place)))
        {
            return;
        }
        let context = Context { relation, subjects: nodes.iter().map(|nodes| (nodes.place, nodes.subject)).collect() };
        let conditions = self.filters[first..].iter().map(|filter| filter.condition.clone()).collect();
        let entry_of = |place: usize| self.matches[place].text.bytes().map(|_| self.matches[place].side.entry);
        for group in groups(conditions, &entry_of) {
            let is_one_pattern = matches!(&group.condition, Condition::And(parts) | Condition::Or(parts)
                if matches!(parts[..], [Condition::Match(_)]));
            if (is_one_pattern && !group.is_among_values) || self.estimate_group(&group, &context).is_none() {
                self.estimate_calls_alone(&group, &context);
            }
        }
    }

    fn is_call(&self, place: usize) -> bool {
        self.matches[place].operator.oid.is_none()
    }

    fn estimate_calls_alone(&mut self, group: &Group, context: &Context) {
        for place in group.condition.matches() {
            if self.is_call(place) {
                self.estimate_group(
                    &Group { condition: Condition::Match(place), is_among_values: false, ..*group },
                    context,
                );
            }
        }
    }

    /// `None` if there is no joint estimate.
    fn estimate_group(&mut self, group: &Group, context: &Context) -> Option<()> {
        // We have numbered the columns by their entries.
        let (entry, places) = (group.column, group.condition.matches());
        let mut test = group.condition.test(&mut |place| self.test(place))?;
        if group.is_among_values {
            // The planner counts the NULLs itself.
            test.on_null = None;
        }
        let own = if places.len() > 1 { self.own_selectivities(entry, &places) } else { HashMap::new() };
        let answer = self.ask_thoroughly(entry, &group.condition, test).ok()?;
        let mut joint = answer.tempered(self.parts, || {
            group.condition.as_if_independent(&|place| self.stock_selectivity(place, context))
        });
        if group.is_among_values {
            joint = (joint / (1.0 - self.summaries(entry).null_share).max(f64::MIN_POSITIVE)).min(1.0);
        }
        // Nothing is known of a pattern that had no answer by itself, so it gets an even share.
        let even_share = joint / places.len() as f64;
        let alone = |&place: &usize| {
            let Operator { oid, collation, .. } = self.matches[place].operator;
            let is_served = |oid| context.relation.has_index_for(oid, collation, context.subjects[&place]);
            let selectivity = own.get(&place).copied().unwrap_or(even_share);
            (place, Alone { selectivity, is_indexed: oid.is_some_and(is_served) })
        };
        let alone: HashMap<_, _> = places.iter().map(alone).collect();
        for (place, share) in group.condition.divide(joint, &|place| alone[&place]) {
            self.matches[place].assigned.get_or_insert(share);
        }
        Some(())
    }

    /// Roughly what each pattern would get alone.
    fn own_selectivities(&mut self, entry: usize, places: &[usize]) -> HashMap<usize, f64> {
        let effort = (SEPARATE_EFFORT / places.len() as u32).max(Effort::FOR_EACH_PATTERN / 2);
        let own = |&place: &usize| {
            Some((place, self.ask(entry, &self.test(place)?, Care::Rough, effort).ok()?.selectivity()))
        };
        places.iter().filter_map(own).collect()
    }

    /// This calls our own estimator, which finds the scan borrowed (see `with_scan`) and so passes the question to stock.
    fn stock_selectivity(&self, place: usize, context: &Context) -> f64 {
        let (found, subject) = (&self.matches[place], context.subjects[&place]);
        match found.operator.oid.zip(found.text.bytes()) {
            Some((operator, pattern)) => {
                context.relation.level.ask_estimator(operator, found.operator.collation, subject, pattern)
            }
            None => context.relation.level.selectivity_of(subject),
        }
    }
}
