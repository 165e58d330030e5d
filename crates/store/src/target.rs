//! What statistics are of: a column, an expression over a table's columns, or a list of columns.
//!
//! An expression is parsed on its own, as one expression, and is never put into a statement in the
//! form that the user gave.
//!
//! Parsing can run code, and the text that a function is given need not be its caller's: it may be a column's name or
//! a definition that the table's owner chose. So it is parsed either as the owner, who will run it anyway, or with
//! [no other role's code allowed](user_code).

use pg::errors::*;
use pg::expression::{Expression, Flaw};
use pg::node::{Form, Node};
use pg::table::{Table, column_name, column_number};
use pg::transaction::attempt;
use pg::{collation, spi, types, user_code};
use pgrx::pg_sys::{self, NodeTag, Oid};
use serde::{Deserialize, Serialize};

/// The longest expression or list, in bytes.
const MAX_EXPRESSION_BYTES: usize = 2000;
/// What `pg_attribute.attgenerated` says of a virtual column.
const VIRTUAL: u8 = b'v';
const RULE: &str = "The value must follow from the columns of one row.";
const USAGE: &str = "Give the name of a column, or one expression over the table's columns.";

/// The name of the list that has all of a table's columns, whichever those are at the time.
pub const ALL_COLUMNS: &str = "{}";

/// How the name of a target is to be read.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Naming {
    Column,
    Expression,
    /// It is an array of the columns' names, as text.
    List,
}

/// A target on one table.
pub struct Target {
    pub naming: Naming,
    /// For a column too. A list has no value of its own, and an empty row here.
    pub expression: Expression,
    /// The column's number, if it is one column.
    pub column: Option<i16>,
    /// The columns that it reads, in order.
    pub columns: Vec<i16>,
    /// That of its values, with any domain taken off.
    pub base_type: Oid,
    pub collation: Oid,
}

fn parse(table: &Table, text: &str) -> Expression {
    Expression::parse(table, text).unwrap_or_else(|flaw| {
        let (code, message) = match flaw {
            Flaw::NotOneExpression => (ERRCODE_SYNTAX_ERROR, "it is not one expression"),
            Flaw::Subquery => (ERRCODE_FEATURE_NOT_SUPPORTED, "it has a subquery"),
            Flaw::Aggregate => (ERRCODE_FEATURE_NOT_SUPPORTED, "it has an aggregate or window function"),
            Flaw::ReturnsSet => (ERRCODE_FEATURE_NOT_SUPPORTED, "it has a set-returning function"),
            Flaw::Volatile => (ERRCODE_FEATURE_NOT_SUPPORTED, "it has a volatile function"),
        };
        fail(code, message, RULE, USAGE)
    })
}

fn too_long(message: &str, naming: Naming) -> ! {
    let hint = match naming {
        Naming::List => "Name fewer columns, or give NULL to have them chosen.",
        Naming::Column | Naming::Expression => "Put the expression in a function or a generated column.",
    };
    fail(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message, "Its text is part of a key in the extension's tables.", hint)
}

pub fn is_virtual(table: &Table, number: i16) -> bool {
    table.column(number).is_some_and(|column| column.attgenerated as u8 == VIRTUAL)
}

/// Changes with the type or collation of any of these columns. It is made of names, for pg_upgrade changes the
/// OIDs of collations.
fn signature(table: &Table, numbers: &[i16]) -> u64 {
    let columns = numbers.iter().filter_map(|&number| table.column(number)).map(|column| {
        let collation = collation::name(column.attcollation);
        format!("{} {} {} {collation};", column.attnum, column.atttypid.to_u32(), column.atttypmod)
    });
    xxhash_rust::xxh3::xxh3_64(columns.collect::<String>().as_bytes())
}

/// See [`Target::signature`]. It also changes when the column is dropped.
pub fn column_signature(table: &Table, number: i16) -> u64 {
    signature(table, &[number])
}

fn number_of(table: &Table, name: &str, detail: &str, hint: &str) -> i16 {
    column_number(table.class.oid, name).unwrap_or_else(|| {
        let message = format!("column \"{name}\" of table \"{}\" does not exist", table.class.name);
        fail(ERRCODE_UNDEFINED_COLUMN, &message, detail, hint)
    })
}

/// The hint for a column that does not exist.
fn list_text_columns(table: &Table) -> String {
    const MOST_LISTED: usize = 20;
    let is_text = |&number: &i16| table.column(number).is_some_and(|column| types::is_text(column.atttypid));
    let names = table.column_numbers().filter(is_text).filter_map(|number| column_name(table.class.oid, number));
    let names: Vec<_> = names.map(|name| spi::quote_literal(&name)).collect();
    match names.len() {
        0 => USAGE.to_owned(),
        1..=MOST_LISTED => format!("Give one of the table's text columns: {}.", names.join(", ")),
        _ => format!("Give one of the table's text columns, such as {}.", names[..MOST_LISTED].join(", ")),
    }
}

impl Target {
    /// The target that `text` names, whoever wrote it.
    pub fn find(table: &Table, text: &str) -> Self {
        user_code::forbid(|| Self::read(table, text))
    }

    /// The target that `text` names, for a user who has the rights of the table's owner and wants it built.
    pub fn find_as_owner(table: &Table, text: &str) -> Self {
        pg::as_user_on_own_path(table.class.owner, || Self::read(table, text))
    }

    /// What a user means by `text`: a column's name or, failing that, an expression.
    fn read(table: &Table, text: &str) -> Self {
        let column = column_number(table.class.oid, text).and_then(|number| Self::column(table, number));
        let target = column.unwrap_or_else(|| {
            if text.len() > MAX_EXPRESSION_BYTES {
                too_long(
                    &format!(
                        "an expression of {} bytes is longer than the limit of {MAX_EXPRESSION_BYTES}",
                        text.len()
                    ),
                    Naming::Expression,
                );
            }
            let expression = attempt(|| parse(table, text)).unwrap_or_else(|failure| {
                let message =
                    format!("cannot summarize \"{text}\" of table \"{}\": {}", table.class.name, failure.message);
                let hint = match failure.code {
                    ERRCODE_UNDEFINED_COLUMN => list_text_columns(table),
                    ERRCODE_SYNTAX_ERROR if text.contains(',') => {
                        format!("{USAGE} Each column takes a call of its own.")
                    }
                    ERRCODE_INSUFFICIENT_PRIVILEGE => failure.hint.unwrap_or(USAGE.to_owned()),
                    _ => USAGE.to_owned(),
                };
                fail(failure.code, &message, "No column has that name, so it was read as an expression.", &hint)
            });
            Self::of(table, expression, text)
        });
        target.checked(table, text)
    }

    /// The target of a stored definition. An expression is parsed as the current user, who must be
    /// the definition's owner under [`pg::as_user`].
    pub fn stored(table: &Table, name: &str, naming: Naming) -> Self {
        match naming {
            Naming::Expression => Self::of(table, parse(table, name), name).checked(table, name),
            Naming::Column => {
                let number =
                    number_of(table, name, "A definition names it.", "Drop its summary with drop_like_stats().");
                Self::column(table, number).expect("it has just been found").checked(table, name)
            }
            Naming::List if name == ALL_COLUMNS => Self::all_columns(table),
            Naming::List => {
                let rows = spi::run("SELECT unnest($1::text[]) AS name", &[spi::text(name)]);
                Self::named_list(table, &rows.iter().filter_map(|row| row.maybe("name")).collect::<Vec<_>>())
            }
        }
    }

    pub fn all_columns(table: &Table) -> Self {
        Self::new(Naming::List, Expression::empty_row(), table.column_numbers().collect())
    }

    pub fn named_list(table: &Table, names: &[String]) -> Self {
        let hint = "Give each name as it is stored, with no quotes around it.";
        let number = |name: &String| number_of(table, name, "It is in the list of a profile's columns.", hint);
        let numbers: std::collections::BTreeSet<_> = names.iter().map(number).collect();
        Self::new(Naming::List, Expression::empty_row(), numbers.into_iter().collect())
    }

    pub fn column(table: &Table, number: i16) -> Option<Self> {
        Some(Self::new(Naming::Column, Expression::column(table, number)?, vec![number]))
    }

    fn new(naming: Naming, expression: Expression, columns: Vec<i16>) -> Self {
        let column = if naming == Naming::Column { columns.first().copied() } else { None };
        let (base_type, collation) = (types::base(expression.node().result_type()), expression.node().collation());
        Self { naming, expression, column, columns, base_type, collation }
    }

    fn of(table: &Table, expression: Expression, text: &str) -> Self {
        let number = |node: Node| Some(node.column()?.1);
        let mut columns: Vec<_> = expression.node().descendants().into_iter().filter_map(number).collect();
        columns.sort_unstable();
        columns.dedup();
        let refuse = |problem| {
            fail(ERRCODE_FEATURE_NOT_SUPPORTED, &format!("cannot summarize \"{text}\": {problem}"), RULE, USAGE)
        };
        match columns.first() {
            None => refuse("it reads no column"),
            Some(..=0) => refuse("it reads a system column or the whole row"),
            _ => {}
        }
        let as_column = number(expression.node().bare()).and_then(|number| Self::column(table, number));
        as_column.unwrap_or_else(|| Self::new(Naming::Expression, expression, columns))
    }

    fn checked(self, table: &Table, text: &str) -> Self {
        if self.columns.iter().any(|&number| is_virtual(table, number)) {
            let message = format!("\"{text}\" reads a virtual generated column");
            let detail = "The planner sees the column's expression in its place.";
            fail(ERRCODE_FEATURE_NOT_SUPPORTED, &message, detail, "Summarize the column's expression instead.");
        }
        self
    }

    pub fn is_text(&self) -> bool {
        types::is_text(self.base_type)
    }

    /// Whether it is a `char(n)`.
    pub fn is_padded(&self) -> bool {
        self.base_type == pg_sys::BPCHAROID
    }

    /// The text under which it is stored and shown. In SQL that is called `col`.
    pub fn name(&self, table: &Table) -> String {
        let names: Vec<_> = self.columns.iter().filter_map(|&number| column_name(table.class.oid, number)).collect();
        let (name, subject) = match self.naming {
            Naming::Column => return names.concat(),
            Naming::Expression => (self.expression.sql(table), "with its names qualified, the expression"),
            Naming::List => (spi::array_literal(&names), "the list of columns"),
        };
        if name.len() > MAX_EXPRESSION_BYTES {
            too_long(&format!("{subject} is longer than the limit of {MAX_EXPRESSION_BYTES} bytes"), self.naming);
        }
        name
    }

    /// It, as SQL.
    pub fn sql(&self, table: &Table) -> String {
        if self.column.is_some() { spi::quote_identifier(&self.name(table)) } else { self.name(table) }
    }

    /// Changes with the type or collation of any column that its value comes from. What is built on a list must
    /// check each column by itself, with [`column_signature`].
    pub fn signature(&self, table: &Table) -> u64 {
        signature(table, self.value_columns())
    }

    /// The columns that its value comes from. A list has no value, so any row that is written anew counts as changed.
    pub fn value_columns(&self) -> &[i16] {
        if self.naming == Naming::List { &[] } else { &self.columns }
    }

    pub fn functions(&self) -> Vec<Oid> {
        self.expression.node().descendants().into_iter().flat_map(Node::functions).collect()
    }

    /// Whether a row that stays as it is may get another value: a function is stable, or could be replaced.
    pub fn may_change_by_itself(&self) -> bool {
        self.expression.node().has_mutable_function() || !self.functions().into_iter().all(pg::is_built_in)
    }

    /// The catalog and OID of each object that it names and that is not built in.
    pub fn used_objects(&self) -> Vec<(Oid, Oid)> {
        let mut used: Vec<_> =
            self.functions().into_iter().map(|function| (pg_sys::ProcedureRelationId, function)).collect();
        let has_own_type = |node: &Node| !matches!(node.tag(), NodeTag::T_Var | NodeTag::T_CaseWhen);
        for node in self.expression.node().descendants().into_iter().filter(has_own_type) {
            used.extend(
                [node.result_type(), types::element(node.result_type())].map(|id| (pg_sys::TypeRelationId, id)),
            );
            used.extend(match node.form() {
                Form::Operator(operator, _) => Some((pg_sys::OperatorRelationId, operator.opno)),
                Form::Array(operator, _) => Some((pg_sys::OperatorRelationId, operator.opno)),
                _ => (node.tag() == NodeTag::T_CollateExpr).then(|| (pg_sys::CollationRelationId, node.collation())),
            });
        }
        used.retain(|&(_, object)| !pg::is_built_in(object));
        used.sort_unstable_by_key(|(class, object)| (class.to_u32(), object.to_u32()));
        used.dedup();
        used
    }
}
