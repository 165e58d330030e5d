//! What is kept from one leaf's load for the next, until any table changes.

use crate::pg::backend_local;
use crate::pg::shelf::Shelves;
use crate::store::catalog::{Catalog, stored::Finder};
use std::cell::Cell;
use std::rc::Rc;

pub struct Source {
    pub finder: Finder,
    pub shelves: Shelves,
}

backend_local! {
    static SOURCE: Option<Rc<Source>>;
}

thread_local! {
    static IS_CURRENT: Cell<bool> = const { Cell::new(false) };
}

impl Source {
    /// `None` if the extension is not in this database, and an error if it is not in order.
    pub fn get() -> Option<Rc<Self>> {
        if let Some(known) = SOURCE.with(|source| source.borrow().clone()) {
            return Some(known);
        }
        IS_CURRENT.set(true);
        let new = Rc::new(Self { finder: Finder::new(Catalog::find()?), shelves: Shelves::default() });
        SOURCE.with(|source| source.replace(IS_CURRENT.get().then(|| Rc::clone(&new))));
        Some(new)
    }

    pub fn forget() {
        IS_CURRENT.set(false);
        SOURCE.with(|source| source.take());
    }
}
