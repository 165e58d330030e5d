//! Reports a build in `pg_stat_progress_analyze`, as the statistics work that it is, and a long one in notices too.

use super::errors::notice;
use pgrx::pg_sys::{self, Oid};
use std::time::{Duration, Instant};

const NOTICE_INTERVAL: Duration = Duration::from_secs(10);

struct Build {
    /// What is built, as in "the summary of author.name".
    label: String,
    started: Instant,
    last_notice: Instant,
    leaves: usize,
    /// The number of the leaf that is worked on, from 0, and its size.
    leaf: usize,
    blocks: u32,
}

super::backend_local! {
    static BUILD: Option<Build>;
}

fn set(parameter: u32, value: u64) {
    // SAFETY: it writes this backend's own status.
    unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value as i64) }
}

/// Tells the client which `step` the build is at, if it has heard nothing for a while.
fn tell(step: impl FnOnce(&Build) -> String) {
    let message = BUILD.with(|build| {
        let mut build = build.borrow_mut();
        let build = build.as_mut().filter(|build| build.last_notice.elapsed() >= NOTICE_INTERVAL)?;
        build.last_notice = Instant::now();
        let Build { label, started, leaves, leaf, .. } = &*build;
        let part = if *leaves > 1 { format!("table {} of {leaves}, ", leaf + 1) } else { String::new() };
        Some(format!("building {label}, {} s so far: {part}{}", started.elapsed().as_secs(), step(build)))
    });
    message.inspect(|message| notice(message, None));
}

/// Shows a row for the table while `work` runs. An abort removes it too.
pub fn during<T>(root: Oid, label: String, leaves: usize, work: impl FnOnce() -> T) -> T {
    // SAFETY: as in `set`.
    unsafe { pg_sys::pgstat_progress_start_command(pg_sys::ProgressCommandType::PROGRESS_COMMAND_ANALYZE, root) };
    set(pg_sys::PROGRESS_ANALYZE_CHILD_TABLES_TOTAL, leaves as u64);
    let started = Instant::now();
    BUILD.with(|build| build.replace(Some(Build { label, started, last_notice: started, leaves, leaf: 0, blocks: 0 })));
    let result = work();
    BUILD.with(|build| build.take());
    // SAFETY: as in `set`.
    unsafe { pg_sys::pgstat_progress_end_command() };
    result
}

pub fn leaf(number: usize, leaf: Oid, blocks: u32) {
    set(pg_sys::PROGRESS_ANALYZE_CHILD_TABLES_DONE, number as u64);
    set(pg_sys::PROGRESS_ANALYZE_CURRENT_CHILD_TABLE_RELID, leaf.to_u32().into());
    set(pg_sys::PROGRESS_ANALYZE_BLOCKS_TOTAL, blocks.into());
    BUILD.with(|build| build.borrow_mut().as_mut().map(|build| (build.leaf, build.blocks) = (number, blocks)));
    scanning(0);
}

pub fn scanning(blocks: u32) {
    set(pg_sys::PROGRESS_ANALYZE_PHASE, pg_sys::PROGRESS_ANALYZE_PHASE_ACQUIRE_SAMPLE_ROWS.into());
    set(pg_sys::PROGRESS_ANALYZE_BLOCKS_DONE, blocks.into());
    tell(|build| match build.blocks {
        // A foreign table does not say how large it is.
        0 => "reading the rows".to_owned(),
        all => format!("{}% of the rows read", (100 * u64::from(blocks) / u64::from(all)).min(100)),
    });
}

pub fn building((done, planned): (u64, u64)) {
    set(pg_sys::PROGRESS_ANALYZE_PHASE, pg_sys::PROGRESS_ANALYZE_PHASE_COMPUTE_EXT_STATS.into());
    set(pg_sys::PROGRESS_ANALYZE_EXT_STATS_TOTAL, planned);
    set(pg_sys::PROGRESS_ANALYZE_EXT_STATS_COMPUTED, done);
    // More steps are planned as the build finds out what fits, so their number would make it seem nearly done throughout.
    tell(|_| format!("all rows read, now at step {} of summarizing them", done + 1));
}
