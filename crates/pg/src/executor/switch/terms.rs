//! What the planner tells a plan switch.

use crate::encoded;
use crate::node::{Node, cells};
use estimators::cost::switch::WalkBudget;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

/// The budget and the prices are in the units of a cost.
#[derive(Default, Serialize, Deserialize)]
pub struct Terms {
    pub budget: WalkBudget,
    /// The first plan has won once it has given so many rows.
    pub held_rows: f64,
    /// A visit to a page, and a row that one node hands to another.
    pub page_price: f64,
    pub row_price: f64,
    /// Testing a row of each table. Under an invalid OID, testing one at any other node.
    pub test_prices: Vec<(Oid, f64)>,
    /// If the budget depends on patterns: the work after which it is scaled by them, and what [`super::Scale`] is given.
    pub scale_after: f64,
    pub searches: Vec<u8>,
}

impl Terms {
    /// The terms as a constant, followed by the expressions of the patterns.
    pub(crate) fn to_list(&self, patterns: &[Node]) -> *mut pg_sys::List {
        let value = encoded::encode(self).into_datum().expect("it is not null");
        // SAFETY: it makes a constant of type `bytea`, and a list of nodes.
        unsafe {
            let constant = pg_sys::makeConst(pg_sys::BYTEAOID, -1, Oid::INVALID, -1, value, false, false);
            let first = pg_sys::lappend(std::ptr::null_mut(), constant.cast());
            patterns.iter().fold(first, |list, pattern| pg_sys::lappend(list, pattern.pointer()))
        }
    }

    /// # Safety
    /// `list` is one that [`Self::to_list`] has made, or a copy.
    pub(super) unsafe fn from_list(list: *mut pg_sys::List) -> (Self, Vec<*mut pg_sys::Expr>) {
        // SAFETY: as the caller promises.
        unsafe {
            let (constant, patterns) = cells(list).split_first().expect("the list has the terms");
            let terms = encoded::decode(crate::bytes((*constant.ptr_value.cast::<pg_sys::Const>()).constvalue));
            (terms, patterns.iter().map(|cell| cell.ptr_value.cast()).collect())
        }
    }

    pub(super) fn test_price(&self, table: Oid) -> f64 {
        let price_of = |wanted| self.test_prices.iter().find(|(known, _)| *known == wanted).map(|&(_, price)| price);
        price_of(table).or_else(|| price_of(Oid::INVALID)).unwrap_or(0.0)
    }
}
