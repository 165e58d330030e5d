//! The pattern operators.

use foldhash::HashMap;
use pg::node::{Form, Node};
use pg::patterns::{Matching, Syntax};
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy)]
pub struct Operator {
    /// `None` where a function is called in place of an operator.
    pub oid: Option<Oid>,
    pub collation: Oid,
    pub matching: Matching,
}

pg::backend_local! {
    /// Those of the server's own operators that have been looked up. They never change.
    static BUILT_IN: HashMap<Oid, Option<Matching>>;
}

/// The operator, collation and two sides of a node that applies an operator, to a value or to an array.
pub fn operands<'p>(node: &Node<'p>) -> Option<(Oid, Oid, Node<'p>, Node<'p>)> {
    match node.form() {
        Form::Operator(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        Form::Array(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        _ => None,
    }
}

/// The same if it is an operator on text whose estimator is some extension's.
pub fn attached_operands<'p>(node: &Node<'p>) -> Option<(Oid, Oid, Node<'p>, Node<'p>)> {
    operands(node)
        .filter(|&(oid, collation, ..)| collation != Oid::INVALID && !pg::is_built_in(pg::operator_estimator(oid)))
}

impl Operator {
    /// `None` for an operator that matches no pattern. It goes by the C function behind it, which citext shares with the
    /// built-in ones.
    pub fn of(oid: Oid, collation: Oid) -> Option<Self> {
        let matching = BUILT_IN.with(|all| all.borrow().get(&oid).copied()).unwrap_or_else(|| {
            let matching = Matching::of_operator_function(pg::operator_function(oid));
            if pg::is_built_in(oid) {
                BUILT_IN.with(|all| all.borrow_mut().insert(oid, matching));
            }
            matching
        });
        Some(Self { oid: Some(oid), collation, matching: matching? })
    }

    /// Whether the executor will match this pattern, or one that is not known, with our own code.
    pub fn is_fast(&self, is_folded: bool, pattern: Option<&[u8]>) -> bool {
        executor::is_in_use()
            && (self.matching.syntax != Syntax::Prefix || is_folded)
            && executor::understands(self.matching, self.collation, pattern)
    }

    /// Whether the planner will ask this extension about it. Functions go as `LIKE` does.
    pub fn is_attached(&self) -> bool {
        pg::function(pg::operator_estimator(self.oid.unwrap_or(pg_sys::OID_TEXT_LIKE_OP.into())))
            .is_some_and(|function| function.symbol.starts_with("like_stats_"))
    }
}
