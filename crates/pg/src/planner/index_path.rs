//! A search of one index, as a scan of its own or as a part of a bitmap.

use super::{Id, Path, PlannerInfo, RelOptInfo, RestrictInfo, pointers};
use crate::node::{Form, Node};
use crate::statistics::ColumnStatistics;
use pgrx::pg_sys::{self, NodeTag, Oid};

/// The numbers of `consistent` among GiST's support functions, and of `extractQuery` among GIN's.
const GIST_CONSISTENT: i16 = 1;
const GIN_EXTRACT_QUERY: i16 = 3;
/// `siglen` of `gist_trgm_ops`, where it is not given.
const DEFAULT_SIGNATURE_BYTES: i32 = 12;

#[derive(Clone, Copy)]
pub struct IndexPath<'p> {
    level: PlannerInfo<'p>,
    path: *mut pg_sys::IndexPath,
}

/// An index and the restrictions that it is searched for, which is all that the cost of a search depends on.
#[derive(PartialEq)]
pub struct IndexUse(Id, Vec<Id>);

/// A restriction that an index is searched for.
pub struct IndexClause<'p> {
    pub restriction: RestrictInfo<'p>,
    /// The place of the index's key that it is on.
    pub key: usize,
    /// What the index is given: the restriction itself, or what has been derived from it.
    pub given: Vec<RestrictInfo<'p>>,
}

impl IndexClause<'_> {
    /// Whether the index is given something else than the restriction.
    pub fn is_derived(&self) -> bool {
        self.given.iter().any(|given| given.id() != self.restriction.id())
    }
}

#[derive(Clone, Copy)]
pub enum TrigramIndex {
    Gin,
    Gist { signature_bits: f64 },
}

impl<'p> Path<'p> {
    /// For an index scan or an index-only scan.
    pub fn index_path(self) -> Option<IndexPath<'p>> {
        // SAFETY: the tag says which structure it is.
        (self.info().type_ == NodeTag::T_IndexPath).then(|| unsafe { IndexPath::new(self.level, self.path.cast()) })
    }

    /// The search of an index scan, or all those of a bitmap scan.
    pub fn index_paths(self) -> Vec<IndexPath<'p>> {
        let (mut found, mut pending) = (Vec::new(), vec![self.path]);
        // SAFETY: the tag says which structure it is, and those lists hold paths.
        unsafe {
            while let Some(path) = pending.pop() {
                match (*path).type_ {
                    NodeTag::T_IndexPath => found.push(IndexPath::new(self.level, path.cast())),
                    NodeTag::T_BitmapHeapPath => pending.push((*path.cast::<pg_sys::BitmapHeapPath>()).bitmapqual),
                    NodeTag::T_BitmapAndPath => {
                        pending.extend(pointers((*path.cast::<pg_sys::BitmapAndPath>()).bitmapquals))
                    }
                    NodeTag::T_BitmapOrPath => {
                        pending.extend(pointers((*path.cast::<pg_sys::BitmapOrPath>()).bitmapquals))
                    }
                    _ => {}
                }
            }
        }
        found
    }
}

impl<'p> IndexPath<'p> {
    /// # Safety
    /// `path` is an index path of `level`. Its costs need not have been filled in.
    pub(super) unsafe fn new(level: PlannerInfo<'p>, path: *mut pg_sys::IndexPath) -> Self {
        Self { level, path }
    }

    fn info(&self) -> &pg_sys::IndexPath {
        // SAFETY: see `new`.
        unsafe { &*self.path }
    }

    fn index(&self) -> &pg_sys::IndexOptInfo {
        // SAFETY: an index path has an index.
        unsafe { &*self.info().indexinfo }
    }

    pub fn index_use(self) -> IndexUse {
        IndexUse(Id::of(self.info().indexinfo), self.clauses().map(|clause| clause.restriction.id()).collect())
    }

    pub fn rel(self) -> RelOptInfo<'p> {
        // SAFETY: it is the index's table.
        unsafe { RelOptInfo::new(self.level, self.index().rel) }.expect("an index has a table")
    }

    /// `None` for one that another extension has made up.
    pub fn index_oid(self) -> Option<Oid> {
        (!self.index().hypothetical).then_some(self.index().indexoid)
    }

    pub fn is_btree(self) -> bool {
        self.index().relam == pg_sys::BTREE_AM_OID
    }

    /// Whether it takes values from the rows of other relations.
    pub fn is_parameterized(self) -> bool {
        !self.info().path.param_info.is_null()
    }

    pub fn index_pages(self) -> f64 {
        self.index().pages.into()
    }

    /// Fewer than the table's, if it is partial.
    pub fn index_rows(self) -> f64 {
        self.index().tuples.max(0.0)
    }

    /// That of searching the index, without fetching the rows.
    pub fn cost(self) -> f64 {
        self.info().indextotalcost
    }

    /// The share of the table's rows that it gives.
    pub fn selectivity(self) -> f64 {
        self.info().indexselectivity
    }

    pub fn clauses(self) -> impl Iterator<Item = IndexClause<'p>> {
        // SAFETY: the list holds such clauses, each with a restriction and a list of them.
        unsafe {
            pointers::<pg_sys::IndexClause>(self.info().indexclauses).map(move |clause| IndexClause {
                restriction: RestrictInfo::new(self.level, (*clause).rinfo),
                key: (*clause).indexcol as usize,
                given: RestrictInfo::all_in(self.level, (*clause).indexquals).collect(),
            })
        }
    }

    /// The value of each key, as an expression on the table.
    pub fn keys(self) -> impl Iterator<Item = Node<'p>> {
        // SAFETY: the list has an entry for each of the index's columns, the keys first.
        let entries = unsafe { pointers::<pg_sys::TargetEntry>(self.index().indextlist) };
        // SAFETY: an entry has an expression.
        entries.take(self.index().nkeycolumns as usize).filter_map(|entry| unsafe { Node::new((*entry).expr) })
    }

    /// The family of a key's operators, and the type that they take.
    fn operator_class(self, key: usize) -> (Oid, Oid) {
        assert!(key < self.index().nkeycolumns as usize);
        // SAFETY: both arrays have a place for each key.
        unsafe { (*self.index().opfamily.add(key), *self.index().opcintype.add(key)) }
    }

    /// Goes by the C functions behind the key's operator class.
    pub fn trigram_index(self, key: usize) -> Option<TrigramIndex> {
        let ((family, operand), options) = (self.operator_class(key), self.index().opclassoptions);
        let is_supported_by = |number, symbol: &str| {
            // SAFETY: a catalog lookup.
            let function = unsafe { pg_sys::get_opfamily_proc(family, operand, operand, number) };
            crate::function(function).is_some_and(|function| function.symbol == symbol)
        };
        match self.index().relam {
            pg_sys::GIN_AM_OID if is_supported_by(GIN_EXTRACT_QUERY, "gin_extract_query_trgm") => {
                Some(TrigramIndex::Gin)
            }
            pg_sys::GIST_AM_OID if is_supported_by(GIST_CONSISTENT, "gtrgm_consistent") => {
                // SAFETY: any array has a place for each key. This class's options are a header and `siglen`.
                let of_key =
                    unsafe { if options.is_null() { None } else { (*options.add(key)).cast::<[i32; 2]>().as_ref() } };
                let bytes = of_key.map_or(DEFAULT_SIGNATURE_BYTES, |options| options[1]);
                Some(TrigramIndex::Gist { signature_bits: f64::from(bytes.max(1)) * f64::from(u8::BITS) })
            }
            _ => None,
        }
    }

    /// Whether a b-tree is searched for one value of this key.
    fn is_fixed(self, key: usize) -> bool {
        let is_equality = |given: &RestrictInfo| match given.clause().form() {
            Form::Operator(call, _) => {
                // SAFETY: a catalog lookup.
                let strategy = unsafe { pg_sys::get_op_opfamily_strategy(call.opno, self.operator_class(key).0) };
                strategy as u32 == pg_sys::BTEqualStrategyNumber
            }
            Form::NullTest(test, _) => test == pg_sys::NullTestType::IS_NULL,
            _ => false,
        };
        self.clauses().any(|condition| condition.key == key && condition.given.iter().any(is_equality))
    }

    /// Whether that holds for all its keys. The rows then come in the table's own order.
    pub fn has_one_value(self) -> bool {
        (0..self.index().nkeycolumns as usize).all(|key| self.is_fixed(key))
    }

    /// How nearly a b-tree's order is that in which the rows are stored, from -1 to 1, as `btcostestimate` has it.
    pub fn correlation(self) -> Option<f64> {
        const WITH_FURTHER_KEYS: f64 = 0.75;
        let statistics = match self.keys().next()?.bare().column() {
            Some((_, number)) => ColumnStatistics::of(self.rel().table()?, number)?,
            None => ColumnStatistics::of(self.index_oid()?, 1)?,
        };
        Some(statistics.correlation()? * if self.index().nkeycolumns > 1 { WITH_FURTHER_KEYS } else { 1.0 })
    }
}
