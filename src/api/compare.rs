//! `compare_like_stats`.

use super::{required, warn_if_detached};
use pg::encoding::{c_string, decode, encode};
use pg::invalidation::forget_cached_plans;
use pg::out_of_memory::require_room;
use pg::users_query::Select;
use pg::{citus, errors::*, spi, transaction};
use pgrx::prelude::*;
use std::ffi::CStr;
use std::ops::RangeInclusive;
use std::time::Instant;
use store::catalog::Catalog;
use xxhash_rust::xxh3::xxh3_128_with_seed;

const RUNS: RangeInclusive<i32> = 1..=1000;

/// What the runs of one side have given.
#[derive(Default)]
struct SideResult {
    times_ms: Vec<f64>,
    /// For each run: the sum of its rows' hashes, which is the same in any order.
    digests: Vec<u128>,
}

impl SideResult {
    fn add_run(&mut self, query: &Select) {
        let (start, mut digest, mut bytes) = (Instant::now(), 0u128, Vec::new());
        query.run(&mut |row: &[Option<&CStr>]| {
            bytes.clear();
            for cell in row {
                bytes.push(cell.is_some().into());
                bytes.extend(cell.unwrap_or_default().to_bytes_with_nul());
            }
            digest = digest.wrapping_add(xxh3_128_with_seed(&bytes, 0));
        });
        self.times_ms.push(start.elapsed().as_secs_f64() * 1000.0);
        self.digests.push(digest);
    }

    /// To the microsecond. Of two in the middle it is the lesser, for a run can only be held up.
    fn median_ms(&mut self) -> f64 {
        self.times_ms.sort_by(f64::total_cmp);
        (self.times_ms[(self.times_ms.len() - 1) / 2] * 1000.0).round() / 1000.0
    }
}

/// Runs `work` with the extension on or off, whatever the caller has, and keeps nothing that it has changed.
fn on_side<T>(is_enabled: bool, work: impl FnOnce() -> T) -> T {
    /// The query's functions must not run one side's cached plans on the other, nor afterwards.
    struct OwnPlans;
    impl Drop for OwnPlans {
        fn drop(&mut self) {
            forget_cached_plans();
        }
    }
    let _own_plans = OwnPlans;
    transaction::read_only(|| {
        citus::pass_on_local_settings();
        for (name, value) in [
            ("enabled", if is_enabled { "on" } else { "off" }),
            ("track_only", "off"),
            ("track", "off"),
            ("skip_queries", ""),
        ] {
            spi::run(&format!("SET LOCAL like_stats.{name} = '{value}'"), &[]);
        }
        forget_cached_plans();
        work()
    })
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn compare_like_stats<'a>(
    query: Option<&[u8]>,
    params: Option<Array<'a, &'a [u8]>>,
    runs: Option<i32>,
) -> TableIterator<
    'static,
    (
        name!(stock_ms, f64),
        name!(our_ms, f64),
        name!(same_rows, bool),
        name!(stock_plan, Vec<u8>),
        name!(our_plan, Vec<u8>),
    ),
> {
    require_room();
    let (text, runs) = (decode(required(query, "query")), required(runs, "runs"));
    if !RUNS.contains(&runs) {
        let hint = format!("Give a number from {} to {}.", RUNS.start(), RUNS.end());
        fail(
            ERRCODE_INVALID_PARAMETER_VALUE,
            &format!("invalid value for runs: {runs}"),
            "Each side is run so often.",
            &hint,
        );
    }
    warn_if_detached(&Catalog::get());
    let values: Vec<_> = params.iter().flat_map(Array::iter).map(|value| Some(c_string(&decode(value?)))).collect();
    let compare = |query: &Select| {
        let [stock_plan, our_plan] = [false, true].map(|is_enabled| encode(&on_side(is_enabled, || query.plan())));
        let (mut stock, mut ours) = (SideResult::default(), SideResult::default());
        for run in 0..runs {
            // They take turns to come first, and so to find the caches as the other has left them.
            for is_enabled in [run % 2 == 1, run % 2 == 0] {
                on_side(is_enabled, || if is_enabled { ours.add_run(query) } else { stock.add_run(query) });
            }
        }
        let same_rows = stock.digests.iter().chain(&ours.digests).all(|digest| *digest == stock.digests[0]);
        (stock.median_ms(), ours.median_ms(), same_rows, stock_plan, our_plan)
    };
    // Reading a value may run a domain's checks.
    TableIterator::once(transaction::read_only(|| Select::with(&text, &values, compare)))
}
