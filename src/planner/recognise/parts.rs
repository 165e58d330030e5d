//! Reads a table's restrictions into the parts that its profile can try on rows.
//!
//! The patterns have been read into [`Condition`]s by now. This goes over the same trees for the tests on other
//! columns, and gathers the siblings that are on one text, or on one column, into one test.

use super::comparison::{mask, tested_column};
use crate::kinds::profile::TableProfile;
use crate::pg::node::{Form, Node};
use crate::pg::planner::{Relation, Restriction};
use crate::planner::reason::Reason;
use crate::planner::scan::Scan;
use estimators::change::Change;
use estimators::condition::Condition;
use estimators::profile::Mask;
use pgrx::pg_sys::BoolExprType;

/// A restriction with more tests than are left of these, or nested more deeply, keeps its own estimate.
const MAX_TESTS: usize = 32;
const MAX_DEPTH: usize = 8;

pub enum Part<'p> {
    /// Known patterns on the summary that is this entry.
    Patterns(usize, Condition),
    Column(Box<ColumnPart<'p>>),
    And(Vec<Part<'p>>),
    Or(Vec<Part<'p>>),
}

pub struct ColumnPart<'p> {
    /// The column's place in the profile.
    pub place: usize,
    pub mask: Mask,
    /// The same over the column of the sampled new rows, if there are any.
    pub new_mask: Option<Mask>,
    pub column: Node<'p>,
    /// What stock is asked about: it is the AND of these, or else their OR.
    pub nodes: Vec<Node<'p>>,
    pub is_and: bool,
    /// Whether it only asks if the column is NULL.
    pub is_null_test: bool,
}

/// The AND or the OR of `parts`, with those on one text or one column made one.
pub fn gathered(parts: Vec<Part>, is_and: bool) -> Part {
    let join = if is_and { Condition::And } else { Condition::Or };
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
                    Some(old) => {
                        let combine = if is_and { Mask::and } else { Mask::or };
                        old.mask = combine(&old.mask, &new.mask);
                        old.new_mask = old.new_mask.as_ref().zip(new.new_mask).map(|(a, b)| combine(a, &b));
                        (old.is_and, old.is_null_test) = (is_and, old.is_null_test && new.is_null_test);
                        old.nodes.extend(new.nodes);
                    }
                    None => all.push(Part::Column(new)),
                }
            }
            nested => all.push(nested),
        }
    }
    let one = |mut conditions: Vec<_>| if conditions.len() == 1 { conditions.remove(0) } else { join(conditions) };
    all.extend(patterns.into_iter().map(|(entry, conditions)| Part::Patterns(entry, one(conditions))));
    match (all.len(), is_and) {
        (1, _) => all.remove(0),
        (_, true) => Part::And(all),
        (_, false) => Part::Or(all),
    }
}

pub struct PartReader<'a, 'p> {
    scan: &'a Scan,
    relation: Relation<'p>,
    /// The entry that is the profile.
    entry: usize,
    profile: &'a TableProfile,
    change: &'a Change,
    tests: usize,
    /// Whether a column was left out because the current user may not read it.
    pub has_hidden_column: bool,
}

impl<'a, 'p> PartReader<'a, 'p> {
    pub fn new(
        scan: &'a Scan,
        relation: Relation<'p>,
        entry: usize,
        profile: &'a TableProfile,
        change: &'a Change,
    ) -> Self {
        Self { scan, relation, entry, profile, change, tests: 0, has_hidden_column: false }
    }

    /// `None` unless the profile can try all of it.
    pub fn read(&mut self, restriction: Restriction<'p>) -> Option<Part<'p>> {
        let condition = self.scan.filter_place(restriction.id()).map(|place| &self.scan.filters[place].condition);
        let mut part = self.part(restriction.clause(), condition, 0)?;
        // The planner has kept the restriction's estimate, and need not work it out again.
        if let Part::Column(column) = &mut part {
            column.nodes = vec![restriction.as_node()];
        }
        Some(part)
    }

    fn part(&mut self, node: Node<'p>, condition: Option<&Condition>, depth: usize) -> Option<Part<'p>> {
        let entry_of =
            |place: usize| self.scan.matches[place].text.bytes().map(|_| self.scan.matches[place].side.entry);
        if let Some((entry, condition)) = condition.and_then(|found| Some((found.sole_column(&entry_of)?, found))) {
            self.profile
                .profile()
                .link_to(self.scan.entries[entry].binding, &self.scan.summaries(entry).parts().main)?;
            return self.counted(Part::Patterns(entry, condition.clone()));
        }
        let Form::Bool(connective @ (BoolExprType::AND_EXPR | BoolExprType::OR_EXPR), arguments) = node.form() else {
            return self.column_part(node).and_then(|part| self.counted(Part::Column(Box::new(part))));
        };
        (depth < MAX_DEPTH).then_some(())?;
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

    fn counted(&mut self, part: Part<'p>) -> Option<Part<'p>> {
        self.tests += 1;
        (self.tests <= MAX_TESTS).then_some(part)
    }

    fn column_part(&mut self, node: Node<'p>) -> Option<ColumnPart<'p>> {
        let tested = tested_column(node)?;
        let (_, number) = tested.column().filter(|column| column.0 == self.relation.number())?;
        let place = self.scan.open_column(self.relation, self.entry, number);
        self.has_hidden_column |= matches!(place, Err(Reason::NotAllowed));
        let place = place.ok()?;
        Some(ColumnPart {
            place,
            mask: mask(self.relation.level, node, &self.profile.profile().columns[place])?,
            new_mask: TableProfile::new_column(self.change, tested)
                .and_then(|new| mask(self.relation.level, node, &new)),
            column: tested,
            nodes: vec![node],
            is_and: true,
            is_null_test: matches!(node.form(), Form::NullTest(..)),
        })
    }
}
