//! What the planner tells a plan switch.

use crate::pg::node::cells;
use estimators::budget::Budget;
use pgrx::pg_sys::{self, Oid};
use pgrx::{FromDatum, IntoDatum};

/// The budget and the prices are in the units of a cost.
pub struct Terms {
    pub budget: Budget,
    /// The first plan has won once it has given so many rows.
    pub held_rows: f64,
    /// A visit to a page, and a row that one node hands to another.
    pub page_price: f64,
    pub row_price: f64,
    /// Testing a row of each table. Under an invalid OID, testing one at any other node.
    pub test_prices: Vec<(Oid, f64)>,
}

impl Terms {
    /// A plan is copied and sent to parallel workers, so it can hold only nodes.
    pub(in crate::pg) fn to_list(&self) -> *mut pg_sys::List {
        let fixed = [self.budget.least, self.budget.most, self.held_rows, self.page_price, self.row_price];
        let tests = self.test_prices.iter().flat_map(|&(table, price)| [table.to_u32().into(), price]);
        let mut list = std::ptr::null_mut();
        for number in fixed.into_iter().chain(tests) {
            let value = number.into_datum().expect("it is not null");
            // SAFETY: it makes a constant of type `float8`, and adds it to a list of nodes.
            unsafe {
                let constant = pg_sys::makeConst(pg_sys::FLOAT8OID, -1, Oid::INVALID, 8, value, false, true);
                list = pg_sys::lappend(list, constant.cast());
            }
        }
        list
    }

    /// # Safety
    /// `list` is one that [`Self::to_list`] has made, or a copy.
    pub(super) unsafe fn from_list(list: *mut pg_sys::List) -> Self {
        // SAFETY: as the caller promises.
        let numbers: Vec<_> = unsafe {
            let constants = cells(list).iter().map(|cell| &*cell.ptr_value.cast::<pg_sys::Const>());
            constants.filter_map(|constant| f64::from_datum(constant.constvalue, false)).collect()
        };
        let (&[least, most, held_rows, page_price, row_price], tests) =
            numbers.split_first_chunk().expect("the list has the terms");
        let test_prices = tests.as_chunks().0.iter().map(|&[table, price]| (Oid::from(table as u32), price)).collect();
        Self { budget: Budget { least, most }, held_rows, page_price, row_price, test_prices }
    }

    pub(super) fn test_price(&self, table: Oid) -> f64 {
        let price_of = |wanted| self.test_prices.iter().find(|(known, _)| *known == wanted).map(|&(_, price)| price);
        price_of(table).or_else(|| price_of(Oid::INVALID)).unwrap_or(0.0)
    }
}
