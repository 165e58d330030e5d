//! The trait that a kind of statistics implements. `docs/code.md` says how to add one.

use super::bytes::Bytes;
use super::request::Request;
use super::target::Target;
use crate::pg::scan::Row;
use estimators::Damage;
use std::any::Any;
use std::rc::Rc;
use std::sync::OnceLock;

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

    /// What gathers the rows of a build.
    type Collector;

    /// Raises an error for options that it does not take.
    fn check_request(_request: &Request) {}

    /// Raises an error for a target that it cannot be built on. `name` is what to call that in the message.
    fn check_target(_target: &Target, _name: &str) {}

    fn collector() -> Self::Collector;

    /// It is called for each row, with the target's value.
    fn collect(collector: &mut Self::Collector, row: &Row);

    /// At most `budget` bytes, made by [`estimators::envelope::seal`].
    fn finish(collector: Self::Collector, target: &Target, request: &Request, budget: usize) -> Vec<u8>;

    /// The bytes have passed their checksum. It may keep them, and read them in place.
    fn open(bytes: &Rc<Bytes>) -> Result<Self, Damage>;

    /// What was built and what it promises, in words.
    fn guarantee(&self) -> String;

    /// The mean bytes of a value, if it knows them.
    fn width(&self) -> Option<f64> {
        None
    }
}

/// Opened statistics of any kind.
pub trait Opened: Any {
    fn guarantee(&self) -> String;
    fn width(&self) -> Option<f64>;
}

impl<K: Kind> Opened for K {
    fn guarantee(&self) -> String {
        Kind::guarantee(self)
    }

    fn width(&self) -> Option<f64> {
        Kind::width(self)
    }
}

/// A collector of any kind.
pub trait Collecting {
    fn collect(&mut self, row: &Row);
    fn finish(self: Box<Self>, target: &Target, request: &Request, budget: usize) -> Vec<u8>;
}

struct CollectorOf<K: Kind>(K::Collector);

impl<K: Kind> Collecting for CollectorOf<K> {
    fn collect(&mut self, row: &Row) {
        K::collect(&mut self.0, row);
    }

    fn finish(self: Box<Self>, target: &Target, request: &Request, budget: usize) -> Vec<u8> {
        K::finish(self.0, target, request, budget)
    }
}

type Open = fn(&Rc<Bytes>) -> Result<Box<dyn Opened>, Damage>;

/// A [`Kind`] as a value, for the code that serves all kinds.
#[derive(Clone, Copy)]
pub struct AnyKind {
    pub name: &'static str,
    pub takes_deltas: bool,
    pub needs_deterministic_collation: bool,
    pub check_request: fn(&Request),
    pub check_target: fn(&Target, &str),
    pub collector: fn() -> Box<dyn Collecting>,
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
            check_request: K::check_request,
            check_target: K::check_target,
            collector: || Box::new(CollectorOf::<K>(K::collector())),
            open: |bytes| Ok(Box::new(K::open(bytes)?)),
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
