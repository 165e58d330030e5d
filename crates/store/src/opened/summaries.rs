//! The summaries of one leaf, ready to answer.
//!
//! An opened summary has some tens of kilobytes of directories, which is more than a small partition stores. So a
//! connection keeps those of only a few partitions, and opens the others anew for each question.

use crate::bytes::Bytes;
use estimators::{Damage, Summary, Totals};
use pg::settings::{DEBUG_WITHOUT, PaperMethod};
use std::cell::{Cell, OnceCell};
use std::rc::Rc;

/// Summaries of partitions that a connection keeps open.
const MOST_KEPT: usize = 64;

thread_local! {
    static KEPT: Cell<usize> = const { Cell::new(0) };
}

#[derive(Default)]
pub struct Parts<'a> {
    pub main: Summary<'a>,
    /// That of the rows which were added since.
    pub delta: Option<Summary<'a>>,
}

impl<'a> Parts<'a> {
    fn open(bytes: &'a Bytes) -> Result<Self, Damage> {
        let mut main = Summary::reopen(bytes.main())?;
        if DEBUG_WITHOUT.get() == PaperMethod::Crt {
            main.leave_out_crt();
        }
        Ok(Self { main, delta: bytes.delta().map(Summary::reopen).transpose()? })
    }
}

self_cell::self_cell! {
    struct PartsInPlace {
        owner: Rc<Bytes>,
        #[covariant]
        dependent: Parts,
    }
}

/// The summaries of one target on one leaf, with the bytes that they are read from.
pub struct Summaries {
    bytes: Rc<Bytes>,
    kept: OnceCell<PartsInPlace>,
    /// Those of the main summary.
    pub totals: Totals,
    pub null_share: f64,
}

impl Summaries {
    pub(super) fn new(bytes: &Rc<Bytes>) -> Result<Self, Damage> {
        let (totals, delta) = (Totals::read(bytes.main())?, bytes.delta().map(Totals::read).transpose()?);
        let each = || std::iter::once(totals).chain(delta);
        let (nulls, values) = (each().map(|part| part.nulls).sum::<u64>(), each().map(|part| part.rows).sum::<u64>());
        let null_share = nulls as f64 / (nulls + values).max(1) as f64;
        let new = Self { bytes: Rc::clone(bytes), kept: OnceCell::new(), totals, null_share };
        // Whoever has fetched the bytes opens them at once, and so reports a flaw that their checksum does not show.
        if new.may_keep() {
            let opened = PartsInPlace::try_new(Rc::clone(bytes), |bytes| Parts::open(bytes))?;
            new.keep(|| opened);
        } else if bytes.were_fetched {
            Parts::open(bytes)?;
        }
        Ok(new)
    }

    fn may_keep(&self) -> bool {
        !self.bytes.are_of_partition || KEPT.get() < MOST_KEPT
    }

    fn keep(&self, open: impl FnOnce() -> PartsInPlace) -> &Parts<'_> {
        let kept = self.kept.get_or_init(|| {
            KEPT.set(KEPT.get() + usize::from(self.bytes.are_of_partition));
            open()
        });
        kept.borrow_dependent()
    }

    /// They stay open from then on.
    pub fn parts(&self) -> &Parts<'_> {
        self.keep(|| PartsInPlace::new(Rc::clone(&self.bytes), |bytes| Parts::open(bytes).unwrap_or_default()))
    }

    pub fn with_parts<T>(&self, work: impl FnOnce(&Parts) -> T) -> T {
        if self.kept.get().is_some() || self.may_keep() {
            return work(self.parts());
        }
        work(&Parts::open(&self.bytes).unwrap_or_default())
    }
}

impl Drop for Summaries {
    fn drop(&mut self) {
        KEPT.set(KEPT.get() - usize::from(self.bytes.are_of_partition && self.kept.get().is_some()));
    }
}
