//! Merges sorted runs through a tree of losers with offset-value codes.
//!
//! A key's code says where it first differs from the key that beat it, and by which byte. Most
//! matches are then settled by comparing two integers, and the winner's code gives the prefix that
//! it shares with the winner before it.

use super::runs::Cursor;
use super::sort::Sink;
use crate::error::Built;
use crate::format::u64_at;

/// The code of a key equal to the one that beat it.
const EQUAL: u32 = 0;
const EXHAUSTED: u32 = u32::MAX;

#[inline(always)]
fn code(cursor: &Cursor, shared: usize) -> u32 {
    if shared >= cursor.len { EQUAL } else { (256 - shared as u32) << 8 | u32::from(cursor.key[shared]) }
}

#[inline(always)]
fn shared_of(code: u32) -> usize {
    256 - (code >> 8) as usize
}

/// A code in the high half and the number of its cursor in the low half.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Player(u64);

impl Player {
    #[inline(always)]
    fn new(code: u32, cursor: usize) -> Self {
        Self(u64::from(code) << 32 | cursor as u64)
    }

    fn code(self) -> u32 {
        (self.0 >> 32) as u32
    }

    fn cursor(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Returns the winner and the loser, whose code is then relative to the winner.
#[inline(always)]
fn play(cursors: &[Cursor], a: Player, b: Player) -> (Player, Player) {
    let tied = a.code();
    if tied != b.code() || tied == EQUAL || tied == EXHAUSTED {
        return std::hint::select_unpredictable(a < b, (a, b), (b, a));
    }
    // No key is a prefix of another, so they differ within the shorter one or are equal.
    let (first, second) = (&cursors[a.cursor()], &cursors[b.cursor()]);
    let mut shared = shared_of(tied) + 1;
    while shared < first.len {
        let difference = u64_at(&first.key, shared) ^ u64_at(&second.key, shared);
        shared += difference.trailing_zeros() as usize / 8;
        if difference != 0 {
            break;
        }
    }
    let (winner, loser) = std::hint::select_unpredictable(first.key[shared] <= second.key[shared], (a, b), (b, a));
    (winner, Player::new(code(&cursors[loser.cursor()], shared), loser.cursor()))
}

/// Feeds `sink` the keys of all `cursors`, which must be at least one, in order.
pub fn merge(mut cursors: Vec<Cursor>, sink: &mut impl Sink) -> Built<()> {
    let count = cursors.len();
    let mut winners = vec![Player(0); 2 * count];
    for (number, cursor) in cursors.iter_mut().enumerate() {
        let shared = cursor.advance(|_, _| ())?;
        winners[count + number] = Player::new(shared.map_or(EXHAUSTED, |shared| code(cursor, shared)), number);
    }
    let mut losers = vec![Player(0); count];
    for node in (1..count).rev() {
        (winners[node], losers[node]) = play(&cursors, winners[2 * node], winners[2 * node + 1]);
    }
    let mut winner = winners[1];
    while winner.code() != EXHAUSTED {
        let number = winner.cursor();
        let cursor = &mut cursors[number];
        if winner.code() != EQUAL {
            sink.start(&cursor.key, cursor.len, shared_of(winner.code()))?;
        }
        sink.add(cursor.weight);
        let shared = cursor.advance(|len, rows| sink.correct(len, rows))?;
        winner = Player::new(shared.map_or(EXHAUSTED, |shared| code(cursor, shared)), number);
        let mut node = (count + number) / 2;
        while node > 0 {
            (winner, losers[node]) = play(&cursors, winner, losers[node]);
            node /= 2;
        }
    }
    Ok(())
}
