//! What the catalog says of a type.

use pgrx::pg_sys::{self, Oid};

/// The type itself, unless it is a domain.
pub fn base(type_id: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::getBaseType(type_id) }
}

/// Whether its values are stored as text is: `text`, `varchar`, `char(n)`, `citext` and their domains.
pub fn is_text(type_id: Oid) -> bool {
    // SAFETY: a catalog lookup.
    base(type_id) == pg_sys::BPCHAROID || unsafe { pg_sys::IsBinaryCoercible(base(type_id), pg_sys::TEXTOID) }
}

/// The type of an array's elements; invalid for any other type.
pub fn element(type_id: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_element_type(type_id) }
}

/// It as SQL, with its schema and no length.
pub fn name(type_id: Oid) -> String {
    let flags = pg_sys::FORMAT_TYPE_FORCE_QUALIFY | pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN;
    // SAFETY: it returns a C string.
    unsafe { super::string(pg_sys::format_type_extended(type_id, -1, flags as _)) }.unwrap_or_default()
}

/// The same, with a schema only if the search path needs one. `None` if the type has gone.
pub fn cast_name(type_id: Oid) -> Option<String> {
    // SAFETY: catalog lookups; the second returns a C string.
    unsafe {
        if pg_sys::get_typlen(type_id) == 0 {
            return None;
        }
        super::string(pg_sys::format_type_extended(type_id, -1, pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN as _))
    }
}

pub fn is_collatable(type_id: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::type_is_collatable(type_id) }
}
