//! The PostgreSQL side of pg_like_stats; `docs/code.md` is the tour.
//!
//! Building: [`api`] → [`build`] scans a table → the `estimators` crate → [`catalog`].
//! Planning: [`planner`] → [`cache`] → [`access`] and [`drift`] → an estimate, or the stock one.

mod access;
mod allocator;
mod api;
mod build;
mod cache;
mod catalog;
mod drift;
mod pg;
mod planner;
mod settings;
mod spelling;
mod target;
mod text;
mod worker;

use pgrx::prelude::*;

pgrx::pg_module_magic!();

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::errors::trace_only_panics();
    settings::define();
    cache::watch();
    planner::install();
    worker::register();
}
