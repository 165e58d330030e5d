//! The planner's structures behind safe types, and the ways in which the planner calls us.
//!
//! Each has the name of the structure that it stands for. A statement has a [`PlannerInfo`] for each query level. A level
//! has a [`RelOptInfo`] for each table and each join, and that has [`RestrictInfo`]s and [`Path`]s. All of them borrow
//! from one call by the planner, for the lifetime `'p`.
//!
//! What must be remembered between calls is an [`Id`], which is an address. The planner frees paths, and with GEQO joins
//! too, so a path has no id and that of a join must not be kept. The other structures last until planning ends.

pub mod adjustment;
mod deparse;
mod derived_filter;
mod equalities;
pub mod explain;
pub mod hooks;
mod index_costs;
mod index_path;
mod index_range;
mod join;
mod join_pair;
mod join_search;
mod join_tree;
mod path;
mod planner_info;
pub mod question;
mod rel;
mod repeatable;
mod repricing;
mod restrict;
mod restrict_info;
mod rewriting;
mod subpaths;
mod subplan;
mod switch;
mod tid_query;

pub use super::id::Id;
pub use derived_filter::DerivedFilter;
pub use equalities::Equality;
pub use index_costs::IndexCosts;
pub use index_path::{IndexClause, IndexPath, IndexUse, TrigramIndex};
pub use index_range::IndexRange;
pub use join_pair::{JoinKind, JoinPair};
pub use join_tree::JoinTree;
pub use path::{ClauseUse, Path};
pub use planner_info::PlannerInfo;
pub use rel::RelOptInfo;
pub use restrict_info::RestrictInfo;
pub use subpaths::Subpaths;
pub use subplan::{Hashing, SubPlan};
pub use switch::FinalPaths;
pub use tid_query::TidQuery;

use pgrx::pg_sys;

/// The setting `cpu_operator_cost`.
pub fn cpu_operator_cost() -> f64 {
    // SAFETY: it reads a setting.
    unsafe { pg_sys::cpu_operator_cost }
}

/// The settings that the planner prices a scan by, beside that.
pub struct CostSettings {
    pub cpu_tuple_cost: f64,
    pub cpu_index_tuple_cost: f64,
    /// Both are in pages.
    pub shared_buffers: f64,
    pub effective_cache_size: f64,
    /// In bytes.
    pub work_mem: f64,
}

pub fn cost_settings() -> CostSettings {
    // SAFETY: it reads settings.
    unsafe {
        CostSettings {
            cpu_tuple_cost: pg_sys::cpu_tuple_cost,
            cpu_index_tuple_cost: pg_sys::cpu_index_tuple_cost,
            shared_buffers: pg_sys::NBuffers.into(),
            effective_cache_size: pg_sys::effective_cache_size.into(),
            work_mem: f64::from(pg_sys::work_mem) * 1024.0,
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

/// A list of pointers, in the current memory context.
fn list_of<T>(items: impl IntoIterator<Item = *mut T>) -> *mut pg_sys::List {
    // SAFETY: it only stores them.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { pg_sys::lappend(list, item.cast()) })
}

/// The numbers in a set of relations. It calls nothing of the server's, since it is wanted for each pair of relations.
///
/// # Safety
/// `set` is null or such a set, and is not changed while the result is in use.
pub(crate) unsafe fn relids<'a>(set: pg_sys::Relids) -> impl Iterator<Item = i32> + 'a {
    // SAFETY: as the caller promises. A set has that many words.
    let words = unsafe { set.as_ref().map_or(&[][..], |set| set.words.as_slice(set.nwords as usize)) };
    let starts = (0..).step_by(pg_sys::bitmapword::BITS as usize);
    words
        .iter()
        .zip(starts)
        .flat_map(|(&word, start)| estimators::join::places(word).map(move |bit| start + bit as i32))
}
