//! Reports a build in `pg_stat_progress_analyze`, as the statistics work that it is.

use pgrx::pg_sys::{self, Oid};

fn set(parameter: u32, value: u64) {
    // SAFETY: it writes this backend's own status.
    unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value as i64) }
}

/// Shows a row for the table while `work` runs. An abort removes it too.
pub fn during<T>(root: Oid, leaves: usize, work: impl FnOnce() -> T) -> T {
    // SAFETY: as in `set`.
    unsafe { pg_sys::pgstat_progress_start_command(pg_sys::ProgressCommandType::PROGRESS_COMMAND_ANALYZE, root) };
    set(pg_sys::PROGRESS_ANALYZE_CHILD_TABLES_TOTAL, leaves as u64);
    let result = work();
    // SAFETY: as in `set`.
    unsafe { pg_sys::pgstat_progress_end_command() };
    result
}

pub fn leaf(number: usize, leaf: Oid, blocks: u32) {
    set(pg_sys::PROGRESS_ANALYZE_CHILD_TABLES_DONE, number as u64);
    set(pg_sys::PROGRESS_ANALYZE_CURRENT_CHILD_TABLE_RELID, leaf.to_u32().into());
    set(pg_sys::PROGRESS_ANALYZE_BLOCKS_TOTAL, blocks.into());
    scanning(0);
}

pub fn scanning(blocks: u32) {
    set(pg_sys::PROGRESS_ANALYZE_PHASE, pg_sys::PROGRESS_ANALYZE_PHASE_ACQUIRE_SAMPLE_ROWS.into());
    set(pg_sys::PROGRESS_ANALYZE_BLOCKS_DONE, blocks.into());
}

pub fn building((done, planned): (u64, u64)) {
    set(pg_sys::PROGRESS_ANALYZE_PHASE, pg_sys::PROGRESS_ANALYZE_PHASE_COMPUTE_EXT_STATS.into());
    set(pg_sys::PROGRESS_ANALYZE_EXT_STATS_TOTAL, planned);
    set(pg_sys::PROGRESS_ANALYZE_EXT_STATS_COMPUTED, done);
}
