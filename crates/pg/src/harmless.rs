//! The functions that may be called for any row without anyone noticing.
//!
//! They use no rights, fail for no value, and give a result of about their arguments' size. They are known by their C
//! symbols, with which only a superuser can declare a function.

use super::{Function, encoding};

#[rustfmt::skip]
const SYMBOLS: &[&str] = &[
    "lower", "upper", "initcap", "unaccent_dict", "md5_text",
    "btrim", "btrim1", "ltrim", "ltrim1", "rtrim", "rtrim1",
    "textcat", "text_concat", "text_concat_ws", "text_left", "text_right", "text_reverse", "translate",
    "jsonb_object_field", "jsonb_object_field_text", "jsonb_array_element", "jsonb_array_element_text",
    "jsonb_extract_path", "jsonb_extract_path_text",
    // These are casts.
    "name_text", "booltext", "network_show", "network_host", "int2_numeric", "int4_numeric", "int8_numeric",
    // These are comparisons that the server does not mark as leakproof.
    "numeric_eq", "numeric_ne", "numeric_lt", "numeric_le", "numeric_gt", "numeric_ge",
    "enum_eq", "enum_ne", "citext_eq", "citext_ne", "jsonb_contains", "jsonb_exists", "ts_match_vq",
];

impl Function {
    pub fn is_harmless(&self) -> bool {
        if self.symbol == "casefold" {
            return encoding::is_utf8();
        }
        (self.is_compiled && self.is_leakproof && self.is_immutable) || SYMBOLS.contains(&self.symbol.as_str())
    }
}
