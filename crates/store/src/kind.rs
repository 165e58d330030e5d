//! The two kinds of statistics.

use super::target::Target;
use pg::errors::*;
use pg::spi::quote_identifier;
use pg::table::Class;
use pg::types;
use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    /// It counts the rows in which one text matches a pattern.
    Summary,
    /// It is a sample of whole rows, which tells what else is true of those.
    Profile,
}

impl Kind {
    /// It is stored, and messages use it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Summary => "summary",
            Self::Profile => "profile",
        }
    }

    /// `None` for a kind of a later release. What is stored for such a kind is left alone.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Summary, Self::Profile].into_iter().find(|kind| kind.name() == name)
    }

    /// A foreign table has no profile, since its wrapper estimates its rows.
    pub fn is_built_on(self, leaf: &Class) -> bool {
        self == Self::Summary || !leaf.is_foreign()
    }

    /// Raises an error for a target that it cannot be built on. `name` is what to call that in the message.
    pub fn check_target(self, target: &Target, name: &str) {
        if self == Self::Profile || target.is_text() {
            return;
        }
        let type_name = types::name(target.expression.node().result_type());
        let message = format!("\"{name}\" is of type {type_name}, which is not a text type");
        let sql = if target.column.is_some() { quote_identifier(name) } else { format!("({name})") };
        let hint = match target.base_type {
            pg_sys::JSONOID | pg_sys::JSONBOID => format!(
                "Give the field that your queries search, as in $${sql}->>'key'$$, or $${sql}::text$$ if they search the whole document."
            ),
            pg_sys::BOOLOID => {
                "Give only what stands to the left of LIKE. One summary serves every pattern.".to_owned()
            }
            _ => format!("If your queries search it through a cast, give that: $${sql}::text$$."),
        };
        fail(ERRCODE_DATATYPE_MISMATCH, &message, "Patterns are matched against text.", &hint);
    }
}
