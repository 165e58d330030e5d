//! The planner's structures behind safe types, and the ways in which the planner calls us.
//!
//! A statement has a [`Level`] for each subquery that is planned on its own. A level has a
//! [`Relation`] for each table and each join. A relation has [`Restriction`]s, which are its
//! conditions, and [`Path`]s, which are the ways to produce its rows. All of them borrow from one
//! call by the planner, for the lifetime `'p`. What must be remembered between calls is an [`Id`].

mod deparse;
mod equalities;
pub mod hooks;
mod index;
mod index_costs;
mod join;
mod level;
mod pairing;
mod path;
pub mod question;
pub mod rehearsal;
mod relation;
mod repeatable;
mod repricing;
mod restrict;
mod restriction;
pub mod ruling;
mod shape;
mod switch;

pub use super::id::Id;
pub use equalities::Equality;
pub use index::{IndexCondition, IndexSearch, TrigramIndex};
pub use index_costs::IndexCosts;
pub use level::Level;
pub use pairing::{JoinKind, Pairing};
pub use path::{Path, PathKey, Role};
pub use relation::Relation;
pub use restriction::Restriction;
pub use shape::Shape;
pub use switch::Choice;

use pgrx::pg_sys;

/// The setting `cpu_operator_cost`.
pub fn operator_cost() -> f64 {
    // SAFETY: it reads a setting.
    unsafe { pg_sys::cpu_operator_cost }
}

/// The settings that the planner prices a scan by, beside that.
pub struct CostSettings {
    /// `cpu_tuple_cost` and `cpu_index_tuple_cost`.
    pub row: f64,
    pub index_entry: f64,
    /// `shared_buffers` and `effective_cache_size`, in pages.
    pub buffered_pages: f64,
    pub cached_pages: f64,
}

pub fn cost_settings() -> CostSettings {
    // SAFETY: it reads settings.
    unsafe {
        CostSettings {
            row: pg_sys::cpu_tuple_cost,
            index_entry: pg_sys::cpu_index_tuple_cost,
            buffered_pages: pg_sys::NBuffers.into(),
            cached_pages: pg_sys::effective_cache_size.into(),
        }
    }
}

/// The pointers in a list.
///
/// # Safety
/// `list` is null or a list of pointers, and is not changed while the result is in use.
unsafe fn pointers<'a, T: 'a>(list: *mut pg_sys::List) -> impl ExactSizeIterator<Item = *mut T> + 'a {
    // SAFETY: as the caller promises.
    unsafe { super::node::cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// The numbers in a set of relations. It calls nothing of the server's, since it is wanted for each pairing.
///
/// # Safety
/// `set` is null or such a set, and is not changed while the result is in use.
unsafe fn numbers<'a>(set: pg_sys::Relids) -> impl Iterator<Item = i32> + 'a {
    // SAFETY: as the caller promises. A set has that many words.
    let words = unsafe { set.as_ref().map_or(&[][..], |own| own.words.as_slice(own.nwords as usize)) };
    let starts = (0..).step_by(pg_sys::bitmapword::BITS as usize);
    words
        .iter()
        .zip(starts)
        .flat_map(|(&word, start)| estimators::join::places(word).map(move |bit| start + bit as i32))
}
