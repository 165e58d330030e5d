//! An expression over the columns of one table, which owns its tree.

use super::encoding::c_string;
use super::node::{Node, nodes};
use super::table::{READ_LOCK, Table};
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, NodeTag};
use std::ptr::null_mut;

/// The number in the range table by which an expression's columns refer to its table.
const TABLE_NUMBER: i32 = 1;

/// Its tree is in a memory context of its own, which outlasts transactions. A column is one node, and has none.
pub struct Expression {
    tree: *mut pg_sys::Node,
    context: pg_sys::MemoryContext,
}

/// Why valid SQL is not an expression whose value one row decides.
#[derive(Clone, Copy)]
pub enum Flaw {
    NotOneExpression,
    Subquery,
    Aggregate,
    ReturnsSet,
    Volatile,
}

/// The raw tree of `text`, if it is one bare expression.
///
/// # Safety
/// The result is not used after the current memory context has gone.
unsafe fn raw_expression<'a>(text: &str) -> Option<Node<'a>> {
    // SAFETY: in this mode the parser returns one SELECT, whose clauses are all optional.
    unsafe {
        let statements =
            nodes(pg_sys::raw_parser(c_string(text).as_ptr(), pg_sys::RawParseMode::RAW_PARSE_PLPGSQL_EXPR));
        let select = &*(*statements.first()?.pointer::<pg_sys::RawStmt>()).stmt.cast::<pg_sys::SelectStmt>();
        let lists = [
            select.distinctClause,
            select.fromClause,
            select.groupClause,
            select.windowClause,
            select.sortClause,
            select.lockingClause,
        ];
        let clauses = [select.whereClause, select.havingClause, select.limitCount, select.limitOffset];
        let [only] = nodes(select.targetList)[..] else { return None };
        let only = &*only.pointer::<pg_sys::ResTarget>();
        let bare = lists.iter().all(|list| list.is_null())
            && clauses.iter().all(|clause| clause.is_null())
            && only.name.is_null();
        // The grammar lets a lone `*` through, and the analyzer reads it as a name, which it is not.
        let is_star = |node: &Node| {
            node.tag() == NodeTag::T_ColumnRef
                && nodes((*node.pointer::<pg_sys::ColumnRef>()).fields)
                    .iter()
                    .any(|field| field.tag() == NodeTag::T_A_Star)
        };
        Node::new(only.val).filter(|node| bare && !is_star(node))
    }
}

impl Expression {
    pub(super) fn copy_of(node: Node) -> Self {
        let (least, most) = (pg_sys::ALLOCSET_SMALL_INITSIZE as usize, pg_sys::ALLOCSET_SMALL_MAXSIZE as usize);
        let name = c"pg_like_stats expression".as_ptr();
        // SAFETY: the context belongs to the transaction until the copy has succeeded.
        unsafe {
            let context = pg_sys::AllocSetContextCreateInternal(pg_sys::CurrentMemoryContext, name, 0, least, most);
            let tree = PgMemoryContexts::For(context).switch_to(|_| pg_sys::copyObjectImpl(node.pointer()).cast());
            pg_sys::MemoryContextSetParent(context, pg_sys::TopMemoryContext);
            Self { tree, context }
        }
    }

    pub fn column(table: &Table, number: i16) -> Option<Self> {
        let column = table.column(number)?;
        let (type_id, modifier, collation) = (column.atttypid, column.atttypmod, column.attcollation);
        // SAFETY: it makes one node of plain values.
        let make = |_: &mut _| unsafe { pg_sys::makeVar(TABLE_NUMBER as _, number, type_id, modifier, collation, 0) };
        // SAFETY: that context is always there.
        Some(Self { tree: unsafe { PgMemoryContexts::TopMemoryContext.switch_to(make) }.cast(), context: null_mut() })
    }

    /// `ROW()`, which stands for a list of columns that are read one by one.
    pub fn empty_row() -> Self {
        let xpr = pg_sys::Expr { type_: NodeTag::T_RowExpr };
        let mut row = pg_sys::RowExpr { xpr, row_typeid: pg_sys::RECORDOID, location: -1, ..Default::default() };
        // SAFETY: it is a whole node, of which only a copy is kept.
        Self::copy_of(unsafe { Node::new(&raw mut row) }.expect("it is not null"))
    }

    pub(super) fn is_empty_row(&self) -> bool {
        self.node().tag() == NodeTag::T_RowExpr && self.node().descendants().len() == 1
    }

    /// Parses `text` on its own, as the current user. SQL that is not valid raises the server's error.
    pub fn parse(table: &Table, text: &str) -> Result<Self, Flaw> {
        // SAFETY: this is how CREATE INDEX analyzes an expression, and only a copy of the tree is kept.
        unsafe {
            let raw = raw_expression(text).ok_or(Flaw::NotOneExpression)?;
            let state = pg_sys::make_parsestate(null_mut());
            let item = pg_sys::addRangeTableEntryForRelation(state, table.relation, READ_LOCK, null_mut(), false, true);
            pg_sys::addNSItemToQuery(state, item, false, true, true);
            let tree = pg_sys::transformExpr(state, raw.pointer(), pg_sys::ParseExprKind::EXPR_KIND_OTHER);
            pg_sys::assign_expr_collations(state, tree);
            if (*state).p_hasSubLinks {
                Err(Flaw::Subquery)
            } else if (*state).p_hasAggs || (*state).p_hasWindowFuncs {
                Err(Flaw::Aggregate)
            } else if pg_sys::expression_returns_set(tree) {
                Err(Flaw::ReturnsSet)
            } else if pg_sys::contain_volatile_functions(tree) {
                Err(Flaw::Volatile)
            } else {
                Node::new(tree).map(Self::copy_of).ok_or(Flaw::NotOneExpression)
            }
        }
    }

    pub fn node(&self) -> Node<'_> {
        // SAFETY: the tree lasts as long as the context.
        unsafe { Node::new(self.tree) }.expect("an expression has a tree")
    }

    /// As the planner has it by the time that it estimates. This may run functions.
    pub fn simplified(&self) -> Self {
        // SAFETY: it is an expression, and the call returns a new one.
        let simple = unsafe { Node::new(pg_sys::eval_const_expressions(null_mut(), self.tree)) };
        Self::copy_of(simple.expect("an expression has a tree").bare())
    }

    /// Whether `other` is this expression on the relation with this number in the range table.
    pub fn is_same_as(&self, other: Node, relation: i32) -> bool {
        // SAFETY: only a copy is changed, and it is not kept.
        self.node().tag() == other.tag()
            && unsafe {
                let copy = pg_sys::copyObjectImpl(self.tree.cast());
                pg_sys::ChangeVarNodes(copy.cast(), TABLE_NUMBER, relation, 0);
                pg_sys::equal(copy, other.pointer())
            }
    }

    /// It as SQL, with every name outside `pg_catalog` qualified.
    pub fn sql(&self, table: &Table) -> String {
        let name = c_string(&table.class.name);
        // SAFETY: it is an expression over one table. A column that this table lacks is an error.
        super::as_user(super::current_user(), || unsafe {
            let context = pg_sys::deparse_context_for(name.as_ptr(), table.class.oid);
            super::string(pg_sys::deparse_expression(self.tree, context, false, false)).unwrap_or_default()
        })
    }
}

impl Drop for Expression {
    fn drop(&mut self) {
        // SAFETY: nothing else owns the context, or the one node.
        unsafe {
            if self.context.is_null() {
                pg_sys::pfree(self.tree.cast())
            } else {
                pg_sys::MemoryContextDelete(self.context)
            }
        }
    }
}
