//! A column or expression that advice is about, and whether it may be put into a statement.
//!
//! A summary or an index computes its expression for every row, with the rights of the table's owner, and an index makes
//! a write fail where the expression does. Any role that may read the table can have an expression planned, and through a
//! view even in the owner's own query. So an expression gets a statement only if it is harmless, or is indexed already.

use pg::expression::Expression;
use pg::table::{Table, column_name};
use pg::transaction::attempt;
use pg::{names, rights, types};
use pgrx::pg_sys::Oid;
use store::outline::Outline;
use store::records::sightings::signature_of;

/// The functions with these C symbols are harmless where all arguments but the first are positive numbers, or texts that cannot make it much longer.
const HARMLESS_WITH_CONSTANTS: &[&str] = &["text_substr", "text_substr_no_len", "split_part", "replace_text"];
/// These fail for a few values. That only holds up the refresh of a summary.
const HARMLESS_IN_SUMMARY: &[&str] =
    &["json_object_field", "json_object_field_text", "json_extract_path", "json_extract_path_text"];

/// What a statement builds.
#[derive(Clone, Copy, PartialEq)]
pub enum Product {
    Summary,
    Index,
}

fn is_harmless(call: &Outline, function: &pg::Function, product: Product) -> bool {
    let symbol = function.symbol.as_str();
    let has_tame_constants = || match call.arguments() {
        [_, Outline::Text { bytes: old, .. }, Outline::Text { bytes: new, .. }] => new.len() <= old.len(),
        all => {
            all.iter().skip(1).all(|argument| matches!(argument, Outline::Text { .. } | Outline::Integer(1..)))
                && symbol != "replace_text"
        }
    };
    // Applications write this to keep an order from an index. It cannot overflow.
    let adds_zero =
        ["int4pl", "int84pl", "int24pl"].contains(&symbol) && call.arguments().last() == Some(&Outline::Integer(0));
    function.is_harmless()
        || adds_zero
        || (HARMLESS_WITH_CONSTANTS.contains(&symbol) && has_tame_constants())
        || (HARMLESS_IN_SUMMARY.contains(&symbol) && product == Product::Summary)
}

pub const UNWRITTEN: &str = "There is no statement, because the advisor has not kept this expression.";

#[derive(Clone)]
pub struct Searched {
    pub outline: Outline,
    /// As the column `col` shows it: a column's name as it is stored, an expression as SQL, or else its columns.
    pub col: String,
    /// `None` if it cannot be written so that it is read back the same.
    pub sql: Option<String>,
    pub collation: Oid,
    pub is_immutable: bool,
    /// As in a search; `None` where there is no SQL.
    pub signature: Option<[u32; 2]>,
}

/// The outline of a key of an index, or of a definition's expression, in the form that the planner compares.
pub fn outline_of_text(table: &Table, text: &str) -> Option<Outline> {
    attempt(|| Some(Outline::of(Expression::parse(table, text).ok()?.simplified().node()))).ok()?
}

impl Searched {
    /// `None` if one of its columns has gone. The current user is the table's owner.
    pub fn new(table: &Table, outline: &Outline) -> Option<Self> {
        let oid = table.class.oid;
        let columns = outline.columns().into_iter().map(|number| names::live_column(oid, number));
        let columns = columns.collect::<Option<Vec<_>>>().filter(|columns| !columns.is_empty())?;
        let parsed =
            outline.sql(oid).and_then(|sql| Some((attempt(|| Expression::parse(table, &sql)).ok()?.ok()?, sql)));
        let parsed = parsed.filter(|(expression, _)| Outline::of(expression.node()) == *outline);
        // Otherwise the table or a function has changed, and this is no longer what is searched.
        if parsed.is_none() && !matches!(outline, Outline::Unknown(_)) {
            return None;
        }
        let (expression, sql) = parsed.unzip();
        let col = match (outline, &sql) {
            (Outline::Column(number), _) => column_name(oid, *number)?,
            (_, Some(sql)) => sql.clone(),
            (_, None) => columns.join(", "),
        };
        Some(Self {
            outline: outline.clone(),
            col,
            sql,
            collation: expression.as_ref().map_or(Oid::INVALID, |parsed| parsed.node().collation()),
            signature: expression.as_ref().map(|parsed| signature_of(parsed.node())),
            is_immutable: expression.is_some_and(|parsed| !parsed.node().has_mutable_function()),
        })
    }

    /// As a sentence names it.
    pub fn name(&self) -> String {
        self.sql.clone().unwrap_or_else(|| format!("an expression of {}", self.col))
    }

    /// The name of a function in it that is not harmless. That of a `trusted` role, or of a superuser, is taken to be.
    pub fn doubtful_function(&self, product: Product, trusted: Option<Oid>) -> Option<String> {
        let doubtful = self.outline.parts().into_iter().find_map(|call| {
            let is_safe = |function: pg::Function| {
                is_harmless(call, &function, product)
                    || trusted.is_some_and(|role| rights::has_rights_of(function.owner, role))
            };
            call.function().filter(|&function| !pg::function(function).is_some_and(is_safe))
        });
        doubtful.map(|function| names::function(function).unwrap_or_default())
    }

    pub fn has_doubtful_built_in(&self, product: Product) -> bool {
        self.outline.parts().into_iter().any(|call| {
            let built_in = call.function().filter(|&function| pg::is_built_in(function)).and_then(pg::function);
            built_in.is_some_and(|function| !is_harmless(call, &function, product))
        })
    }

    /// Whether its values are those of a column of a text type, or of an expression of one.
    pub fn is_text(&self, table: &Table) -> bool {
        let Outline::Column(number) = self.outline else { return true };
        table.column(number).is_some_and(|column| types::is_text(column.atttypid))
    }
}
