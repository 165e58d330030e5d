//! What the planner tells a plan switch.

use crate::encoded;
use crate::node::{Node, cells};
use estimators::cost::switch::WalkBudget;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

/// What the meter charges for work, in the units of a cost.
#[derive(Default, Serialize, Deserialize)]
pub struct Prices {
    /// A visit to a page, and a row that one node hands to another.
    pub page: f64,
    pub row: f64,
    /// Testing a row of each table. Under an invalid OID, testing one at any other node.
    pub tests: Vec<(Oid, f64)>,
}

/// How the node chooses between its two plans.
#[derive(Serialize, Deserialize)]
pub enum Rule {
    /// The first plan is tried within the budget.
    Budget,
    /// The same, but that the budget depends on the patterns which are the node's expressions. It is scaled once the
    /// plan has done so much work. [`super::Scale`] is given the `searches`.
    ScaledBudget { after: f64, searches: Vec<u8> },
    /// The same, for a second plan that has a derived filter. If that turns out too long, the first gets this budget.
    BudgetOverFilter { without_filter: WalkBudget },
    /// The first plan has a derived filter, whose arrays are the node's expressions. It runs if those are filled within
    /// the budget, with no more than so many TIDs.
    Filter { most_tids: i64 },
}

#[derive(Serialize, Deserialize)]
pub struct Terms {
    pub rule: Rule,
    pub budget: WalkBudget,
    pub prices: Prices,
    /// A first plan that is tried has won once it has given so many rows.
    pub held_rows: f64,
}

impl Terms {
    /// The terms as a constant, followed by the expressions that the rule needs.
    pub(crate) fn to_list(&self, expressions: &[Node]) -> *mut pg_sys::List {
        let value = encoded::encode(self).into_datum().expect("it is not null");
        // SAFETY: it makes a constant of type `bytea`, and a list of nodes.
        unsafe {
            let constant = pg_sys::makeConst(pg_sys::BYTEAOID, -1, Oid::INVALID, -1, value, false, false);
            let first = pg_sys::lappend(std::ptr::null_mut(), constant.cast());
            expressions.iter().fold(first, |list, expression| pg_sys::lappend(list, expression.pointer()))
        }
    }

    /// # Safety
    /// `list` is one that [`Self::to_list`] has made, or a copy.
    pub(super) unsafe fn from_list(list: *mut pg_sys::List) -> (Self, Vec<*mut pg_sys::Expr>) {
        // SAFETY: as the caller promises.
        unsafe {
            let (constant, expressions) = cells(list).split_first().expect("the list has the terms");
            let terms = encoded::decode(crate::bytes((*constant.ptr_value.cast::<pg_sys::Const>()).constvalue));
            (terms, expressions.iter().map(|cell| cell.ptr_value.cast()).collect())
        }
    }
}

impl Prices {
    pub(super) fn of_test(&self, table: Oid) -> f64 {
        let price_of = |wanted| self.tests.iter().find(|(known, _)| *known == wanted).map(|&(_, price)| price);
        price_of(table).or_else(|| price_of(Oid::INVALID)).unwrap_or(0.0)
    }
}
