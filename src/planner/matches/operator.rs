//! The pattern operators.

use crate::pg;
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    Like,
    Regex,
    Prefix,
    /// Text that may stand anywhere, with no wildcards.
    Substring,
}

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
        let (syntax, ignores_case, negated) = match pg::function(pg::operator_function(oid))?.symbol.as_str() {
            "textlike" => (Syntax::Like, false, false),
            "textnlike" => (Syntax::Like, false, true),
            "texticlike" => (Syntax::Like, true, false),
            "texticnlike" => (Syntax::Like, true, true),
            "textregexeq" => (Syntax::Regex, false, false),
            "textregexne" => (Syntax::Regex, false, true),
            "texticregexeq" => (Syntax::Regex, true, false),
            "texticregexne" => (Syntax::Regex, true, true),
            "text_starts_with" => (Syntax::Prefix, false, false),
            _ => return None,
        };
        Some(Self { oid: Some(oid), collation, syntax, ignores_case, negated })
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
