//! The options of a definition. They are stored and dumped with it.

use pg::errors::*;
use pg::settings::{DEFAULT_SIZE_KB, GREATEST_SIZE, LEAST_SIZE, MAX_SIZE_KB};
use serde::{Deserialize, Serialize};

/// Why a definition is there.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Wish {
    Asked,
    /// The table's other definitions call for it, and it goes with the last of them.
    Implied,
    /// It only records that the table is to have none of this kind. Nothing is built for it.
    Declined,
}

impl Wish {
    /// It is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Asked => "asked",
            Self::Implied => "implied",
            Self::Declined => "declined",
        }
    }

    pub fn named(name: &str) -> Self {
        [Self::Implied, Self::Declined].into_iter().find(|wish| wish.name() == name).unwrap_or(Self::Asked)
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub wish: Wish,
    /// For a summary, the argument of that name. Another kind may keep any options of its own here, as text.
    pub method: String,
    /// These three are a summary's.
    pub error_bound: f64,
    pub max_length: i32,
    pub epsilon: Option<i32>,
    /// The budget for all that is stored for all leaves.
    pub max_bytes: i64,
    /// Whether nobody has chosen that budget. It then grows with the leaves, and none is rebuilt to make room for another.
    pub may_grow: bool,
}

impl Default for Request {
    /// No options, and the budget of the setting `like_stats.max_size`.
    fn default() -> Self {
        let max_bytes = i64::from(MAX_SIZE_KB.get()) << 10;
        let (wish, may_grow) = (Wish::Asked, MAX_SIZE_KB.get() == DEFAULT_SIZE_KB);
        Self { wish, method: String::new(), error_bound: 0.0, max_length: 0, epsilon: None, max_bytes, may_grow }
    }
}

impl Request {
    /// The budget of a table with so many leaves. It raises an error unless that suits them.
    pub fn budget(&self, leaves: usize) -> i64 {
        let least = LEAST_SIZE * leaves.max(1) as i64;
        let bytes = if self.may_grow { self.max_bytes.max((2 * least).min(GREATEST_SIZE)) } else { self.max_bytes };
        if bytes > GREATEST_SIZE {
            let message = format!("invalid value for max_size: {bytes} bytes");
            let hint = format!("The greatest is '{}MB'.", GREATEST_SIZE >> 20);
            fail(ERRCODE_INVALID_PARAMETER_VALUE, &message, "What is built is stored as one value.", &hint);
        } else if bytes < least {
            let message =
                format!("a max_size of {bytes} bytes is too small; the least that works is {}kB", least >> 10);
            let hint = format!("Each table or partition needs {}kB.", LEAST_SIZE >> 10);
            fail(ERRCODE_INVALID_PARAMETER_VALUE, &message, "The budget covers all partitions together.", &hint);
        }
        bytes
    }
}
