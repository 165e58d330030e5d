//! Lets `like_estimate` see what the planner was told, and why.

use super::reason::Reason;
use crate::pg::backend_local;
use estimators::Estimate;
use pgrx::pg_sys::Oid;

/// For a table: the summary's estimate, or why the stock one was given.
pub type Note = (Oid, Result<Estimate, Reason>);

backend_local! {
    static NOTES: Option<Vec<Note>>;
}

/// Keeps the first note on each table, if a trace is being taken.
pub fn note(table: Oid, outcome: impl FnOnce() -> Result<Estimate, Reason>) {
    NOTES.with(|notes| {
        if let Some(notes) = notes.borrow_mut().as_mut().filter(|notes| notes.iter().all(|note| note.0 != table)) {
            notes.push((table, outcome()));
        }
    });
}

pub fn during<T>(plan: impl FnOnce() -> T) -> (T, Vec<Note>) {
    /// Puts the outer trace back, after an error too.
    struct Outer(Option<Vec<Note>>);
    impl Drop for Outer {
        fn drop(&mut self) {
            NOTES.with(|notes| notes.replace(self.0.take()));
        }
    }
    let _outer = Outer(NOTES.with(|notes| notes.replace(Some(Vec::new()))));
    (plan(), NOTES.with(|notes| notes.take()).unwrap_or_default())
}
