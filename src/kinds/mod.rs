//! The kinds of statistics. Each implements [`crate::store::kind::Kind`], and is listed in [`ALL`].
//!
//! [`resources`] gives a build its memory, files and threads, and raises its errors.

pub mod profile;
pub mod resources;
pub mod summary;

use crate::store::kind::AnyKind;

pub const ALL: &[AnyKind] = &[AnyKind::of::<summary::Summaries>(), AnyKind::of::<profile::TableProfile>()];
