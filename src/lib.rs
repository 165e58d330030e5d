//! The extension's library: the SQL functions in [`api`], and the background refresh in [`worker`].
//!
//! The rest is in the crates under `crates/`, one for each layer. `docs/code.md` is the tour.

mod api;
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
