//! The planner's structures behind safe types, and the ways in which the planner calls us.
//!
//! A statement has a [`Level`] for each subquery that is planned on its own. A level has a
//! [`Relation`] for each table and each join. A relation has [`Restriction`]s, which are its
//! conditions, and [`Path`]s, which are the ways to produce its rows. All of them borrow from one
//! call by the planner, for the lifetime `'p`. What must be remembered between calls is an [`Id`].

mod deparse;
pub mod hooks;
mod level;
mod path;
pub mod question;
pub mod rehearsal;
mod relation;
mod restrict;
mod restriction;
pub mod ruling;

pub use super::id::Id;
pub use level::Level;
pub use path::{Path, PathKey, Role, Shape};
pub use relation::Relation;
pub use restriction::Restriction;

use pgrx::pg_sys;

/// The setting `cpu_operator_cost`.
pub fn operator_cost() -> f64 {
    // SAFETY: it reads a setting.
    unsafe { pg_sys::cpu_operator_cost }
}

/// The pointers in a list.
///
/// # Safety
/// `list` is null or a list of pointers, and is not changed while the result is in use.
unsafe fn pointers<'a, T: 'a>(list: *mut pg_sys::List) -> impl ExactSizeIterator<Item = *mut T> + 'a {
    // SAFETY: as the caller promises.
    unsafe { super::node::cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}
