//! Lets one worker at a time be started on demand, and none for a database whose last round has just ended.
//!
//! A connection takes the turn, and hands it to the worker as a [`Ticket`]. The worker gives it back as it exits, in
//! whatever way. If the server never starts the worker, the ticket runs out. Nobody ever waits.

use super::board::{self, Board};
use super::clock;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::c_int;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

/// The turn is one of these, or the time at which it was taken.
const FREE: i64 = 0;
const IN_USE: i64 = -1;
/// How long a worker may take to start.
const TICKET_LIFE: Duration = Duration::from_secs(60);

pub struct Ticket(pub i64);

/// Whether `time` is less than `span` from now. A clock may have been set back.
fn is_within(time: i64, span: Duration) -> bool {
    u128::from(clock::now().abs_diff(time)) < span.as_micros()
}

/// Takes the turn, unless another has it or a round in this database has ended within the `pause`.
pub fn take(database: Oid, pause: Duration) -> Option<Ticket> {
    let Board { turn, rounds, .. } = board::find()?;
    let is_resting = || {
        let own = rounds.iter().find(|round| round.database.load(SeqCst) == database.to_u32());
        own.is_some_and(|round| is_within(round.ended.load(SeqCst), pause))
    };
    let (old, now) = (turn.load(SeqCst), clock::now());
    let is_taken = old == IN_USE || (old != FREE && is_within(old, TICKET_LIFE));
    (!is_taken && !is_resting() && turn.compare_exchange(old, now, SeqCst, SeqCst).is_ok()).then_some(Ticket(now))
}

impl Ticket {
    /// For a connection that could not start the worker.
    pub fn give_back(self) {
        _ = board::get().turn.compare_exchange(self.0, FREE, SeqCst, SeqCst);
    }

    /// For the worker, which then has the turn until it exits. Returns `false` if the ticket has run out.
    pub fn redeem(self, database: Oid) -> bool {
        unsafe extern "C-unwind" fn end_round(_code: c_int, database: Datum) {
            let (Board { turn, rounds, .. }, database) = (board::get(), database.value() as u32);
            let oldest = || rounds.iter().min_by_key(|round| round.ended.load(SeqCst));
            if let Some(round) = rounds.iter().find(|round| round.database.load(SeqCst) == database).or_else(oldest) {
                round.database.store(database, SeqCst);
                round.ended.store(clock::now(), SeqCst);
            }
            turn.store(FREE, SeqCst);
        }
        let is_valid = board::get().turn.compare_exchange(self.0, IN_USE, SeqCst, SeqCst).is_ok();
        if is_valid {
            // SAFETY: the board has been found by now, so the callback cannot fail.
            unsafe { pg_sys::before_shmem_exit(Some(end_round), database.into()) };
        }
        is_valid
    }
}
