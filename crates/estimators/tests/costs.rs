//! The prices and budgets, against simulations and against what must hold of them.

use estimators::condition::Condition::{And, Match, Not, Or, Other};
use estimators::cost::Time;
use estimators::cost::filter::{FilterTimes, is_worth_planning, time_of_planning};
use estimators::cost::heap::Heap;
use estimators::cost::matching::{Algorithm, CaseLibrary, ColumnValues, PricedMatch, price_of_condition};
use estimators::cost::planning::{PlanningBudget, effort_for_joins, effort_for_table, is_worth_sampling};
use estimators::cost::switch::WalkBudget;
use estimators::cost::trigram::{CountedLookup, TrigramClause, TrigramSearch, share_given};
use std::collections::HashSet;

const TITLES: ColumnValues =
    ColumnValues { width: 60.0, stored_width: Some(61.0), null_share: 0.0, library: CaseLibrary::Other };
const CACHED: Heap = Heap {
    pages: 200.0,
    tuples: 10_000.0,
    shared_buffers: 1000.0,
    effective_cache_size: 4000.0,
    random_page_cost: 4.0,
    seq_page_cost: 1.0,
    cpu_operator_cost: 0.0025,
};

fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected, "{found} is not near {expected}");
}

/// Well mixed numbers under `bound`, the same in every run.
fn draws(bound: u64) -> impl Iterator<Item = u64> {
    (0u64..).map(move |number| xxhash_rust::xxh3::xxh3_64(&number.to_le_bytes()) % bound)
}

#[test]
fn folding_is_most_of_the_servers_price_and_none_of_fast_matchings() {
    let price = |algorithm, is_folded, is_ilike| TITLES.price(algorithm, is_folded, is_ilike);
    assert_eq!([price(Algorithm::Comparison, false, false), price(Algorithm::Fast, true, true)], [0.0; 2]);
    assert!(price(Algorithm::Search, true, false) > 5.0 * price(Algorithm::Search, false, false));
    assert!(price(Algorithm::Search, false, true) > price(Algorithm::Search, true, false));
}

#[test]
fn nulls_are_free_and_compressed_values_are_dear() {
    let wide = ColumnValues { width: 6000.0, stored_width: None, ..TITLES };
    let price = |values: ColumnValues| values.price(Algorithm::Fast, false, false);
    assert_near(price(ColumnValues { null_share: 0.5, ..wide }), price(wide) / 2.0, 0.02);
    assert!(price(ColumnValues { stored_width: Some(18.0), ..wide }) > 4.0 * price(wide));
}

#[test]
fn a_pattern_is_paid_for_only_by_the_rows_that_reach_it() {
    let matches = [(10.0, Some(0.25)), (100.0, Some(0.5)), (1000.0, None)];
    let matches = matches.map(|(price, selectivity)| PricedMatch { price, selectivity });
    let price = |condition| price_of_condition(&condition, &matches);
    assert_eq!(price(And(vec![Match(0), Match(1)])), 35.0);
    assert_eq!(price(Or(vec![Match(0), Match(1)])), 85.0);
    assert_eq!(price(And(vec![Not(Box::new(Match(0))), Match(1)])), 85.0);
    // Where the share that passes is not known, all rows may go on.
    assert_eq!(price(And(vec![Match(2), Other(vec![0]), Match(1)])), 1110.0);
}

#[test]
fn the_pages_of_random_rows_are_those_of_a_simulation() {
    for rows in [20, 200, 1000] {
        let pages: HashSet<_> = draws(200).take(rows).collect();
        assert_near(CACHED.pages_of(rows as f64), pages.len() as f64, 0.1);
    }
}

#[test]
fn the_pages_of_an_index_scan_are_those_of_a_simulation() {
    for keys in [5, 100, 10_000] {
        let mut rows: Vec<_> = draws(keys).zip(0..10_000).map(|(key, row)| (key, row / 50)).collect();
        rows.sort_unstable();
        rows.dedup_by_key(|(_, page)| *page);
        assert_near(CACHED.pages_of_index_scan(10_000.0, keys as f64, 0.0), rows.len() as f64, 0.05);
    }
    assert_near(CACHED.pages_of_index_scan(10_000.0, 10_000.0, -1.0), CACHED.pages, 0.001);
}

#[test]
fn the_disks_costs_count_only_for_a_table_that_memory_cannot_hold() {
    assert_eq!(CACHED.random_visit(), CACHED.sequential_visit());
    let large = Heap { pages: 1e8, ..CACHED };
    assert_near(large.random_visit() - large.sequential_visit(), 3.0, 0.001);
    assert!(large.bitmap_visits(1e10) / large.pages < large.bitmap_visits(1.0) / 2.0);
}

fn prices_of_search(shares: &[f64]) -> [f64; 3] {
    let lookups = if shares.is_empty() { Vec::new() } else { vec![CountedLookup::new(shares.to_vec(), 0.0001)] };
    let clauses = [TrigramClause { column: 0, lookups, width: 60.0 }];
    let search = TrigramSearch { clauses: &clauses, others: 1.0, rows: 1e6, pages: 1e4 };
    [search.gin_price(), search.gist_price(96.0), search.gist_price(2048.0)]
}

#[test]
fn a_search_is_dearer_for_common_trigrams_and_dearest_for_none() {
    let [rare, common, none] = [&[0.001, 0.3, 0.3][..], &[0.3, 0.3, 0.3], &[]].map(prices_of_search);
    assert!(10.0 * rare[0] < common[0] && 10.0 * common[0] < none[0]);
    assert!(rare[1] < common[1] && common[1] <= none[1]);
    // A longer signature rules out more pages.
    assert!(10.0 * rare[2] < rare[1]);
}

#[test]
fn an_index_gives_the_rows_with_the_words_and_those_with_their_trigrams_by_chance() {
    assert_near(share_given(&[CountedLookup::new(vec![0.1, 0.2], 0.005)]), 0.025, 1e-9);
    assert_eq!(share_given(&[CountedLookup::new(vec![0.1], 0.1)]), 0.1);
    assert_eq!(share_given(&[]), 1.0);
}

#[test]
fn sampling_takes_a_smaller_share_of_a_longer_query() {
    for effort in [|time| effort_for_table(time, 1.0, false), |time| effort_for_joins(time, 3)] {
        let shares = [1e6, 1e8, 1e10, 1e13].map(|time| f64::from(effort(time)) / time);
        assert!(shares[0] < 0.25 && shares.is_sorted_by(|a, b| a > b));
    }
    assert_eq!(4 * effort_for_table(1e9, 0.25, false), effort_for_table(1e9, 1.0, false));
    assert!(effort_for_joins(1e6, 17) > 10 * effort_for_joins(1e6, 3));
    assert!(!is_worth_sampling(1e4) && is_worth_sampling(1e6));
}

#[test]
fn a_budget_runs_out_and_each_pattern_adds_to_it() {
    let budget = PlanningBudget::default();
    let estimates = || std::iter::from_fn(|| budget.spend(10_000, |effort| effort.spend(u32::MAX))).count();
    let at_first = estimates();
    assert!((200..300).contains(&at_first) && estimates() == 0);
    budget.grant_for_patterns(1000);
    assert!(estimates() >= 1000);
}

/// The time of a switch whose walk needs `needed`, and finds its rows evenly or else all at its end.
fn time_of_switch(budget: WalkBudget, needed: f64, is_even: bool, bounded: f64) -> f64 {
    let moments = (1..=1000).map(|step| needed * f64::from(step) / 1000.0);
    let mut stops = moments.filter(|&spent| spent > budget.after(if is_even { spent / needed } else { 0.0 }));
    stops.next().map_or(needed, |spent| spent + bounded)
}

#[test]
fn a_switch_takes_under_twice_stocks_time_however_long_the_walk() {
    let walk = Time { startup: 0.0, run: 50.0 };
    for step in 1..400 {
        let (needed, is_even) = (f64::from(step / 2 + 1) / 8.0, step % 2 == 0);
        for true_bounded in [0.5, 1.0, 1.45] {
            let time = |stock_walks| {
                time_of_switch(WalkBudget::new(walk, Some(0.001), 1.0, stock_walks), needed, is_even, true_bounded)
            };
            assert!(time(true) < 2.0 * needed, "{needed} beside {true_bounded}");
            assert!(time(false) < 2.0 * true_bounded, "{needed} beside {true_bounded}");
        }
    }
}

#[test]
fn a_walk_that_is_less_likely_to_end_in_time_gets_less() {
    let least = |startup, wanted| WalkBudget::new(Time { startup, run: 100.0 }, wanted, 1.0, true).least;
    assert_eq!(least(0.0, Some(0.01)), least(0.0, None));
    assert_eq!(least(0.0, Some(0.08)), least(0.0, None) / 8.0);
    assert_eq!([least(2.0, Some(0.01)), least(0.0, Some(f64::INFINITY))], [0.0; 2]);
}

#[test]
fn a_filter_keeps_a_query_under_twice_its_time_however_many_rows_match() {
    let mut offered = 0;
    for (branches, joins) in (1..60).flat_map(|a| (1..120).map(move |b| (f64::from(a), f64::from(b)))) {
        let Some(limits) = FilterTimes { unfiltered: 100.0, branches, joins, tids: 50.0 }.limits(1e9) else { continue };
        let slowest_with_filter = limits.branch_time + limits.most_tids as f64 * joins / 50.0;
        assert!(slowest_with_filter <= 150.0 && limits.branch_time + 100.0 <= 150.0);
        assert!(branches + joins < 100.0 && branches < limits.branch_time && limits.most_tids > 50);
        offered += 1;
    }
    assert!(offered > 1000);
}

#[test]
fn a_filter_is_bounded_by_its_memory_and_by_the_time_of_planning_it() {
    let times = FilterTimes { unfiltered: 1e9, branches: 1.0, joins: 1.0, tids: 1000.0 };
    assert_eq!(times.limits(4e6).map(|limits| limits.most_tids), Some(100_000));
    assert!(times.limits(4e4).is_none());
    assert_eq!([3, 300].map(|leaves| is_worth_planning(1e7, time_of_planning(2, leaves))), [true, false]);
}
