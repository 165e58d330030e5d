//! What the catalog says of a type.

use pgrx::pg_sys::{self, Oid};

/// The type itself, unless it is a domain.
pub fn base(kind: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::getBaseType(kind) }
}

/// Whether its values are stored as text is: `text`, `varchar`, `char(n)`, `citext` and their domains.
pub fn is_text(kind: Oid) -> bool {
    // SAFETY: a catalog lookup.
    base(kind) == pg_sys::BPCHAROID || unsafe { pg_sys::IsBinaryCoercible(base(kind), pg_sys::TEXTOID) }
}

/// The type of an array's elements; invalid for any other type.
pub fn element(kind: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_element_type(kind) }
}

/// It as SQL, with its schema and no length.
pub fn name(kind: Oid) -> String {
    let flags = pg_sys::FORMAT_TYPE_FORCE_QUALIFY | pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN;
    // SAFETY: it returns a C string.
    unsafe { super::string(pg_sys::format_type_extended(kind, -1, flags as _)) }.unwrap_or_default()
}
