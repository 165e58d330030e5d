//! What an index that does not exist would save, and what it would take. Times are in the unit of the table's costs.

use super::heap::Heap;

/// Fetching a short row and matching it, in operators.
const TESTED_ROW: f64 = 8.0;
/// Finding one row in an index.
const INDEXED_ROW: f64 = 12.0;
/// A trigram index took 1.7 to 3.1 times the bytes of its text, on six columns of names, titles and URLs.
const TRIGRAM_BYTES_PER_BYTE: f64 = 2.0;
/// Its trigrams themselves take about this much, however few rows have them.
const TRIGRAM_KEY_BYTES: f64 = 400_000.0;
/// An entry of a b-tree has this many bytes beside its key, and a new b-tree's pages are this full.
const ENTRY_BYTES: f64 = 16.0;
const FILL_FACTOR: f64 = 0.9;

/// Reading and testing all rows.
pub fn scan_time(heap: &Heap) -> f64 {
    heap.pages * heap.sequential_visit() + heap.tuples * TESTED_ROW * heap.cpu_operator_cost
}

fn of_rows(heap: &Heap, rows: f64) -> f64 {
    rows * (TESTED_ROW + INDEXED_ROW) * heap.cpu_operator_cost
}

/// Finding this share of the rows through an index.
pub fn search_time(heap: &Heap, share: f64) -> f64 {
    heap.bitmap_visits(share * heap.tuples) + of_rows(heap, share * heap.tuples)
}

/// Walking an index until so many rows are found, if this share of all rows passes.
pub fn walk_time(heap: &Heap, wanted: f64, share: f64) -> f64 {
    let rows = (wanted / share).min(heap.tuples);
    rows * heap.random_visit() + of_rows(heap, rows)
}

/// Unless an index halves the time, the planner may well not use it.
pub fn saving(time_now: f64, time_with_index: f64) -> f64 {
    if 2.0 * time_with_index <= time_now { time_now - time_with_index } else { 0.0 }
}

pub fn trigram_index_bytes(rows: f64, width: f64) -> f64 {
    TRIGRAM_KEY_BYTES + rows * width * TRIGRAM_BYTES_PER_BYTE
}

pub fn btree_bytes(rows: f64, width: f64) -> f64 {
    rows * (width + ENTRY_BYTES) / FILL_FACTOR
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAP: Heap = Heap {
        pages: 2000.0,
        tuples: 120_000.0,
        shared_buffers: 16_384.0,
        effective_cache_size: 524_288.0,
        random_page_cost: 4.0,
        seq_page_cost: 1.0,
        cpu_operator_cost: 0.0025,
    };

    #[test]
    fn an_index_saves_nearly_all_for_a_rare_word_and_nothing_for_a_common_one() {
        assert!(search_time(&HEAP, 0.0001) < 0.01 * scan_time(&HEAP));
        assert!(search_time(&HEAP, 0.5) > scan_time(&HEAP));
    }

    #[test]
    fn for_a_walk_it_is_the_other_way_round() {
        assert!(walk_time(&HEAP, 20.0, 0.5) < 0.01 * scan_time(&HEAP));
        assert!(walk_time(&HEAP, 20.0, 0.0001) > scan_time(&HEAP));
    }
}
