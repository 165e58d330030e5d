//! Keeps one leaf's [`Finder`] for the next, until any table changes.

use crate::catalog::{Catalog, stored::Finder};
use pg::backend_local;
use std::cell::Cell;
use std::rc::Rc;

backend_local! {
    static FINDER: Option<Rc<Finder>>;
}

thread_local! {
    static IS_CURRENT: Cell<bool> = const { Cell::new(false) };
}

/// `None` if the extension is not in this database, and an error if it is not in order.
pub fn get() -> Option<Rc<Finder>> {
    if let Some(known) = FINDER.with(|finder| finder.borrow().clone()) {
        return Some(known);
    }
    IS_CURRENT.set(true);
    let new = Rc::new(Finder::new(Catalog::find()?));
    FINDER.with(|finder| finder.replace(IS_CURRENT.get().then(|| Rc::clone(&new))));
    Some(new)
}

pub fn forget() {
    IS_CURRENT.set(false);
    FINDER.with(|finder| finder.take());
}
