//! Holds each large summary once for the whole server, in a temporary file that connections map. Another file holds the last
//! measure of how its table has changed since.
//!
//! The kernel's page cache then has the one copy, and may drop it when memory is short. Shared memory would be taken from
//! parallel queries, which fail without it, and a container often has only 64 MB.
//!
//! A file is written under another name and renamed, and never changes after that. So no lock is needed, and a mapping
//! stays good when its file is replaced or removed. Nothing here is an error: without a file, a connection keeps a copy
//! of its own.

use super::fault::{self, Stage};
use super::system::{free_disk_bytes, own_directory};
use super::{board, settings};
use memmap2::Mmap;
use pgrx::pg_sys::Oid;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;

/// The files take at most one part in this many of the disk's free space.
const PARTS_OF_DISK: u64 = 4;
/// Making room frees this part of the limit more than is needed, so that the directory is seldom read.
const PARTS_OF_LIMIT: u64 = 8;

/// Which statistics a file is about.
#[derive(Clone, Copy)]
pub struct FileKey {
    pub database: Oid,
    pub leaf: Oid,
    pub binding: i64,
}

/// What a file holds.
#[derive(Clone, Copy)]
pub enum Part {
    Statistics,
    Measure,
}

/// That of the catalog's row. A file ends with it.
pub type Version = [u8; 16];

impl Part {
    /// That of the measures changes whenever their layout does.
    fn directory(self) -> PathBuf {
        own_directory().join(match self {
            Self::Statistics => "statistics",
            Self::Measure => "measures 1",
        })
    }
}

/// The files of both parts.
fn entries() -> impl Iterator<Item = fs::DirEntry> {
    [Part::Statistics, Part::Measure].into_iter().flat_map(|part| fs::read_dir(part.directory())).flatten().flatten()
}

impl FileKey {
    fn path(self, part: Part) -> PathBuf {
        part.directory().join(format!("{}_{}_{}", self.database.to_u32(), self.leaf.to_u32(), self.binding))
    }

    fn parse(name: &str) -> Option<Self> {
        let (database, rest) = name.split_once('_')?;
        let (leaf, binding) = rest.split_once('_')?;
        let oid = |text: &str| text.parse::<u32>().ok().map(Oid::from);
        Some(Self { database: oid(database)?, leaf: oid(leaf)?, binding: binding.parse().ok()? })
    }
}

pub struct Mapped(Mmap);

impl Mapped {
    pub fn bytes(&self) -> &[u8] {
        &self.0[..self.0.len() - size_of::<Version>()]
    }
}

/// The file for `key`, if it is of this version.
pub fn find(key: FileKey, part: Part, version: Version) -> Option<Mapped> {
    let file = File::open(key.path(part)).ok()?;
    // SAFETY: a file never changes once it has its name.
    let mapping = unsafe { Mmap::map(&file) }.ok()?;
    mapping.ends_with(&version).then_some(Mapped(mapping))
}

/// Removes the oldest files until at most `allowed` bytes are left, and returns how many are.
fn remove_oldest(allowed: u64) -> u64 {
    let described = |entry: fs::DirEntry| {
        let metadata = entry.metadata().ok()?;
        Some((metadata.modified().ok()?, metadata.len(), entry.path()))
    };
    let mut files: Vec<_> = entries().filter_map(described).collect();
    files.sort_unstable();
    let mut total = files.iter().map(|(_, len, _)| len).sum();
    for (_, len, path) in files {
        if total > allowed && fs::remove_file(path).is_ok() {
            total -= len;
        }
    }
    total
}

/// Counts a new file of so many bytes, if there is room for it or room can be made.
fn make_room(bytes: u64) -> Option<()> {
    let counted = &board::find()?.file_bytes;
    let limit = (settings::CACHE_SIZE_KB.get() as u64 * 1024).min(free_disk_bytes(own_directory())? / PARTS_OF_DISK);
    let for_others = limit.checked_sub(bytes)?;
    if counted.fetch_add(bytes, SeqCst) > for_others {
        counted.store(remove_oldest(for_others.saturating_sub(limit / PARTS_OF_LIMIT)) + bytes, SeqCst);
    }
    Some(())
}

/// Shares `contents`, in place of any other version.
pub fn publish(key: FileKey, part: Part, version: Version, contents: &[u8]) -> Option<Mapped> {
    fs::create_dir_all(part.directory()).ok()?;
    make_room((contents.len() + version.len()) as u64)?;
    fault::point(Stage::Share);
    let draft = key.path(part).with_extension(std::process::id().to_string());
    let write = || {
        let mut file = File::create(&draft)?;
        file.write_all(contents)?;
        file.write_all(&version)?;
        fs::rename(&draft, key.path(part))
    };
    if write().is_err() {
        _ = fs::remove_file(&draft);
    }
    find(key, part, version)
}

/// Those of all files, in every database.
pub fn keys() -> Vec<FileKey> {
    entries().filter_map(|entry| FileKey::parse(entry.file_name().to_str()?)).collect()
}

/// A connection that still wants the statistics shares them anew.
pub fn remove(key: FileKey) {
    for part in [Part::Statistics, Part::Measure] {
        _ = fs::remove_file(key.path(part));
    }
}
