//! Reads a table's conditions into [`Condition`]s, whose leaves are [`Match`]es.
//!
//! [`side`] decides whether a value is one that a summary is of, and [`obstacle`] says why a pattern is not
//! estimated. For a profile, [`parts`] adds each [`comparison`] of another column. No node of the planner's is kept beyond
//! the call in which it was read.

mod comparison;
mod obstacle;
pub mod parts;
mod side;

pub use obstacle::{PatternNode, pattern_node, pattern_nodes, reason_without_scan};

use super::matches::call::Call;
use super::matches::{Key, Match, Operator, Side, Text};
use super::reason::Reason;
use super::scan::{Filter, Nodes, Scan};
use crate::kinds::summary::Summaries;
use crate::pg::guard::has_stack_room;
use crate::pg::node::{Form, Node};
use crate::pg::planner::question::Question;
use crate::pg::planner::{Id, Level, Relation, Restriction};
use crate::store::cache::{self, entry::Entry};
use estimators::Effort;
use estimators::condition::Condition;
use pgrx::pg_sys::{BoolExprType, NullTestType, Oid};
use std::cell::{Cell, RefCell};

/// Below this depth of AND, OR and NOT, patterns are estimated one by one. It bounds our recursion.
const MAX_DEPTH: usize = 32;

thread_local! {
    /// Set when a pattern is met, with or without a summary, and cleared as a statement's planning ends. It spares other
    /// statements a second look at their conditions.
    pub static HAS_MET_PATTERN: Cell<bool> = const { Cell::new(false) };
}

/// The operator, collation and two sides of a node that applies an operator, to a value or to an array.
fn any_operands<'p>(node: &Node<'p>) -> Option<(Oid, Oid, Node<'p>, Node<'p>)> {
    match node.form() {
        Form::Operator(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        Form::Array(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        _ => None,
    }
}

/// Those of a node that may be a pattern condition.
fn operands<'p>(node: &Node<'p>) -> Option<(Oid, Oid, Node<'p>, Node<'p>)> {
    any_operands(node).filter(|&(operator, collation, ..)| Operator::may_be_attached(operator, collation))
}

/// The value that a node may search, by an operator or a function.
fn searched<'p>(node: &Node<'p>) -> Option<Node<'p>> {
    operands(node)
        .map(|found| found.2)
        .or_else(|| Some(Call::of(*node)?.searched))
        .inspect(|_| HAS_MET_PATTERN.set(true))
}

/// Whether `searched` is a plain column that no summary reads. That is common, and quick to tell.
pub fn is_unsummarized_column(relation: Relation, searched: Node) -> bool {
    let lacks = |entry: &Entry, number| {
        !entry.kind.is::<Summaries>() || entry.usable().is_ok_and(|usable| !usable.target.columns.contains(&number))
    };
    let parent = relation.parent().and_then(Relation::table_or_parent);
    let entries = || cache::entries_under(relation.table().filter(|_| has_stack_room())?, parent);
    searched
        .column()
        .is_some_and(|(_, number)| entries().is_some_and(|all| all.iter().all(|entry| lacks(entry, number))))
}

/// The relations whose summarized values a restriction may match against a pattern. It is quick where
/// there are none, for every query pays for it.
pub fn searched_relations<'p>(level: Level<'p>, restriction: Restriction) -> Vec<Relation<'p>> {
    let is_simple = |node: &Node| matches!(node.bare().form(), Form::Var(_) | Form::Const(_) | Form::Parameter(_));
    let searched = |node: &Node| {
        let value = searched(node)?.bare();
        level.relation_of(value).filter(|&relation| !is_unsummarized_column(relation, value))
    };
    let clause = restriction.clause();
    let mut found: Vec<_> = match clause.form() {
        Form::Operator(_, arguments) if arguments.iter().all(is_simple) => searched(&clause).into_iter().collect(),
        _ => clause.descendants().iter().filter_map(searched).collect(),
    };
    found.sort_unstable_by_key(|relation| relation.number());
    found.dedup_by_key(|relation| relation.number());
    found
}

/// Where in a restriction a node stands.
#[derive(Clone, Copy)]
struct Position<'a, 'p> {
    relation: Relation<'p>,
    depth: usize,
    /// Whether the planner is yet to ask about the node.
    is_unasked: bool,
    found: &'a RefCell<Vec<Nodes<'p>>>,
}

impl Scan {
    /// Looks at those of the table's own restrictions that are new, and returns the nodes of their
    /// matches. `asked` is the id of the question that the planner is waiting on, if any.
    pub fn recognise_restrictions<'p>(&mut self, relation: Relation<'p>, asked: Option<Id>) -> Vec<Nodes<'p>> {
        let found = RefCell::default();
        let seen = std::mem::replace(&mut self.restrictions_seen, relation.restrictions().len());
        for restriction in relation.restrictions().skip(seen) {
            let is_unasked = restriction.selectivity().is_none();
            self.recognise_restriction(restriction, Position { relation, depth: 0, is_unasked, found: &found });
        }
        let found = found.into_inner();
        // Once the planner asks about one restriction of a local table, it asks about all, and would
        // run the functions in their patterns. A joint estimate needs the results now.
        if asked.is_some_and(|id| self.places.contains_key(&Key::Arguments(id))) && !relation.is_foreign() {
            for (place, pattern) in found.iter().filter_map(|nodes| Some((nodes.place, nodes.unasked?))) {
                self.matches[place].evaluate(relation.level, pattern);
            }
        }
        found
    }

    /// The place of the filter for a condition that joins the table to others, if it has one.
    pub fn recognise_join_restriction(&mut self, relation: Relation, restriction: Restriction) -> Option<usize> {
        self.filter_place(restriction.id()).or_else(|| {
            self.recognise_restriction(
                restriction,
                Position { relation, depth: 0, is_unasked: false, found: &RefCell::default() },
            );
            self.filter_place(restriction.id())
        })
    }

    fn recognise_restriction<'p>(&mut self, restriction: Restriction<'p>, position: Position<'_, 'p>) {
        let condition = self.condition(restriction.clause(), position);
        if !matches!(&condition, Condition::Other(places) if places.is_empty()) {
            self.filters.push(Filter { restriction: restriction.id(), condition });
        }
    }

    fn condition<'p>(&mut self, node: Node<'p>, position: Position<'_, 'p>) -> Condition {
        let known = match node.form() {
            Form::Bool(connective, arguments) if position.depth < MAX_DEPTH => {
                let below = Position { depth: position.depth + 1, ..position };
                let mut parts: Vec<_> = arguments.iter().map(|&argument| self.condition(argument, below)).collect();
                match connective {
                    BoolExprType::AND_EXPR => Some(Condition::And(parts)),
                    BoolExprType::OR_EXPR => Some(Condition::Or(parts)),
                    _ => parts.pop().map(|inner| Condition::Not(Box::new(inner))),
                }
            }
            Form::NullTest(test, argument) => {
                self.side(position.relation, argument).filter(|side| !side.null_as_empty).map(|side| {
                    let is_null = Condition::IsNull(side.entry);
                    if test == NullTestType::IS_NULL { is_null } else { Condition::Not(Box::new(is_null)) }
                })
            }
            _ => self.pattern_condition(node, position),
        };
        known.unwrap_or_else(|| {
            let inside = Position { is_unasked: false, ..position };
            let found = node.descendants().into_iter().skip(1).filter_map(|node| self.pattern_condition(node, inside));
            Condition::Other(found.flat_map(|condition| condition.matches()).collect())
        })
    }

    /// The side of a condition, if we may estimate it.
    fn admitted_side(&self, relation: Relation, node: Node, operator: Operator) -> Option<Side> {
        let side = self.side(relation, node).filter(|_| operator.is_attached())?;
        self.admit(relation, side.entry).ok().map(|()| side)
    }

    /// Whether a pattern on `searched` would be estimated by a summary.
    pub fn has_usable_summary(&self, relation: Relation, searched: Node) -> bool {
        self.side(relation, searched).is_some_and(|side| self.admit(relation, side.entry).is_ok())
    }

    fn call_condition<'p>(&mut self, node: Node<'p>, position: Position<'_, 'p>) -> Option<Condition> {
        let Call { searched, pattern, operator } = Call::of(node).filter(|_| position.relation.is_plain_table())?;
        let side = self.admitted_side(position.relation, searched, operator)?;
        let place = self.add(Some(Key::Call(node.id())), side, operator, || Text::of(position.relation.level, pattern));
        position.found.borrow_mut().push(Nodes { place, subject: node, unasked: None });
        Some(Condition::Match(place))
    }

    /// `SIDE OPERATOR TEXT`, the same with ANY or ALL of an array, or a call.
    fn pattern_condition<'p>(&mut self, node: Node<'p>, position: Position<'_, 'p>) -> Option<Condition> {
        let Some((oid, collation, left, right)) = operands(&node) else { return self.call_condition(node, position) };
        let (operator, level) = (Operator::of(oid, collation)?, position.relation.level);
        let side = self.admitted_side(position.relation, left, operator)?;
        let found = |place, unasked| {
            position.found.borrow_mut().push(Nodes { place, subject: left, unasked });
            Condition::Match(place)
        };
        let Form::Array(call, _) = node.form() else {
            let place = self.add(Some(Key::Arguments(node.arguments_id()?)), side, operator, || Text::of(level, right));
            return Some(found(place, position.is_unasked.then_some(right)));
        };
        let element = |text: Text| {
            let key = text.bytes().map(|bytes| Key::element(side, oid, collation, bytes));
            found(self.add(key, side, operator, || text), None)
        };
        let parts: Vec<_> = Text::of_elements(level, right).into_iter().map(element).collect();
        (!parts.is_empty()).then_some(if call.useOr { Condition::Or(parts) } else { Condition::And(parts) })
    }

    /// The places of the matches that `node` is: its own, or one for each element of its array.
    pub fn places_of(&self, relation: Relation, node: Node) -> Option<Vec<usize>> {
        let (oid, collation, left, right) = operands(&node)?;
        if let Some(id) = node.arguments_id() {
            return Some(vec![*self.places.get(&Key::Arguments(id))?]);
        }
        let side = self.side(relation, left)?;
        let place = |text: Text| self.places.get(&Key::element(side, oid, collation, text.bytes()?)).copied();
        Text::of_elements(relation.level, right).into_iter().map(place).collect()
    }

    /// The place of the match with this key, which is added if it is new.
    fn add(&mut self, key: Option<Key>, side: Side, operator: Operator, text: impl FnOnce() -> Text) -> usize {
        if let Some(&place) = key.and_then(|key| self.places.get(&key)) {
            return place;
        }
        self.effort.grant(2 * Effort::FOR_EACH_PATTERN);
        self.places.extend(key.map(|key| (key, self.matches.len())));
        self.matches.push(Match::new(side, operator, text()));
        self.matches.len() - 1
    }

    /// The place of the match that the planner asks about. The error says why there is none.
    pub fn recognise_question(&mut self, relation: Relation, question: &Question) -> Result<usize, Reason> {
        let place = match self.places.get(&Key::Arguments(question.id)) {
            Some(&place) => place,
            None => {
                let side = self.side(relation, question.left).ok_or_else(|| self.reason_for_no_side())?;
                self.admit(relation, side.entry)?;
                let text = Text::of(question.level, question.right);
                // The arguments may be in memory that is about to be used again, so they make no key.
                let key = text.bytes().map(|bytes| Key::element(side, question.operator, question.collation, bytes));
                match key.and_then(|key| self.places.get(&key).copied()) {
                    Some(place) => place,
                    None => {
                        let operator =
                            Operator::of(question.operator, question.collation).ok_or(Reason::UnknownOperator)?;
                        self.add(None, side, operator, || text)
                    }
                }
            }
        };
        self.matches[place].evaluate(question.level, question.right);
        Ok(place)
    }
}
