//! What a summary is of: a column, or an expression over a table's columns.
//!
//! An expression is parsed on its own, as one expression, and is never put into a statement in the
//! form that the user gave.

use crate::pg::errors::*;
use crate::pg::node::{Kind, Node, nodes};
use crate::pg::table::{Table, column_number};
use crate::pg::transaction::attempt;
use crate::pg::{self, spi};
use crate::text::encoding;
use pgrx::pg_sys::{self, NodeTag, Oid};
use std::ptr::null_mut;

/// The longest expression, in bytes: it is part of an index key.
const MAX_EXPRESSION_BYTES: usize = 2000;
/// The range table entry that a target's columns refer to.
pub const VARNO: i32 = 1;
const USAGE: &str = "Give the name of a column, or one expression over the table's columns.";

/// A target on one table. Its tree is in the memory context in which it was made.
pub struct Target {
    pub node: Node,
    /// The column's number, unless it is an expression.
    pub column: Option<i16>,
    /// The columns that it reads, in order.
    pub columns: Vec<i16>,
}

fn refuse(text: &str, problem: &str) -> ! {
    fail(ERRCODE_FEATURE_NOT_SUPPORTED, &format!("cannot summarize \"{text}\": {problem}"), USAGE)
}

/// The raw tree of `text`, if it is one bare expression.
fn raw_expression(text: &str) -> Option<Node> {
    // SAFETY: in this mode the parser returns one SELECT, whose clauses are all optional.
    unsafe {
        let statements =
            nodes(pg_sys::raw_parser(encoding::c_string(text).as_ptr(), pg_sys::RawParseMode::RAW_PARSE_PLPGSQL_EXPR));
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

fn analyze(table: &Table, text: &str) -> Node {
    let Some(raw) = raw_expression(text) else { fail(ERRCODE_SYNTAX_ERROR, "it is not one expression", USAGE) };
    // SAFETY: this is how CREATE INDEX analyzes an expression; the table is open and locked.
    let (node, state, returns_set, volatile) = unsafe {
        let state = pg_sys::make_parsestate(null_mut());
        let item =
            pg_sys::addRangeTableEntryForRelation(state, table.relation, pg::table::READ_LOCK, null_mut(), false, true);
        pg_sys::addNSItemToQuery(state, item, false, true, true);
        let tree = pg_sys::transformExpr(state, raw.pointer(), pg_sys::ParseExprKind::EXPR_KIND_OTHER);
        pg_sys::assign_expr_collations(state, tree);
        (
            Node::new(tree).expect("an expression has a tree"),
            &*state,
            pg_sys::expression_returns_set(tree),
            pg_sys::contain_volatile_functions(tree),
        )
    };
    let problems = [
        (state.p_hasSubLinks, "it has a subquery"),
        (state.p_hasAggs || state.p_hasWindowFuncs, "it has an aggregate or window function"),
        (returns_set, "it has a set-returning function"),
        (volatile, "it has a volatile function"),
    ];
    if let Some((_, problem)) = problems.iter().find(|problem| problem.0) {
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, problem, USAGE);
    }
    node
}

/// `node` as SQL, with every name outside `pg_catalog` qualified.
pub fn deparse(table: &Table, node: Node) -> String {
    let name = encoding::c_string(&table.class.name);
    // SAFETY: the tree refers to this table alone.
    pg::as_user(pg::current_user(), || unsafe {
        let context = pg_sys::deparse_context_for(name.as_ptr(), table.class.oid);
        pg::string(pg_sys::deparse_expression(node.pointer(), context, false, false)).unwrap_or_default()
    })
}

impl Target {
    /// What a user means by `text`: a column's name or, failing that, an expression.
    pub fn find(table: &Table, text: &str) -> Self {
        let column = column_number(table.class.oid, text).and_then(|number| Self::column(table, number));
        let target = column.unwrap_or_else(|| {
            if text.len() > MAX_EXPRESSION_BYTES {
                let message =
                    format!("an expression of {} bytes is longer than the limit of {MAX_EXPRESSION_BYTES}", text.len());
                fail(
                    ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                    &message,
                    "Put the expression in a function or a generated column.",
                );
            }
            let node = attempt(|| analyze(table, text)).unwrap_or_else(|failure| {
                fail(
                    failure.code,
                    &format!("cannot summarize \"{text}\" of table \"{}\": {}", table.class.name, failure.message),
                    USAGE,
                )
            });
            Self::of(table, node, text)
        });
        target.checked(table, text)
    }

    /// The target of a stored definition. An expression is parsed as the current user, who must be
    /// the definition's owner under [`pg::as_user`].
    pub fn stored(table: &Table, label: &str, is_expression: bool) -> Self {
        let target = if is_expression {
            Self::of(table, analyze(table, label), label)
        } else {
            column_number(table.class.oid, label).and_then(|number| Self::column(table, number)).unwrap_or_else(|| {
                fail(
                    ERRCODE_UNDEFINED_COLUMN,
                    &format!("column \"{label}\" of table \"{}\" does not exist", table.class.name),
                    "Drop its summary with drop_like_stats().",
                )
            })
        };
        target.checked(table, label)
    }

    pub fn column(table: &Table, number: i16) -> Option<Self> {
        let column = table.column(number)?;
        // SAFETY: it makes a node of plain values.
        let node = unsafe {
            Node::new(pg_sys::makeVar(VARNO as _, number, column.atttypid, column.atttypmod, column.attcollation, 0))
        }?;
        Some(Self { node, column: Some(number), columns: vec![number] })
    }

    fn of(table: &Table, node: Node, text: &str) -> Self {
        let number = |node: &Node| if let Kind::Var(var) = node.kind() { Some(var.varattno) } else { None };
        let mut columns: Vec<_> = node.descendants().iter().filter_map(number).collect();
        columns.sort_unstable();
        columns.dedup();
        match columns.first() {
            None => refuse(text, "it reads no column"),
            Some(..=0) => refuse(text, "it reads a system column or the whole row"),
            _ => number(&node.bare()).and_then(|number| Self::column(table, number)).unwrap_or(Self {
                node,
                column: None,
                columns,
            }),
        }
    }

    fn checked(self, table: &Table, text: &str) -> Self {
        if self
            .columns
            .iter()
            .filter_map(|&number| table.column(number))
            .any(|column| column.attgenerated as u8 == b'v')
        {
            fail(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                &format!("\"{text}\" reads a virtual generated column"),
                "Summarize the column's expression instead.",
            );
        }
        // SAFETY: a catalog lookup.
        if !self.is_padded() && !unsafe { pg_sys::IsBinaryCoercible(self.base_type(), pg_sys::TEXTOID) } {
            let message =
                format!("\"{text}\" is of type {}, which is not a text type", type_name(self.node.result_type(), -1));
            fail(
                ERRCODE_DATATYPE_MISMATCH,
                &message,
                "Use text, varchar, char or citext, or cast it as your queries do.",
            );
        }
        self
    }

    pub fn base_type(&self) -> Oid {
        // SAFETY: a catalog lookup.
        unsafe { pg_sys::getBaseType(self.node.result_type()) }
    }

    /// Whether it is a `char(n)`.
    pub fn is_padded(&self) -> bool {
        self.base_type() == pg_sys::BPCHAROID
    }

    /// The name under which it is stored and shown.
    pub fn label(&self, table: &Table) -> String {
        let label = self
            .column
            .and_then(|number| pg::table::column_name(table.class.oid, number))
            .unwrap_or_else(|| deparse(table, self.node));
        if label.len() > MAX_EXPRESSION_BYTES {
            let message = format!(
                "with its names qualified, the expression is longer than the limit of {MAX_EXPRESSION_BYTES} bytes"
            );
            fail(ERRCODE_PROGRAM_LIMIT_EXCEEDED, &message, "Put the expression in a function or a generated column.");
        }
        label
    }

    /// It, as SQL.
    pub fn sql(&self, table: &Table) -> String {
        if self.column.is_some() { spi::quote_identifier(&self.label(table)) } else { self.label(table) }
    }

    /// Changes with the type or collation of any column read. It is made of names, for pg_upgrade
    /// changes the OIDs of collations.
    pub fn signature(&self, table: &Table) -> u64 {
        let columns = self.columns.iter().filter_map(|&number| table.column(number)).map(|column| {
            // SAFETY: it returns a C string, or null.
            let collation = unsafe { pg::string(pg_sys::get_collation_name(column.attcollation)) }.unwrap_or_default();
            format!("{} {} {} {collation};", column.attnum, column.atttypid.to_u32(), column.atttypmod)
        });
        xxhash_rust::xxh3::xxh3_64(columns.collect::<String>().as_bytes())
    }

    pub fn functions(&self) -> Vec<Oid> {
        self.node.descendants().into_iter().flat_map(Node::functions).collect()
    }

    /// Whether a row that stays as it is may get another value: a function is stable, or could be replaced.
    pub fn may_change_by_itself(&self) -> bool {
        self.node.has_mutable_function() || !self.functions().into_iter().all(pg::is_built_in)
    }

    /// The catalog and OID of each object that it names and that is not built in.
    pub fn used_objects(&self) -> Vec<(Oid, Oid)> {
        let mut used: Vec<_> =
            self.functions().into_iter().map(|function| (pg_sys::ProcedureRelationId, function)).collect();
        for node in self.node.descendants() {
            match node.kind() {
                Kind::Var(_) => {}
                _ if node.tag() == NodeTag::T_CaseWhen => {}
                kind => {
                    // SAFETY: a catalog lookup.
                    let element = unsafe { pg_sys::get_element_type(node.result_type()) };
                    used.extend([node.result_type(), element].map(|kind| (pg_sys::TypeRelationId, kind)));
                    if node.tag() == NodeTag::T_CollateExpr {
                        used.push((pg_sys::CollationRelationId, node.collation()));
                    } else if let Kind::Operator(operator, _) = kind {
                        used.push((pg_sys::OperatorRelationId, operator.opno));
                    } else if let Kind::Array(operator, _) = kind {
                        used.push((pg_sys::OperatorRelationId, operator.opno));
                    }
                }
            }
        }
        used.retain(|&(_, object)| !pg::is_built_in(object));
        used.sort_unstable_by_key(|(class, object)| (class.to_u32(), object.to_u32()));
        used.dedup();
        used
    }

    /// The tree as the planner has it by the time that it estimates. This may run functions.
    pub fn simplified(&self) -> Node {
        // SAFETY: it is an expression, and the call returns a new one.
        unsafe { Node::new(pg_sys::eval_const_expressions(null_mut(), self.node.pointer())) }
            .expect("an expression has a tree")
            .bare()
    }
}

/// A type as SQL, qualified.
pub fn type_name(oid: Oid, modifier: i32) -> String {
    let flags = pg_sys::FORMAT_TYPE_FORCE_QUALIFY | pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN;
    // SAFETY: it returns a C string.
    unsafe { pg::string(pg_sys::format_type_extended(oid, modifier, flags as _)) }.unwrap_or_default()
}
