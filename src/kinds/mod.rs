//! The kinds of statistics. Each implements [`crate::store::kind::Kind`], and is listed in [`ALL`].
//!
//! [`resources`] is for those whose builds take long.

pub mod resources;
pub mod summary;

use crate::store::kind::AnyKind;

pub const ALL: &[AnyKind] = &[AnyKind::of::<summary::Summaries>()];
