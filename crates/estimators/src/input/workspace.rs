//! What a build works with: a way to be stopped, memory that may run out, and temporary files.

use crate::error::{BuildError, Built};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// Lets another thread watch a build and stop it.
#[derive(Default)]
pub struct Control {
    cancelled: AtomicBool,
    done: AtomicU64,
    planned: AtomicU64,
}

impl Control {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Steps done, and steps known of so far.
    pub fn progress(&self) -> (u64, u64) {
        (self.done.load(Relaxed), self.planned.load(Relaxed))
    }

    pub(crate) fn check(&self) -> Built<()> {
        if self.cancelled.load(Relaxed) { Err(BuildError::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn plan(&self, steps: usize) {
        self.planned.fetch_add(steps as u64, Relaxed);
    }

    pub(crate) fn step(&self) -> Built<()> {
        self.done.fetch_add(1, Relaxed);
        self.check()
    }
}

/// `vec![value; len]`, but an error and not an abort when memory runs out.
pub fn filled<T: Clone>(value: T, len: usize) -> Built<Vec<T>> {
    let mut vec = with_capacity(len)?;
    vec.resize(len, value);
    Ok(vec)
}

pub fn with_capacity<T>(len: usize) -> Built<Vec<T>> {
    let mut vec = Vec::new();
    vec.try_reserve_exact(len)?;
    crate::hardware::prefer_huge_pages(&vec);
    Ok(vec)
}

#[inline]
pub fn push<T>(vec: &mut Vec<T>, value: T) -> Built<()> {
    vec.try_reserve(1)?;
    vec.push(value);
    Ok(())
}

/// The resources of one build.
pub struct Workspace {
    pub(crate) memory: usize,
    pub(crate) threads: usize,
    pub(crate) control: Arc<Control>,
    new_file: fn() -> std::io::Result<File>,
    /// For what lasts the whole build.
    pub(crate) lasting: Spill,
    /// For sorted runs, which are large and soon done with.
    pub(crate) runs: Spill,
}

impl Workspace {
    /// `memory` is in bytes; `threads` is the size of the rayon pool in which the build will run. `new_file` makes an
    /// empty temporary file, and is called only by the thread that collects the values. The files together may grow to
    /// `file_limit` bytes.
    pub fn new(memory: usize, threads: usize, new_file: fn() -> std::io::Result<File>, file_limit: u64) -> Self {
        let on_disk = Arc::new(AtomicU64::new(0));
        let [lasting, runs] = [memory / 2, memory / 8].map(|memory_limit| Spill {
            file: OnceLock::new(),
            file_limit,
            on_disk: Arc::clone(&on_disk),
            end: AtomicU64::new(0),
            size: AtomicU64::new(0),
            memory_limit: memory_limit as u64,
            in_memory: AtomicU64::new(0),
        });
        Self { memory, threads: threads.max(1), control: Arc::default(), new_file, lasting, runs }
    }

    /// Until this is called, all is kept in memory.
    pub(crate) fn open_files(&self) -> Built<()> {
        for spill in [&self.lasting, &self.runs].into_iter().filter(|spill| spill.file.get().is_none()) {
            _ = spill.file.set((self.new_file)()?);
        }
        Ok(())
    }

    pub fn control(&self) -> Arc<Control> {
        Arc::clone(&self.control)
    }
}

/// Keeps blobs in memory up to a limit, and the rest in a file.
pub struct Spill {
    file: OnceLock<File>,
    pub file_limit: u64,
    /// Bytes in all the workspace's files.
    on_disk: Arc<AtomicU64>,
    /// Where the next blob goes, and the size of the file.
    end: AtomicU64,
    size: AtomicU64,
    memory_limit: u64,
    in_memory: AtomicU64,
}

pub enum Blob {
    Memory(Vec<u8>),
    Disk { offset: u64, len: usize },
}

impl Blob {
    pub fn len(&self) -> usize {
        match self {
            Self::Memory(bytes) => bytes.len(),
            Self::Disk { len, .. } => *len,
        }
    }
}

impl Spill {
    fn file(&self) -> &File {
        self.file.get().expect("nothing is written before there is a file")
    }

    pub fn store(&self, bytes: &[u8]) -> Built<Blob> {
        let len = bytes.len() as u64;
        if self.in_memory.fetch_add(len, Relaxed) + len <= self.memory_limit || self.file.get().is_none() {
            let mut copy = with_capacity(bytes.len())?;
            copy.extend_from_slice(bytes);
            return Ok(Blob::Memory(copy));
        }
        let offset = self.end.fetch_add(len, Relaxed);
        let growth = (offset + len).saturating_sub(self.size.fetch_max(offset + len, Relaxed));
        if self.on_disk.fetch_add(growth, Relaxed) + growth > self.file_limit {
            return Err(BuildError::TempFileLimit);
        }
        self.file().write_all_at(bytes, offset)?;
        Ok(Blob::Disk { offset, len: bytes.len() })
    }

    /// Fills `out` from `start` bytes into `blob`.
    pub fn read(&self, blob: &Blob, start: usize, out: &mut [u8]) -> Built<()> {
        match blob {
            Blob::Memory(bytes) => out.copy_from_slice(&bytes[start..start + out.len()]),
            Blob::Disk { offset, .. } => self.file().read_exact_at(out, offset + start as u64)?,
        }
        Ok(())
    }

    /// Appends `blob` to `out`.
    pub fn append(&self, blob: &Blob, out: &mut Vec<u8>) -> Built<()> {
        out.try_reserve_exact(blob.len())?;
        if let Blob::Memory(bytes) = blob {
            out.extend_from_slice(bytes);
            return Ok(());
        }
        let start = out.len();
        out.resize(start + blob.len(), 0);
        self.read(blob, 0, &mut out[start..])
    }

    /// Runs `work`, and then takes back the room of all that was stored meanwhile, which must not be read again. The
    /// file keeps its size, since it is quicker to write over its pages than to get new ones.
    pub fn lend<T>(&self, work: impl FnOnce() -> Built<T>) -> Built<T> {
        let (in_memory, end) = (self.in_memory.load(Relaxed), self.end.load(Relaxed));
        let result = work();
        self.in_memory.store(in_memory, Relaxed);
        self.end.store(end, Relaxed);
        result
    }

    /// Cuts the file back to what is in use.
    pub fn trim(&self) -> Built<()> {
        let end = self.end.load(Relaxed);
        let freed = self.size.swap(end, Relaxed) - end;
        self.on_disk.fetch_sub(freed, Relaxed);
        Ok(if freed > 0 { self.file().set_len(end) } else { Ok(()) }?)
    }
}
