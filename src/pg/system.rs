//! The memory, files and threads that the server's settings and the operating system allow.

use pgrx::pg_sys;
use std::fs::File;
use std::os::fd::BorrowedFd;

/// The settings that bound a build.
pub struct Allowance {
    pub memory_bytes: usize,
    /// `None` if there is no limit.
    pub file_bytes: Option<u64>,
    /// Beside the leader.
    pub workers: usize,
}

pub fn allowance() -> Allowance {
    // SAFETY: they read settings.
    let (memory_kb, file_kb, workers) =
        unsafe { (pg_sys::maintenance_work_mem, pg_sys::temp_file_limit, pg_sys::max_parallel_maintenance_workers) };
    let file_bytes = u64::try_from(file_kb).ok().map(|kb| kb * 1024);
    Allowance { memory_bytes: memory_kb as usize * 1024, file_bytes, workers: workers as usize }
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

/// Whether `bytes` more would leave a quarter of the file system behind POSIX shared memory free.
/// Containers often have only 64 MB there, and a parallel query fails if it finds none.
pub fn has_shared_room(bytes: usize) -> bool {
    // SAFETY: it fills a plain structure.
    unsafe {
        let mut usage: libc::statvfs = std::mem::zeroed();
        let unknown = libc::statvfs(c"/dev/shm".as_ptr(), &mut usage) != 0;
        unknown || (usage.f_bavail.saturating_sub(usage.f_blocks / 4) as u128 * usage.f_frsize as u128) >= bytes as u128
    }
}
