//! The trait that a kind of statistics implements. `docs/code.md` says how to add one.

use super::bytes::Bytes;
use super::request::Request;
use super::target::Target;
use crate::pg::scan::Row;
use crate::pg::table::Table;
use estimators::Damage;
use pgrx::pg_sys::Oid;
use std::any::Any;
use std::rc::Rc;
use std::sync::OnceLock;

/// Where statistics are built, and what was asked for.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    /// The leaf.
    pub table: &'a Table,
    pub target: &'a Target,
    /// For a list: whether a user has named its columns, or it is [`super::target::ALL_COLUMNS`].
    pub names_columns: bool,
    pub request: &'a Request,
    /// That of the root, as whom a build runs.
    pub owner: Oid,
}

/// Bytes that other threads may still be making. Dropping it stops them.
pub struct Building {
    /// The share that it takes of what builds may take side by side.
    pub load: f64,
    pub wait: Box<dyn FnOnce() -> Vec<u8>>,
}

impl Building {
    pub fn done(bytes: Vec<u8>) -> Self {
        Self { load: 0.0, wait: Box::new(|| bytes) }
    }
}

/// It is implemented by the statistics of one leaf as they are once opened.
///
/// Its functions may raise an error with [`crate::pg::errors::fail`]. Defining, storing, caching, judging
/// freshness, refreshing, following DDL, hiding from other roles and dropping are all done for it.
pub trait Kind: Any + Sized {
    /// A noun that messages use, as in "the summary of". It is stored, and so can never change.
    const NAME: &'static str;
    /// Whether a refresh may build only the new rows, as a delta beside the main bytes. If so, the kind's users
    /// must add the two up, and allow for the rows that have gone. If not, a change of values means a rebuild.
    const TAKES_DELTAS: bool = false;
    /// Whether it is of no use on a target whose collation is nondeterministic.
    const NEEDS_DETERMINISTIC_COLLATION: bool = false;

    /// If not, foreign partitions are left out.
    const READS_FOREIGN_TABLES: bool = true;

    /// What gathers the rows of a build.
    type Collector;

    /// Raises an error for options that it does not take.
    fn check_request(_request: &Request) {}

    /// Raises an error for a target that it cannot be built on. `name` is what to call that in the message.
    fn check_target(_target: &Target, _name: &str) {}

    /// `budget` is that of a full build.
    fn collector(site: &Site, budget: usize) -> Self::Collector;

    /// It is called for each row, with the target's value. For a list it reads the row's cells.
    fn collect(collector: &mut Self::Collector, row: &Row);

    /// At most `budget` bytes, made by [`estimators::envelope::seal`].
    fn finish(collector: Self::Collector, site: &Site, budget: usize) -> Building;

    /// The bytes have passed their checksum. It may keep them, and read them in place.
    fn open(bytes: &Rc<Bytes>, leaf: &Table) -> Result<Self, Damage>;

    /// Whether a build of the same rows would hold the same. If not, the next refresh rebuilds it.
    fn is_as_planned(&self, _site: &Site) -> bool {
        true
    }

    /// What was built and what it promises, in words.
    fn guarantee(&self) -> String;

    /// The mean bytes of a value, if it knows them.
    fn width(&self) -> Option<f64> {
        None
    }

    /// For a list: the columns to be read of a sample of the rows that have come since the build.
    fn listed_columns(&self) -> Vec<i16> {
        Vec::new()
    }
}

/// Opened statistics of any kind.
pub trait Opened: Any {
    fn is_as_planned(&self, site: &Site) -> bool;
    fn guarantee(&self) -> String;
    fn width(&self) -> Option<f64>;
    fn listed_columns(&self) -> Vec<i16>;
}

impl<K: Kind> Opened for K {
    fn is_as_planned(&self, site: &Site) -> bool {
        Kind::is_as_planned(self, site)
    }

    fn guarantee(&self) -> String {
        Kind::guarantee(self)
    }

    fn width(&self) -> Option<f64> {
        Kind::width(self)
    }

    fn listed_columns(&self) -> Vec<i16> {
        Kind::listed_columns(self)
    }
}

/// A collector of any kind.
pub trait Collecting {
    fn collect(&mut self, row: &Row);
    fn finish(self: Box<Self>, site: &Site, budget: usize) -> Building;
}

struct CollectorOf<K: Kind>(K::Collector);

impl<K: Kind> Collecting for CollectorOf<K> {
    fn collect(&mut self, row: &Row) {
        K::collect(&mut self.0, row);
    }

    fn finish(self: Box<Self>, site: &Site, budget: usize) -> Building {
        K::finish(self.0, site, budget)
    }
}

type Open = fn(&Rc<Bytes>, &Table) -> Result<Box<dyn Opened>, Damage>;

/// A [`Kind`] as a value, for the code that serves all kinds.
#[derive(Clone, Copy)]
pub struct AnyKind {
    pub name: &'static str,
    pub takes_deltas: bool,
    pub needs_deterministic_collation: bool,
    pub reads_foreign_tables: bool,
    pub check_request: fn(&Request),
    pub check_target: fn(&Target, &str),
    pub collector: fn(&Site, usize) -> Box<dyn Collecting>,
    pub open: Open,
}

static KINDS: OnceLock<&[AnyKind]> = OnceLock::new();

/// Makes the kinds known to this layer, which is below them.
pub fn register(kinds: &'static [AnyKind]) {
    KINDS.get_or_init(|| kinds);
}

impl AnyKind {
    pub const fn of<K: Kind>() -> Self {
        Self {
            name: K::NAME,
            takes_deltas: K::TAKES_DELTAS,
            needs_deterministic_collation: K::NEEDS_DETERMINISTIC_COLLATION,
            reads_foreign_tables: K::READS_FOREIGN_TABLES,
            check_request: K::check_request,
            check_target: K::check_target,
            collector: |site, budget| Box::new(CollectorOf::<K>(K::collector(site, budget))),
            open: |bytes, leaf| Ok(Box::new(K::open(bytes, leaf)?)),
        }
    }

    /// `None` for a kind of a later release. What is stored for such a kind is left alone.
    pub fn named(name: &str) -> Option<Self> {
        KINDS.get()?.iter().find(|kind| kind.name == name).copied()
    }

    pub fn is<K: Kind>(&self) -> bool {
        self.name == K::NAME
    }
}
