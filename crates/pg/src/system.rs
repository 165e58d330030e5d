//! The memory, files and threads that the server's settings and the operating system allow.

use pgrx::pg_sys;
use std::fs::File;
use std::os::fd::BorrowedFd;
use std::path::Path;

/// The settings that bound a build.
pub struct BuildLimits {
    pub memory_bytes: usize,
    /// `None` if there is no limit.
    pub file_bytes: Option<u64>,
    /// Beside the leader.
    pub workers: usize,
}

pub fn allowance() -> BuildLimits {
    // SAFETY: they read settings.
    let (memory_kb, file_kb, workers) =
        unsafe { (pg_sys::maintenance_work_mem, pg_sys::temp_file_limit, pg_sys::max_parallel_maintenance_workers) };
    let file_bytes = u64::try_from(file_kb).ok().map(|kb| kb * 1024);
    BuildLimits { memory_bytes: memory_kb as usize * 1024, file_bytes, workers: workers as usize }
}

/// A file in a temporary tablespace that has no name, so that even a crash leaves nothing behind,
/// and that other threads may use, for the server no longer knows of it.
pub fn temporary_file() -> std::io::Result<File> {
    // SAFETY: the descriptor is open until `FileClose`, which also unlinks the file.
    let copy = unsafe {
        pg_sys::PrepareTempTablespaces();
        let file = pg_sys::OpenTemporaryFile(false);
        let copy = BorrowedFd::borrow_raw(pg_sys::FileGetRawDesc(file)).try_clone_to_owned();
        pg_sys::FileClose(file);
        copy
    };
    copy.map(File::from)
}

/// Threads inherit the signal mask, and the server's handlers must run only on the main thread.
pub fn without_signals<T>(start: impl FnOnce() -> T) -> T {
    // SAFETY: it changes this thread's mask, and restores it.
    unsafe {
        let (mut all, mut previous) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut previous);
        let started = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, &previous, std::ptr::null_mut());
        started
    }
}

/// Address space that is held, and never used.
pub(super) struct Room {
    start: *mut libc::c_void,
    bytes: usize,
}

impl Room {
    pub fn take(bytes: usize) -> Option<Self> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the mapping is a new one.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0) };
        (start != libc::MAP_FAILED).then(|| Self { start, bytes })
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        // SAFETY: nothing points into the mapping.
        unsafe { libc::munmap(self.start, self.bytes) };
    }
}

/// Whether the process could map so many more bytes.
pub fn has_room(bytes: usize) -> bool {
    Room::take(bytes).is_some()
}

/// The directory for what lasts until the server stops. The server removes it as it starts, and no backup has it.
pub(super) fn own_directory() -> &'static Path {
    Path::new("base/pgsql_tmp/pgsql_tmp.pg_like_stats")
}

/// The free and the total bytes of the file system that has `path`.
fn space_at(path: &Path) -> Option<(u64, u64)> {
    let usage = rustix::fs::statvfs(path).ok()?;
    Some((usage.f_bavail.saturating_mul(usage.f_frsize), usage.f_blocks.saturating_mul(usage.f_frsize)))
}

pub(super) fn free_disk_bytes(path: &Path) -> Option<u64> {
    space_at(path).map(|(free, _)| free)
}

/// Whether so many bytes are a small part of the file system behind POSIX shared memory. A parallel query fails if it
/// finds no room there.
pub(super) fn has_shared_room(bytes: usize) -> bool {
    const PARTS: u64 = 16;
    // A size of 0 means that there is no limit.
    space_at(Path::new("/dev/shm")).is_none_or(|(_, total)| total == 0 || bytes as u64 <= total / PARTS)
}
