//! Turns restrictions into conditions.

use super::call::Call;
use super::operator::{Operator, attached_operands};
use super::pattern::{Match, MatchKey};
use super::{Clauses, Side, Text};
use crate::statistics::{Admitted, TableStatistics};
use estimators::condition::Condition;
use pg::node::{Form, Node};
use pg::planner::{RelOptInfo, RestrictInfo};
use pgrx::pg_sys::{BoolExprType, NullTestType};

/// Below this depth of AND, OR and NOT, patterns are estimated one by one. It bounds our recursion.
const MAX_DEPTH: usize = 32;

pub struct ClauseReader<'a, 'p> {
    statistics: &'a TableStatistics,
    rel: RelOptInfo<'p>,
    pub clauses: Clauses,
    /// What each match searches; or for a call, the whole condition.
    pub subjects: Vec<Node<'p>>,
}

impl<'a, 'p> ClauseReader<'a, 'p> {
    pub fn new(statistics: &'a TableStatistics, rel: RelOptInfo<'p>) -> Self {
        Self { statistics, rel, clauses: Clauses::default(), subjects: Vec::new() }
    }

    pub fn read(&mut self, restriction: RestrictInfo<'p>, may_evaluate: bool) {
        let condition = self.condition(restriction.clause(), 0, may_evaluate);
        if condition != Condition::Other(Vec::new()) {
            self.clauses.conditions.insert(restriction.id(), condition);
        }
    }

    fn condition(&mut self, node: Node<'p>, depth: usize, may_evaluate: bool) -> Condition {
        let known = match node.form() {
            Form::Bool(connective, arguments) if depth < MAX_DEPTH => {
                let mut parts: Vec<_> =
                    arguments.iter().map(|&argument| self.condition(argument, depth + 1, may_evaluate)).collect();
                match connective {
                    BoolExprType::AND_EXPR => Some(Condition::And(parts)),
                    BoolExprType::OR_EXPR => Some(Condition::Or(parts)),
                    _ => parts.pop().map(|inner| Condition::Not(Box::new(inner))),
                }
            }
            Form::NullTest(test, argument) => self.null_test(argument, test == NullTestType::IS_NULL),
            _ => self.pattern(node, may_evaluate),
        };
        known.unwrap_or_else(|| {
            let inside = node.descendants().into_iter().skip(1).filter_map(|part| self.pattern(part, false));
            Condition::Other(inside.flat_map(|condition| condition.matches()).collect())
        })
    }

    fn null_test(&self, argument: Node, wants_null: bool) -> Option<Condition> {
        let side = Side::of(self.statistics, self.rel, argument).filter(|side| !side.null_as_empty)?;
        let is_null = Condition::IsNull(side.entry);
        Some(if wants_null { is_null } else { Condition::Not(Box::new(is_null)) })
    }

    /// What a pattern is applied to, if we may estimate it.
    fn admit(&self, searched: Node, operator: Operator) -> Option<(Admitted, Side)> {
        let side = Side::of(self.statistics, self.rel, searched)?;
        if !operator.is_attached() {
            return None;
        }
        Some((self.statistics.admit(self.rel, side.entry).ok()?, side))
    }

    /// `SIDE OPERATOR TEXT`, the same with ANY or ALL of an array, or a call.
    fn pattern(&mut self, node: Node<'p>, may_evaluate: bool) -> Option<Condition> {
        let Some((oid, collation, left, right)) = attached_operands(&node) else { return self.call(node) };
        let (operator, level) = (Operator::of(oid, collation)?, self.rel.level);
        let (summary, side) = self.admit(left, operator)?;
        let Form::Array(array, _) = node.form() else {
            let mut found = Match::new(summary, side, operator, Text::of(level, right));
            if may_evaluate {
                found.evaluate(level, right);
            }
            return Some(self.add(Some(MatchKey::Arguments(node.arguments_id()?)), found, left));
        };
        let mut parts = Vec::new();
        for text in Text::of_elements(level, right) {
            let key = text.bytes().map(|bytes| MatchKey::element(side, oid, collation, bytes));
            parts.push(self.add(key, Match::new(summary.clone(), side, operator, text), left));
        }
        if parts.is_empty() {
            return None;
        }
        Some(if array.useOr { Condition::Or(parts) } else { Condition::And(parts) })
    }

    fn call(&mut self, node: Node<'p>) -> Option<Condition> {
        let Call { searched, pattern, operator } = Call::of(node)?;
        if !self.rel.is_plain_table() {
            return None;
        }
        let (summary, side) = self.admit(searched, operator)?;
        let found = Match::new(summary, side, operator, Text::of(self.rel.level, pattern));
        Some(self.add(Some(MatchKey::Call(node.id())), found, node))
    }

    /// A match is added only if its key is new.
    fn add(&mut self, key: Option<MatchKey>, found: Match, subject: Node<'p>) -> Condition {
        let next = self.clauses.matches.len();
        let place = key.map_or(next, |key| *self.clauses.places.entry(key).or_insert(next));
        if place == next {
            self.clauses.matches.push(found);
            self.subjects.push(subject);
        }
        Condition::Match(place)
    }
}
