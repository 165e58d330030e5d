//! Counts the resources that belong to the current subtransaction, such as open tables.
//!
//! The server releases them when that ends, so none may be carried out of it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static COUNT: AtomicUsize = AtomicUsize::new(0);

/// A field of each such resource.
pub struct Held(());

impl Held {
    pub fn new() -> Self {
        COUNT.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        COUNT.fetch_sub(1, Relaxed);
    }
}

/// Runs `work`, and panics if it has left a resource open.
pub fn leaving_none<T>(work: impl FnOnce() -> T) -> T {
    let before = COUNT.load(Relaxed);
    let result = work();
    assert!(COUNT.load(Relaxed) <= before, "a table or a catalog row is still held as its transaction ends");
    result
}
