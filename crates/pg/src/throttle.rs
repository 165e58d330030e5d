//! Slows the worker's reading down as autovacuum's is, by the same settings.

use super::backend_local;
use pgrx::pg_sys;
use std::ffi::CStr;

/// No pause is longer than so many delays, as in `vacuum_delay_point`.
const MOST_DELAYS: f64 = 4.0;

struct Throttle {
    of_hit: f64,
    of_miss: f64,
    limit: f64,
    delay_ms: f64,
    /// The cost of the pages that have been paused for.
    paid: f64,
}

backend_local! {
    static THROTTLE: Option<Throttle>;
}

fn setting(name: &CStr) -> f64 {
    // SAFETY: it returns a C string, which for a number has no unit.
    let text = unsafe { super::string(pg_sys::GetConfigOption(name.as_ptr(), false, false)) };
    text.and_then(|text| text.parse().ok()).expect("it is a number")
}

impl Throttle {
    /// Where autovacuum's setting is -1, that of VACUUM holds.
    fn new() -> Self {
        let (limit, delay_ms) = (setting(c"autovacuum_vacuum_cost_limit"), setting(c"autovacuum_vacuum_cost_delay"));
        Self {
            of_hit: setting(c"vacuum_cost_page_hit"),
            of_miss: setting(c"vacuum_cost_page_miss"),
            limit: if limit > 0.0 { limit } else { setting(c"vacuum_cost_limit") },
            delay_ms: if delay_ms >= 0.0 { delay_ms } else { setting(c"vacuum_cost_delay") },
            paid: 0.0,
        }
    }

    /// The milliseconds of the pause that is due for the pages read so far.
    fn take_pause(&mut self) -> f64 {
        // SAFETY: it reads counters.
        let usage = unsafe { pg_sys::pgBufferUsage };
        let cost = usage.shared_blks_hit as f64 * self.of_hit + usage.shared_blks_read as f64 * self.of_miss;
        let delays = (cost - self.paid) / self.limit;
        if delays < 1.0 {
            return 0.0;
        }
        self.paid = cost;
        self.delay_ms * delays.min(MOST_DELAYS)
    }
}

pub fn pause_if_due() {
    let milliseconds = THROTTLE.with(|throttle| throttle.borrow_mut().get_or_insert_with(Throttle::new).take_pause());
    if milliseconds > 0.0 {
        std::thread::sleep(std::time::Duration::from_secs_f64(milliseconds / 1000.0));
    }
}
