//! The PostgreSQL side of pg_like_stats; `docs/code.md` is the tour.
//!
//! Each layer uses only those below it, which `make lint` checks.
//!
//! | layer | job |
//! |---|---|
//! | [`api`], [`worker`] | what users and the server call |
//! | [`planner`], [`advisor`] | recognise, estimate, apply and record; suggest what would help |
//! | [`executor`] | fast matching |
//! | [`maintenance`] | define, build, refresh, drop and report |
//! | [`store`] | the catalog, the cache, freshness, and who may read |
//! | [`pg`] | PostgreSQL behind safe types |
#![deny(unsafe_code)]
#![feature(alloc_error_hook)]

mod advisor;
mod allocator;
mod api;
mod executor;
mod maintenance;
mod pg;
mod planner;
mod store;
mod worker;

use pgrx::prelude::*;

pgrx::pg_module_magic!();

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::out_of_memory::install();
    pg::errors::trace_only_panics();
    pg::settings::define();
    store::cache::watch();
    executor::install();
    planner::install();
    worker::register();
}
