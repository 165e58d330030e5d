//! Failures on demand, with which the tests show that each stage of planning is left cleanly.

use super::settings;
use pgrx::pg_sys;

pub use settings::Stage;

/// If the setting names `stage`, has the server raise an error; or panics, under `like_stats.debug_panic`.
pub fn point(stage: Stage) {
    if settings::DEBUG_FAULT.get() == stage {
        assert!(!settings::DEBUG_PANIC.get(), "like_stats.debug_panic is on");
        // SAFETY: it takes two integers.
        unsafe { pg_sys::OidFunctionCall2Coll(pg_sys::F_INT4DIV.into(), pg_sys::Oid::INVALID, 1.into(), 0.into()) };
    }
}
