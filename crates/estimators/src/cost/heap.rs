//! What visiting the pages of a table takes.
//!
//! PostgreSQL charges a page's first fetch as if from disk, and each later one nothing. Over a whole scan that may
//! come out right, but it says nothing of the first rows of a walk, each of which is on a page of its own. Here each
//! visit to a page has one price, which depends on how much of the table the server can keep in memory.

/// Coming to another page of a large table in shared buffers: in a walk, and in a bitmap scan.
const PAGE_VISIT: f64 = 45.0;
const BITMAP_PAGE_VISIT: f64 = 80.0;
/// Reading a page from the operating system's cache.
const PAGE_READ: f64 = 150.0;

/// A table, and the settings that it is priced by. The results are in the unit of those costs.
#[derive(Clone, Copy)]
pub struct Heap {
    /// Both are at least 1.
    pub pages: f64,
    pub tuples: f64,
    /// In pages.
    pub shared_buffers: f64,
    pub effective_cache_size: f64,
    pub random_page_cost: f64,
    pub seq_page_cost: f64,
    pub cpu_operator_cost: f64,
}

impl Heap {
    /// A visit that takes so many `operators` in shared buffers, and costs `from_disk` otherwise.
    fn visit(&self, operators: f64, from_disk: f64) -> f64 {
        let beyond = |room: f64| (1.0 - room / self.pages).max(0.0);
        (operators + PAGE_READ * beyond(self.shared_buffers)) * self.cpu_operator_cost
            + from_disk * beyond(self.effective_cache_size.max(self.shared_buffers))
    }

    pub fn sequential_visit(&self) -> f64 {
        self.visit(PAGE_VISIT, self.seq_page_cost)
    }

    pub fn random_visit(&self) -> f64 {
        self.visit(PAGE_VISIT, self.random_page_cost)
    }

    /// The pages that hold so many random rows.
    pub fn pages_of(&self, rows: f64) -> f64 {
        self.pages * (1.0 - (-rows / self.pages).exp())
    }

    /// All the visits of a bitmap scan for so many rows.
    pub fn bitmap_visits(&self, rows: f64) -> f64 {
        let pages = self.pages_of(rows);
        // As in the planner's own cost, a disk is the nearer to reading in order the more pages are read.
        let saving = (self.random_page_cost - self.seq_page_cost) * (pages / self.pages).sqrt();
        pages * self.visit(BITMAP_PAGE_VISIT, self.random_page_cost - saving)
    }

    /// The pages that an index scan visits for so many rows. The table has so many `distinct_keys`, and rows with equal
    /// keys come in the order of their pages. `correlation` is that of the index's order with the table's.
    pub fn pages_of_index_scan(&self, rows: f64, distinct_keys: f64, correlation: f64) -> f64 {
        let tied = (self.tuples / distinct_keys).clamp(1.0, rows.max(1.0));
        let (scattered, in_order) = (rows / tied * self.pages_of(tied), rows * self.pages / self.tuples);
        scattered + correlation.powi(2) * (in_order - scattered).min(0.0)
    }
}
