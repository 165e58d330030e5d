//! Finds out whether we or the server match one call's rows more quickly.
//!
//! No formula can tell. The server may turn a value away at its first byte, or stop at the first pattern of a long list.
//! So now and then both are timed on the same few rows, which is a *trial*. The winner gets the rows until the next one.
//! The results are the same either way.

/// A trial ends after so many rows, or once the server has taken so many nanoseconds.
const TRIAL_ROWS: u32 = 4;
const TRIAL_NANOSECONDS: usize = 20_000;
/// The rows between two trials. They double while the same side wins, so a trial that was disturbed costs little.
const FIRST_INTERVAL: u32 = 16;
const LAST_INTERVAL: u32 = 1 << 14;
/// Our time for a row counts up to this multiple of the server's. It may hold the compiling, or a wait for the processor.
const GREATEST_RATIO: usize = 3;

/// Who matches a row.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Turn {
    Ours,
    Stock,
    Trial,
}

#[derive(Default)]
struct PaceTrial {
    rows: u32,
    stock_time: usize,
    our_time: usize,
}

pub struct Pace {
    winner: Turn,
    rows_left: u32,
    interval: u32,
    trial: PaceTrial,
    /// The server's mean nanoseconds for a row in the last trial.
    pub stock_time: usize,
}

impl Default for Pace {
    /// The first row is the server's. It is often the only one, and its time holds what the server does only once.
    fn default() -> Self {
        Self { winner: Turn::Stock, rows_left: 1, interval: FIRST_INTERVAL, trial: PaceTrial::default(), stock_time: 0 }
    }
}

impl Pace {
    /// One that gives us every row, as if the server took for ever.
    pub fn always_ours() -> Self {
        Self { winner: Turn::Ours, rows_left: u32::MAX, stock_time: usize::MAX, ..Self::default() }
    }

    #[inline(always)]
    pub fn next_turn(&mut self) -> Turn {
        if self.rows_left == 0 {
            return Turn::Trial;
        }
        self.rows_left -= 1;
        self.winner
    }

    /// Takes the nanoseconds of one row of a trial.
    pub fn note(&mut self, stock_time: usize, our_time: usize) {
        self.trial.rows += 1;
        self.trial.stock_time += stock_time;
        self.trial.our_time += our_time.min(GREATEST_RATIO * stock_time);
        if self.trial.rows < TRIAL_ROWS && self.trial.stock_time < TRIAL_NANOSECONDS {
            return;
        }
        let trial = std::mem::take(&mut self.trial);
        let winner = if trial.our_time <= trial.stock_time { Turn::Ours } else { Turn::Stock };
        self.interval = if winner == self.winner { LAST_INTERVAL.min(2 * self.interval) } else { FIRST_INTERVAL };
        (self.winner, self.rows_left) = (winner, self.interval);
        self.stock_time = trial.stock_time / trial.rows as usize;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of a million rows over the least possible, given the server's time and ours for each row.
    fn loss(times: impl Fn(usize) -> (usize, usize)) -> f64 {
        let (mut pace, mut spent, mut least) = (Pace::default(), 0, 0);
        for (stock, ours) in (0..1_000_000).map(times) {
            least += stock.min(ours);
            spent += match pace.next_turn() {
                Turn::Ours => ours,
                Turn::Stock => stock,
                Turn::Trial => {
                    pace.note(stock, ours);
                    stock + ours
                }
            };
        }
        spent as f64 / least as f64
    }

    #[test]
    fn the_quicker_side_gets_nearly_all_rows() {
        assert!(loss(|_| (1000, 25)) < 1.02);
        assert!(loss(|_| (25, 1000)) < 1.02);
    }

    #[test]
    fn it_follows_a_change_in_the_rows() {
        assert!(loss(|row| if row < 500_000 { (200, 40) } else { (40, 200) }) < 1.1);
    }

    #[test]
    fn one_slow_row_of_ours_loses_no_trial() {
        let mut pace = Pace::default();
        assert_eq!(pace.next_turn(), Turn::Stock);
        for ours in [20, 5_000_000, 20, 20] {
            assert_eq!(pace.next_turn(), Turn::Trial);
            pace.note(1000, ours);
        }
        assert_eq!((pace.next_turn(), pace.stock_time), (Turn::Ours, 1000));
    }
}
