//! Estimates of joins against brute force.

mod common;

use common::asked::{Asked, Asker, Comparison, hash_of};
use common::table::Table;
use common::*;
use estimators::change::{RowSample, fingerprint_of};
use estimators::join::{Basis, CommonKeys, EquivalenceClass, Graph, JoinSide, Joins, Member};
use estimators::profile::Profile;
use estimators::*;
use fastrand::Rng;
use std::collections::HashMap;
use std::sync::LazyLock;

const AMPLE: u32 = 1 << 30;
/// What the planner allows a query of some milliseconds.
const USUAL: u32 = 400_000;
/// Budgets that hold all of a table's rows, and about a tenth of the loans.
const WHOLE: usize = 8 << 20;
const SMALL: usize = 120 << 10;

/// The tables. A book has its number, its shelf and a kind; a loan has a book, a reader and a kind.
const BOOKS: usize = 0;
const LOANS: usize = 1;
const BOOK_COUNT: u32 = 6000;

/// A table's place, its condition, and the column that it has in each of its classes.
type Part = (usize, Option<Asked>, Vec<(usize, usize)>);

struct Library {
    tables: [Table; 2],
    summaries: [Vec<u8>; 2],
}

/// A book's first word decides its shelf, how often it is lent, and what its loans' notes start with.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let (titles, mut random) = (phrases(BOOK_COUNT as usize, 1), Rng::with_seed(4));
    let word = |book: u32| titles[book as usize].split(' ').next().unwrap();
    let hash = |book: u32| fingerprint_of(Some(word(book).as_bytes())) as u32;
    let books = (0..BOOK_COUNT).map(|book| [Some(book), Some(hash(book) % 300), Some(book % 4)]).collect();
    let times_lent = |book: u32| [0, 0, 0, 1, 1, 2, 6, 50][hash(book) as usize / 300 % 8];
    let mut lent: Vec<_> = (0..BOOK_COUNT).flat_map(|book| std::iter::repeat_n(book, times_lent(book))).collect();
    random.shuffle(&mut lent);
    let notes = lent.iter().map(|&book| format!("{} {}", word(book), word(random.u32(..BOOK_COUNT)))).collect();
    let loan =
        |&book: &u32| [Some(book).filter(|_| random.u8(..20) > 0), Some(random.u32(..2000)), Some(hash(book) % 3)];
    let loans = Table { texts: vec![notes], numbers: lent.iter().map(loan).collect(), keys: 2 };
    let tables = [Table { texts: vec![titles.clone()], numbers: books, keys: 2 }, loans];
    Library { summaries: tables.each_ref().map(|table| summarise(&table.texts[0], AUTO)), tables }
});

fn passing(&(table, ref asked, _): &Part) -> impl Iterator<Item = &'static [Option<u32>; 3]> {
    let table = &LIBRARY.tables[table];
    let rows = (0..table.numbers.len()).filter(move |&row| asked.as_ref().is_none_or(|own| table.row_passes(own, row)));
    rows.map(|row| &table.numbers[row])
}

fn rows_by_key(part: &Part, column: usize) -> HashMap<u32, f64> {
    let mut counts = HashMap::new();
    passing(part).filter_map(|row| row[column]).for_each(|key| *counts.entry(key).or_default() += 1.0);
    counts
}

/// The rows of the join. It is built up as the number of rows with each combination of the classes' values.
fn true_rows(parts: &[Part]) -> f64 {
    let mut joined = HashMap::from([([None; 2], 1.0)]);
    for (place, part) in parts.iter().enumerate() {
        let (first_class, first_column) = part.2[0];
        let mut by_key = HashMap::<_, Vec<_>>::new();
        let rows = passing(part).filter(|row| part.2.iter().all(|key| row[key.1].is_some()));
        rows.for_each(|row| by_key.entry(row[first_column].filter(|_| place > 0)).or_default().push(row));
        let mut next = HashMap::new();
        for (values, count) in joined {
            for row in by_key.get(&values[first_class]).into_iter().flatten() {
                let mut values = values;
                part.2.iter().for_each(|&(class, column)| values[class] = row[column]);
                *next.entry(values).or_default() += count;
            }
        }
        joined = next;
    }
    joined.values().sum()
}

/// As PostgreSQL sees it: each key of the table with more of them is as likely as any other.
fn graph(parts: &[Part]) -> Graph {
    let class = |class: usize| {
        let column = |part: &Part| part.2.iter().find(|key| key.0 == class).map(|key| key.1);
        let members: Vec<_> =
            parts.iter().enumerate().filter_map(|(at, part)| Some((at, part.0, column(part)?))).collect();
        let keys: Vec<_> =
            members.iter().map(|own| rows_by_key(&(own.1, None, Vec::new()), own.2).len() as f64).collect();
        let pairs = (0..keys.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        let stock_shares = pairs.map(|(first, second)| keys[first].max(keys[second]).recip()).collect();
        EquivalenceClass { tables: members.iter().map(|own| 1 << own.0).sum(), stock_shares }
    };
    let rows = parts.iter().map(|part| passing(part).count().max(1) as f64).collect();
    Graph { rows, classes: (0..2).map(class).filter(|class| class.tables != 0).collect() }
}

/// Calls `check` with a way to estimate joins, in which each table has a profile of its budget, or else none.
fn with_joins(budgets: [Option<usize>; 2], effort: u32, check: impl FnOnce(&dyn Fn(&[Part]) -> Joins)) {
    let Library { tables, summaries } = &*LIBRARY;
    let summaries = summaries.each_ref().map(|bytes| [Summary::open(bytes).unwrap()]);
    let bytes =
        [BOOKS, LOANS].map(|at| budgets[at].map(|budget| tables[at].profile(&summaries[at], &tables[at], budget)));
    let profiles = bytes.each_ref().map(|bytes| bytes.as_ref().map(|bytes| Profile::open(bytes).unwrap()));
    let (shares, no_new_rows) =
        (tables.each_ref().map(|table| |asked: &Asked| table.share(asked)), RowSample::default());
    check(&|parts| {
        let graph = graph(parts);
        let side = |(part @ (table, asked, keys), &rows): (&Part, &f64)| match &profiles[*table] {
            Some(profile) => Asker { profile, summaries: &summaries[*table], stock_share: &shares[*table] }
                .side(asked.as_ref(), rows, keys, &no_new_rows)
                .unwrap(),
            None => analyzed(part),
        };
        let sides: Vec<_> = parts.iter().zip(&graph.rows).map(side).collect();
        Joins::new(graph, &sides, effort)
    });
}

/// A table of which only the keys with more rows than most are known.
fn analyzed<'a>(&(table, _, ref keys): &Part) -> JoinSide<'a> {
    let table_rows = LIBRARY.tables[table].numbers.len() as f64;
    let member = |&(class, column): &(usize, usize)| {
        let counts = rows_by_key(&(table, None, Vec::new()), column);
        let (common, others): (Vec<_>, Vec<_>) = counts.into_iter().partition(|own| own.1 > 10.0);
        let shares = common.into_iter().map(|(key, rows)| (hash_of(key), rows / table_rows)).collect();
        let share_of_another = others.iter().map(|own| own.1).sum::<f64>() / others.len() as f64 / table_rows;
        Member { class, columns: Vec::new(), common: CommonKeys { shares, share_of_another } }
    };
    JoinSide { table_rows, leaves: Vec::new(), members: keys.iter().map(member).collect() }
}

/// The start of a random book's title.
fn title(random: &mut Rng) -> Asked {
    let title = &LIBRARY.tables[BOOKS].texts[0][random.usize(..BOOK_COUNT as usize)];
    Asked::Like(0, title.chars().take(random.usize(3..7)).chain(['%']).collect(), Fold::None, true)
}

fn pair(pattern: Asked) -> Vec<Part> {
    vec![(BOOKS, Some(pattern), vec![(0, 0)]), (LOANS, None, vec![(0, 0)])]
}

/// A pair, a pair with a pattern on each side, a star, a chain, and a self-join.
fn shapes(random: &mut Rng) -> [Vec<Part>; 5] {
    let (pattern, kind) = (title(random), Some(Asked::Number(2, Comparison::Among(vec![random.u32(..3)]))));
    let books = |keys: &[_]| (BOOKS, Some(pattern.clone()), keys.to_vec());
    [
        pair(pattern.clone()),
        vec![books(&[(0, 0)]), (LOANS, Some(pattern.clone()), vec![(0, 0)])],
        vec![books(&[(0, 0), (1, 1)]), (LOANS, kind.clone(), vec![(0, 0)]), (BOOKS, None, vec![(1, 1)])],
        vec![books(&[(0, 1)]), (BOOKS, kind, vec![(0, 1), (1, 0)]), (LOANS, None, vec![(1, 0)])],
        vec![books(&[(0, 1)]), books(&[(0, 1)])],
    ]
}

fn all_of(parts: &[Part]) -> u64 {
    (1 << parts.len()) - 1
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(share * (values.len() - 1) as f64) as usize]
}

#[test]
fn whole_profiles_give_the_true_rows() {
    with_joins([Some(WHOLE); 2], AMPLE, |estimate| {
        let mut random = Rng::with_seed(1);
        for parts in (0..15).flat_map(|_| shapes(&mut random)) {
            let (found, truth) = (estimate(&parts).rows(all_of(&parts)).unwrap(), true_rows(&parts));
            let is_exact = q_error(found.rows, truth as u64) < 1.01 && found.basis == Basis::Exact;
            assert!(if truth == 0.0 { found.rows <= 10.0 } else { is_exact }, "{parts:?}: {found:?} for {truth}");
        }
    });
}

#[test]
fn samples_and_sketches_are_far_closer_than_stock_and_lose_no_large_join() {
    with_joins([Some(SMALL); 2], USUAL, |estimate| {
        let (mut random, mut ours, mut stock) = (Rng::with_seed(2), Vec::new(), Vec::new());
        for parts in (0..40).flat_map(|_| shapes(&mut random)) {
            let (mut joins, truth) = (estimate(&parts), true_rows(&parts));
            let by_stock = joins.graph.stock_rows(all_of(&parts));
            let rows = joins.rows(all_of(&parts)).map_or(by_stock, |found| found.rows);
            assert!(truth < 200.0 || rows > truth.min(by_stock) / 4.0, "{parts:?}: {rows} for {truth}");
            ours.push(q_error(rows, truth as u64));
            stock.push(q_error(by_stock, truth as u64));
        }
        let [ours, stock] = [ours, stock].map(|errors| [0.5, 0.9].map(|share| quantile(errors.clone(), share)));
        assert!(ours[0] < 1.5 && ours[1] < stock[1] / 4.0 && stock[0] > 3.0, "{ours:?} beside {stock:?}");
    });
}

#[test]
fn a_set_has_one_estimate_whatever_was_asked_before() {
    with_joins([Some(SMALL); 2], USUAL, |estimate| {
        let mut random = Rng::with_seed(3);
        for parts in (0..5).flat_map(|_| shapes(&mut random)) {
            let rows_of = |sets: &mut dyn Iterator<Item = u64>| {
                let mut joins = estimate(&parts);
                sets.map(|set| (set, joins.rows(set).map(|found| found.rows))).collect::<HashMap<_, _>>()
            };
            assert_eq!(rows_of(&mut (1..=all_of(&parts))), rows_of(&mut (1..=all_of(&parts)).rev()));
        }
    });
}

#[test]
fn common_keys_stand_in_for_a_profile() {
    with_joins([Some(WHOLE), None], AMPLE, |estimate| {
        let mut random = Rng::with_seed(4);
        let pairs = (0..60).map(|_| pair(title(&mut random))).map(|parts| (true_rows(&parts), estimate(&parts)));
        let large: Vec<_> = pairs.filter(|(truth, joins)| *truth > 2.0 * joins.graph.stock_rows(0b11)).collect();
        assert!(large.len() >= 3);
        for (truth, mut joins) in large {
            let found = joins.rows(0b11).unwrap();
            // The table without a profile has no sketch either.
            assert!(q_error(found.rows, truth as u64) < 1.2 && found.basis == Basis::Sample, "{found:?} for {truth}");
        }
    });
}

#[test]
fn the_rows_with_any_partner_are_counted() {
    with_joins([Some(WHOLE); 2], AMPLE, |estimate| {
        let mut random = Rng::with_seed(5);
        for parts in (0..30).map(|_| pair(title(&mut random))) {
            let (mut joins, [books, loans]) = (estimate(&parts), [0, 1].map(|at| rows_by_key(&parts[at], 0)));
            let (count, joined, all_loans) = (books.len() as f64, true_rows(&parts), joins.graph.rows[1]);
            let lent = books.keys().filter(|book| loans.contains_key(book)).count() as f64;
            let [matched, unmatched] = joins.matched(0, 1, 0.5).unwrap();
            let found = [
                (matched * count, lent),
                (unmatched * count, count - lent),
                (joins.matched(1, 0, 0.5).unwrap()[0] * all_loans, joined),
            ];
            assert!(found.iter().all(|&(rows, truth)| q_error(rows, truth as u64) < 1.01), "{parts:?}: {found:?}");
        }
    });
}

#[test]
fn tables_that_are_joined_in_two_ways_have_no_estimate() {
    with_joins([Some(WHOLE); 2], AMPLE, |estimate| {
        let keys = vec![(0, 0), (1, 1)];
        let parts = [(BOOKS, Some(title(&mut Rng::with_seed(6))), keys.clone()), (LOANS, None, keys)];
        assert!(estimate(&parts).rows(0b11).is_none());
    });
}
