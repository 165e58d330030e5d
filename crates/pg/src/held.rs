//! Keeps track of what belongs to the current subtransaction, such as an open table or a changed setting.
//!
//! The server releases those when the subtransaction ends, so none may be carried out of it. And what a
//! panic has abandoned is released only by an abort, so that panic must not be swallowed.

#[derive(Default)]
struct Holdings {
    /// For each level of [`in_own_transaction`], from the outermost, how many are held.
    counts: Vec<usize>,
    /// How many a panic has abandoned, and no abort has yet released.
    abandoned: usize,
}

super::backend_local! {
    static HOLDINGS: Holdings;
}

fn holdings<T>(work: impl FnOnce(&mut Holdings) -> T) -> T {
    HOLDINGS.with(|holdings| work(&mut holdings.borrow_mut()))
}

/// It lives for as long as one such thing is held.
pub struct Held {
    level: Option<usize>,
}

impl Held {
    pub fn new() -> Self {
        holdings(|all| {
            all.counts.last_mut().into_iter().for_each(|count| *count += 1);
            Self { level: all.counts.len().checked_sub(1) }
        })
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        holdings(|all| {
            self.level.into_iter().for_each(|level| all.counts[level] -= 1);
            all.abandoned += usize::from(std::thread::panicking());
        });
    }
}

/// It rises when a panic passes over a [`Held`].
pub fn abandoned() -> usize {
    holdings(|all| all.abandoned)
}

/// Runs `work`, which must not unwind, and after which the caller ends a (sub)transaction. Returns its
/// result, and whether anything that it took is still held.
pub fn in_own_transaction<T>(work: impl FnOnce() -> T) -> (T, bool) {
    let abandoned_before = abandoned();
    holdings(|all| all.counts.push(0));
    let result = work();
    holdings(|all| all.abandoned = abandoned_before);
    (result, holdings(|all| all.counts.pop()) != Some(0))
}
