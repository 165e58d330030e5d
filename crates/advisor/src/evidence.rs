//! What has been counted for one row of advice, whether that is enough, and how it is put. Times are in microseconds.

use super::suggestion::count;
use store::records::sightings::Sighting;

/// A search that takes less gains nothing that anyone would notice, for planning it takes about as long.
pub const LEAST_TIME: f64 = 300.0;
/// A search that was planned less often may have been typed.
const LEAST_PLANNINGS: u64 = 2;
/// An index must save this share of the time of its scans. Each of those in an OR is credited with only its own part.
const LEAST_SHARE_SAVED: f64 = 0.05;

/// The sums over some sightings.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    plannings: u64,
    pub query_time: f64,
    pub scan_time: f64,
    pub saving: f64,
    /// The id of the dearest sighting's query, and the time of that sighting.
    query: Option<(i64, f64)>,
}

impl Evidence {
    pub fn of<'a>(sightings: impl IntoIterator<Item = &'a Sighting>) -> Self {
        let mut all = Self::default();
        for sighting in sightings {
            all.plannings += sighting.plannings;
            all.query_time += sighting.query.total;
            all.scan_time += sighting.scan.total;
            all.saving += sighting.saving;
            if all.query.is_none_or(|(_, time)| time < sighting.query.total) {
                all.query = sighting.query_id.map(|id| (id, sighting.query.total)).or(all.query);
            }
        }
        all
    }

    pub fn is_repeated(&self) -> bool {
        self.plannings >= LEAST_PLANNINGS
    }

    pub fn would_index_help(&self) -> bool {
        self.saving >= LEAST_SHARE_SAVED * self.scan_time
    }

    fn each(&self, total: f64) -> String {
        let milliseconds = total / self.plannings.max(1) as f64 / 1000.0;
        format!("about {} ms", round(milliseconds))
    }

    fn seen(&self) -> String {
        let query = self.query.map(|(id, _)| format!(", above all in query {id}")).unwrap_or_default();
        format!("It was planned {}{query}", count(self.plannings, "time", "times"))
    }

    /// The sentence for something that may save any part of the queries' time.
    pub fn at_stake(&self) -> String {
        format!("{}, with {} at stake each time.", self.seen(), self.each(self.query_time))
    }

    /// The sentences for an index of so many bytes.
    pub fn for_index(&self, bytes: f64) -> String {
        let size = if bytes < f64::from(1 << 20) {
            format!("{} kB", round(bytes / 1024.0))
        } else {
            format!("{} MB", round(bytes / f64::from(1 << 20)))
        };
        format!("{}. The index would save {} each time, and take about {size}.", self.seen(), self.each(self.saving))
    }
}

/// To two significant digits, and to a hundredth at most.
fn round(number: f64) -> f64 {
    let step = 10f64.powf((number.log10().floor() - 1.0).max(-2.0));
    ((number / step).round() * step * 100.0).round() / 100.0
}
