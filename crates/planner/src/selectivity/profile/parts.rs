//! Reads a table's restrictions into the parts that its profile can try on rows.
//!
//! The patterns have been read into [`Condition`]s by now. This goes over the same trees for the tests on other
//! columns, and gathers the siblings that are on one text, or on one column, into one test.

use super::comparison::{mask, new_rows_column, tested_column};
use crate::clauses::Clauses;
use crate::reason::Reason;
use crate::statistics::AdmittedProfile;
use estimators::condition::Condition;
use estimators::profile::{Column, Mask};
use pg::node::{Form, Node};
use pg::planner::{RelOptInfo, RestrictInfo};
use pgrx::pg_sys::BoolExprType;

/// A restriction with more tests than are left of these, or nested more deeply, keeps its own estimate.
const MAX_TESTS: usize = 32;
const MAX_DEPTH: usize = 8;

pub enum Part<'a, 'p> {
    /// Known patterns on the summary that is this entry.
    Patterns(usize, Condition),
    Column(Box<ColumnPart<'a, 'p>>),
    And(Vec<Part<'a, 'p>>),
    Or(Vec<Part<'a, 'p>>),
}

pub struct ColumnPart<'a, 'p> {
    /// The column's place in the profile.
    pub place: usize,
    pub mask: Mask,
    /// The column of the sampled new rows, if there are any, with the same mask over that.
    pub of_new_rows: Option<(Column<'a>, Mask)>,
    /// What stock is asked about: it is the AND of these, or else their OR.
    pub nodes: Vec<Node<'p>>,
    pub is_and: bool,
    /// Whether it only asks if the column is NULL.
    pub is_null_test: bool,
}

impl<'a, 'p> ColumnPart<'a, 'p> {
    /// Takes in another test of the same column.
    fn merge(&mut self, other: Self, is_and: bool) {
        let combine = if is_and { Mask::and } else { Mask::or };
        self.mask = combine(&self.mask, &other.mask);
        self.of_new_rows = match (self.of_new_rows.take(), other.of_new_rows) {
            (Some((column, first)), Some((_, second))) => Some((column, combine(&first, &second))),
            _ => None,
        };
        (self.is_and, self.is_null_test) = (is_and, self.is_null_test && other.is_null_test);
        self.nodes.extend(other.nodes);
    }
}

/// The AND or the OR of `parts`, with those on one text or one column made one.
fn gathered<'a, 'p>(parts: Vec<Part<'a, 'p>>, is_and: bool) -> Part<'a, 'p> {
    let (mut all, mut patterns) = (Vec::new(), Vec::<(usize, Vec<Condition>)>::new());
    for part in parts {
        match part {
            Part::Patterns(entry, condition) => match patterns.iter_mut().find(|found| found.0 == entry) {
                Some(found) => found.1.push(condition),
                None => patterns.push((entry, vec![condition])),
            },
            Part::Column(new) => {
                let same = all.iter_mut().find_map(|part| match part {
                    Part::Column(old) if old.place == new.place => Some(old),
                    _ => None,
                });
                match same {
                    Some(old) => old.merge(*new, is_and),
                    None => all.push(Part::Column(new)),
                }
            }
            nested => all.push(nested),
        }
    }
    let join = if is_and { Condition::And } else { Condition::Or };
    let one = |mut conditions: Vec<_>| if conditions.len() == 1 { conditions.remove(0) } else { join(conditions) };
    all.extend(patterns.into_iter().map(|(entry, conditions)| Part::Patterns(entry, one(conditions))));
    match (all.len(), is_and) {
        (1, _) => all.remove(0),
        (_, true) => Part::And(all),
        (_, false) => Part::Or(all),
    }
}

/// A table's restrictions, divided into those that its profile can try and the others.
pub struct Split<'a, 'p> {
    /// It is made of the `covered` ones.
    pub whole: Part<'a, 'p>,
    pub covered: Vec<RestrictInfo<'p>>,
    pub others: Vec<RestrictInfo<'p>>,
    /// Whether any of the others is left out for a column that the current user may not read.
    pub has_hidden_column: bool,
}

impl<'a, 'p> Split<'a, 'p> {
    pub fn new(clauses: &'a Clauses, profile: &'a AdmittedProfile, rel: RelOptInfo<'p>) -> Self {
        let mut reader = PartReader { clauses, profile, rel, tests: 0, has_hidden_column: false };
        let (mut parts, mut covered, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for restriction in rel.restrictions() {
            match reader.read(restriction) {
                Some(part) => {
                    parts.push(part);
                    covered.push(restriction);
                }
                None => others.push(restriction),
            }
        }
        Self { whole: gathered(parts, true), covered, others, has_hidden_column: reader.has_hidden_column }
    }
}

struct PartReader<'a, 'p> {
    clauses: &'a Clauses,
    profile: &'a AdmittedProfile,
    rel: RelOptInfo<'p>,
    tests: usize,
    has_hidden_column: bool,
}

impl<'a, 'p> PartReader<'a, 'p> {
    /// `None` unless the profile can try all of it.
    fn read(&mut self, restriction: RestrictInfo<'p>) -> Option<Part<'a, 'p>> {
        let mut part = self.part(restriction.clause(), self.clauses.condition(restriction), 0)?;
        if let Part::Column(test) = &mut part {
            // Extended statistics know how such a value goes with others, and a profile only knows that of its range.
            let is_vague = test.mask.is_vague(&self.profile.profile().columns[test.place]);
            if is_vague && restriction.clause().is_equality_or_list() && self.rel.has_extended_statistics() {
                return None;
            }
            // The planner has kept the restriction's estimate, and need not work it out again.
            test.nodes = vec![restriction.as_node()];
        }
        Some(part)
    }

    fn part(&mut self, node: Node<'p>, condition: Option<&Condition>, depth: usize) -> Option<Part<'a, 'p>> {
        if let Some(condition) = condition
            && let Some(entry) = condition.sole_column(&|place| self.clauses.entry_of(place))
        {
            let summary = &self.clauses.matches[condition.matches()[0]].summary.usable;
            self.profile.profile().link_to(summary.binding, &summary.summaries().parts().main)?;
            return self.counted(Part::Patterns(entry, condition.clone()));
        }
        let Form::Bool(connective @ (BoolExprType::AND_EXPR | BoolExprType::OR_EXPR), arguments) = node.form() else {
            return self.column_part(node).and_then(|part| self.counted(Part::Column(Box::new(part))));
        };
        if depth >= MAX_DEPTH {
            return None;
        }
        let condition_at = |place: usize| match condition {
            Some(Condition::And(parts) | Condition::Or(parts)) => parts.get(place),
            _ => None,
        };
        let parts =
            arguments.iter().enumerate().map(|(at, &argument)| self.part(argument, condition_at(at), depth + 1));
        let mut part = gathered(parts.collect::<Option<_>>()?, connective == BoolExprType::AND_EXPR);
        if let Part::Column(column) = &mut part {
            column.nodes = vec![node];
        }
        Some(part)
    }

    fn counted(&mut self, part: Part<'a, 'p>) -> Option<Part<'a, 'p>> {
        self.tests += 1;
        (self.tests <= MAX_TESTS).then_some(part)
    }

    fn column_part(&mut self, node: Node<'p>) -> Option<ColumnPart<'a, 'p>> {
        let (tested, level) = (tested_column(node)?, self.rel.level);
        let (_, number) = tested.column().filter(|&(relid, _)| relid == self.rel.relid())?;
        let place = self.profile.admit_column(self.rel, number);
        self.has_hidden_column |= matches!(place, Err(Reason::NotAllowed));
        let place = place.ok()?;
        let with_mask = |column| mask(level, node, &column).map(|mask| (column, mask));
        Some(ColumnPart {
            place,
            mask: mask(level, node, &self.profile.profile().columns[place])?,
            of_new_rows: new_rows_column(self.profile.admitted.change.new_rows(), tested).and_then(with_mask),
            nodes: vec![node],
            is_and: true,
            is_null_test: matches!(node.form(), Form::NullTest(..)),
        })
    }
}
