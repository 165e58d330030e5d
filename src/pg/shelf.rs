//! Holds the bytes of many partitions in one segment of shared memory, for the server has few segments to give.
//!
//! A definition's shelves are numbered from 1. Items are only ever added to a shelf, without a lock: a writer claims
//! some room, fills it, and then puts its offset in a hash table. What a refresh has replaced stays until the whole
//! shelf is [retired](super::shared::retire).

use super::backend_local;
use super::shared::{self, Key, Segment};
use super::transaction::attempt;
use foldhash::HashMap;
use pgrx::pg_sys::Oid;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

pub const SHELF_BYTES: usize = 4 << 20;
/// So little of a shelf is left unused.
pub const LARGEST_ITEM: usize = SHELF_BYTES / 8;
/// An item takes a multiple of this, which keeps the hash table half empty.
const UNIT: usize = 512;
const PLACES: usize = 2 * SHELF_BYTES / UNIT;
const MOST_SHELVES: u32 = 64;
/// What a shelf's key has for a version. No catalog row has it.
const NO_VERSION: [u64; 2] = [0; 2];

/// Whether the key is that of a shelf, and so has the shelf's number in place of a leaf.
pub fn is_shelf(key: &Key) -> bool {
    key.version == NO_VERSION
}

/// All zeros is an empty shelf.
#[repr(C)]
struct Header {
    claimed: AtomicU64,
    /// The offset of an item's [`Label`], or 0.
    places: [AtomicU32; PLACES],
}

/// It is followed by the item's bytes.
#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
struct Label {
    leaf: Oid,
    len: u32,
    version: [u64; 2],
}

impl Label {
    fn places(self) -> impl Iterator<Item = usize> {
        let first = xxhash_rust::xxh3::xxh3_64_with_seed(&self.leaf.to_u32().to_le_bytes(), self.version[0]) as usize;
        (0..PLACES).map(move |step| (first % PLACES + step) % PLACES)
    }
}

pub struct Shelf(Segment);

/// Bytes on a shelf, which never change.
pub struct Item {
    shelf: Rc<Shelf>,
    offset: usize,
    len: usize,
}

impl Item {
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the shelf is mapped, and these bytes were written before the item could be found.
        unsafe { std::slice::from_raw_parts(self.shelf.0.start.add(self.offset + size_of::<Label>()), self.len) }
    }
}

impl Shelf {
    fn header(&self) -> &Header {
        // SAFETY: the segment is aligned, and begins with a header, which has only atomics.
        unsafe { &*self.0.start.cast() }
    }

    fn item(self: &Rc<Self>, offset: usize, label: Label) -> Item {
        Item { shelf: Rc::clone(self), offset, len: label.len as usize }
    }

    fn find(self: &Rc<Self>, label: Label) -> Option<Item> {
        let offsets = label.places().map(|place| self.header().places[place].load(SeqCst) as usize);
        // SAFETY: an offset in the table is that of a label which has been written.
        let is_wanted = |&offset: &usize| unsafe { self.0.start.add(offset).cast::<Label>().read() } == label;
        offsets.take_while(|&offset| offset > 0).find(is_wanted).map(|offset| self.item(offset, label))
    }

    fn add(self: &Rc<Self>, label: Label, bytes: &[u8]) -> Option<Item> {
        let (header, size) = (self.header(), (size_of::<Label>() + bytes.len()).next_multiple_of(UNIT) as u64);
        let room = (self.0.len - size_of::<Header>()) as u64;
        let before = header.claimed.fetch_update(SeqCst, SeqCst, |used| Some(used + size).filter(|&end| end <= room));
        let offset = size_of::<Header>() + before.ok()? as usize;
        // SAFETY: that room is within the segment and aligned, and nobody else has it.
        unsafe {
            self.0.start.add(offset).cast::<Label>().write(label);
            self.0.start.add(offset + size_of::<Label>()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        label
            .places()
            .find(|&place| header.places[place].compare_exchange(0, offset as u32, SeqCst, SeqCst).is_ok())?;
        Some(self.item(offset, label))
    }
}

backend_local! {
    /// The shelves that this connection has mapped, by their definition and number.
    static MAPPED: HashMap<(i64, u32), Weak<Shelf>>;
}

/// Some shelves, which stay mapped while this is kept, whether or not any of their items is.
#[derive(Default)]
pub struct Shelves(std::cell::RefCell<HashMap<(i64, u32), Rc<Shelf>>>);

impl Shelves {
    /// Shared memory may run out or be refused. That is never an error.
    fn shelf(&self, of: Key, number: u32, may_create: bool) -> Option<Rc<Shelf>> {
        // No table has so small an OID.
        let (id, key) = ((of.binding, number), Key { leaf: number.into(), version: NO_VERSION, ..of });
        let create = || may_create.then(|| shared::create(key, SHELF_BYTES, &[0; size_of::<Header>()])).flatten();
        let map = || {
            let segment = attempt(|| shared::find(key).or_else(create).or_else(|| shared::find(key))).ok()??;
            let shelf = Rc::new(Shelf(segment));
            MAPPED.with(|mapped| mapped.borrow_mut().insert(id, Rc::downgrade(&shelf)));
            Some(shelf)
        };
        let shelf = MAPPED.with(|mapped| mapped.borrow().get(&id)?.upgrade()).or_else(map)?;
        self.0.borrow_mut().entry(id).or_insert_with(|| Rc::clone(&shelf));
        Some(shelf)
    }

    pub fn find(&self, key: Key, len: usize) -> Option<Item> {
        let label = Label { leaf: key.leaf, len: len.try_into().ok()?, version: key.version };
        (1..=MOST_SHELVES).map_while(|number| self.shelf(key, number, false)).find_map(|shelf| shelf.find(label))
    }

    /// Unless `may_begin`, it adds the bytes only if their definition has a shelf already.
    pub fn add(&self, key: Key, bytes: &[u8], may_begin: bool) -> Option<Item> {
        let label = Label { leaf: key.leaf, len: bytes.len() as u32, version: key.version };
        let shelves = (1..=MOST_SHELVES).map_while(|number| self.shelf(key, number, may_begin || number > 1));
        shelves.take_while(|_| bytes.len() <= LARGEST_ITEM).find_map(|shelf| shelf.add(label, bytes))
    }
}
