//! The pattern operators.

use crate::executor;
use crate::pg;
use crate::pg::patterns::{Matching, Syntax};
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy)]
pub struct Operator {
    /// `None` where a function is called in place of an operator.
    pub oid: Option<Oid>,
    pub collation: Oid,
    pub syntax: Syntax,
    pub ignores_case: bool,
    pub negated: bool,
}

pg::backend_local! {
    /// Those of the server's own operators that have been looked up. They never change.
    static BUILT_IN: Vec<(Oid, Option<Operator>)>;
}

impl Operator {
    /// `None` for an operator that matches no pattern.
    pub fn of(oid: Oid, collation: Oid) -> Option<Self> {
        let known = BUILT_IN.with(|all| all.borrow().iter().find(|own| own.0 == oid).map(|own| own.1));
        let operator = known.unwrap_or_else(|| {
            let operator = Self::look_up(oid, collation);
            BUILT_IN.with(|all| all.borrow_mut().extend(pg::is_built_in(oid).then_some((oid, operator))));
            operator
        });
        operator.map(|operator| Self { collation, ..operator })
    }

    /// Goes by the C function behind the operator, which citext shares with the built-in ones.
    fn look_up(oid: Oid, collation: Oid) -> Option<Self> {
        let Matching { syntax, ignores_case, negated } = Matching::of_operator_function(pg::operator_function(oid))?;
        Some(Self { oid: Some(oid), collation, syntax, ignores_case, negated })
    }

    /// Whether the executor will match this pattern, or one that is not known, with our own code.
    pub fn is_fast(&self, is_folded: bool, pattern: Option<&[u8]>) -> bool {
        executor::is_in_use()
            && (self.syntax != Syntax::Prefix || is_folded)
            && executor::understands(self.matching(), self.collation, pattern)
    }

    pub fn matching(&self) -> Matching {
        Matching { syntax: self.syntax, ignores_case: self.ignores_case, negated: self.negated }
    }

    /// Whether it is an operator on text whose estimator is some extension's.
    pub fn may_be_attached(oid: Oid, collation: Oid) -> bool {
        collation != Oid::INVALID && !pg::is_built_in(pg::operator_estimator(oid))
    }

    /// Whether the planner will ask this extension about it. Functions go as `LIKE` does.
    pub fn is_attached(&self) -> bool {
        pg::function(pg::operator_estimator(self.oid.unwrap_or(pg_sys::OID_TEXT_LIKE_OP.into())))
            .is_some_and(|function| function.symbol.starts_with("like_stats_"))
    }
}
