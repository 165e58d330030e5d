//! A column or expression that advice is about, and whether it may be put into a statement.
//!
//! A summary or an index computes its expression for every row, with the rights of the table's owner. But any role that
//! may read the table can have an expression planned, and so counted. So an expression gets a statement only if it
//! calls nothing but [`HARMLESS`] functions, or if both it and its functions are the owner's own work.

use crate::pg::expression::Expression;
use crate::pg::table::{Table, column_name};
use crate::pg::transaction::attempt;
use crate::pg::{self, names, rights, types};
use crate::store::outline::Outline;
use pgrx::pg_sys::Oid;

/// The C symbols of functions that use no rights, fail for no value, and give a result of about their arguments' size.
/// Only a superuser can declare a function with such a symbol.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "lower", "upper", "initcap", "casefold", "unaccent_dict", "md5_text", "name_text",
    "btrim", "btrim1", "ltrim", "ltrim1", "rtrim", "rtrim1",
    "textcat", "text_concat", "text_concat_ws", "text_left", "text_right", "text_reverse",
    "jsonb_object_field", "jsonb_object_field_text", "jsonb_array_element", "jsonb_array_element_text",
    "jsonb_extract_path", "jsonb_extract_path_text",
];

#[derive(Clone)]
pub struct Searched {
    pub outline: Outline,
    /// As the column `col` shows it: a column's name as it is stored, an expression as SQL, or else its columns.
    pub col: String,
    /// `None` if it cannot be written so that it is read back the same.
    pub sql: Option<String>,
    pub collation: Oid,
    pub is_immutable: bool,
    /// A function because of which it gets no statement.
    distrusted: Option<String>,
}

/// The outline of a key of an index, or of a definition's expression, in the form that the planner compares.
pub fn outline_of_text(table: &Table, text: &str) -> Option<Outline> {
    attempt(|| Some(Outline::of(Expression::parse(table, text).ok()?.simplified().node()))).ok()?
}

impl Searched {
    /// `author` is the role that wrote it. `None` if one of its columns has gone. The current user is the table's owner.
    pub fn new(table: &Table, outline: &Outline, author: Option<Oid>) -> Option<Self> {
        let (oid, owner) = (table.class.oid, table.class.owner);
        let columns = outline.columns().into_iter().map(|number| names::live_column(oid, number));
        let columns = columns.collect::<Option<Vec<_>>>().filter(|columns| !columns.is_empty())?;
        let parsed =
            outline.sql(oid).and_then(|sql| Some((attempt(|| Expression::parse(table, &sql)).ok()?.ok()?, sql)));
        let parsed = parsed.filter(|(expression, _)| Outline::of(expression.node()) == *outline);
        // Otherwise the table or a function has changed, and this is no longer what is searched.
        (parsed.is_some() || matches!(outline, Outline::Unknown(_))).then_some(())?;
        let (expression, sql) = parsed.unzip();
        let is_own_work = |role: Oid| rights::has_rights_of(role, owner);
        let is_trusted = |&function: &Oid| {
            pg::function(function).is_some_and(|own| {
                HARMLESS.contains(&own.symbol.as_str()) || (author.is_some_and(is_own_work) && is_own_work(own.owner))
            })
        };
        let distrusted = outline.parts().into_iter().filter_map(Outline::function).find(|own| !is_trusted(own));
        let col = match (outline, &sql) {
            (Outline::Column(number), _) => column_name(oid, *number)?,
            (_, Some(sql)) => sql.clone(),
            (_, None) => columns.join(", "),
        };
        Some(Self {
            outline: outline.clone(),
            col,
            sql,
            collation: expression.as_ref().map_or(Oid::INVALID, |own| own.node().collation()),
            is_immutable: expression.is_some_and(|own| !own.node().has_mutable_function()),
            distrusted: distrusted.map(|function| names::function(function).unwrap_or_default()),
        })
    }

    /// As a sentence names it.
    pub fn name(&self) -> String {
        self.sql.clone().unwrap_or_else(|| format!("an expression of {}", self.col))
    }

    /// A sentence on why it gets no statement; `None` if it does.
    pub fn caution(&self) -> Option<String> {
        match (&self.sql, &self.distrusted) {
            (None, _) => Some("There is no statement, because the advisor cannot write such an expression.".to_owned()),
            (_, Some(function)) => Some(format!(
                "There is no statement, because it would run {function}() with the rights of the table's owner, and \
                 another role has written the query or the function. Write it yourself if you trust them."
            )),
            _ => None,
        }
    }

    /// Whether its values are those of a column of a text type, or of an expression of one.
    pub fn is_text(&self, table: &Table) -> bool {
        let Outline::Column(number) = self.outline else { return true };
        table.column(number).is_some_and(|column| types::is_text(column.atttypid))
    }
}
