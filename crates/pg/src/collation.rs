//! What a collation is made of, and how it folds and classifies characters.

use super::guard::verbatim;
use super::transaction::{attempt, can_attempt};
use super::{catalog_row, citus, compat, database, encoding};
use estimators::{Fold, cost::matching::CaseLibrary};
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use std::ffi::c_int;

pub fn library(collation: Oid) -> CaseLibrary {
    // SAFETY: each form matches its cache.
    let provider = unsafe {
        if collation == pg_sys::DEFAULT_COLLATION_OID {
            catalog_row(SysCacheIdentifier::DATABASEOID, database(), |row, _| compat::locale_provider(row))
        } else {
            catalog_row(SysCacheIdentifier::COLLOID, collation, |row: &pg_sys::FormData_pg_collation, _| {
                row.collprovider as u8
            })
        }
    };
    match provider {
        Some(pg_sys::COLLPROVIDER_ICU) => CaseLibrary::Icu,
        Some(_) if compat::has_only_ascii_case(collation) => CaseLibrary::Ascii,
        _ => CaseLibrary::Other,
    }
}

/// Empty if there is no such collation.
pub fn name(collation: Oid) -> String {
    // SAFETY: it returns a C string, or null.
    unsafe { super::string(pg_sys::get_collation_name(collation)) }.unwrap_or_default()
}

/// Under any other collation, characters that differ may match. It is `false` for one that has just been dropped.
pub fn is_deterministic(collation: Oid) -> bool {
    let read = |row: &pg_sys::FormData_pg_collation, _| row.collisdeterministic;
    // SAFETY: the form matches the cache.
    unsafe { catalog_row(SysCacheIdentifier::COLLOID, collation, read) }.unwrap_or(false)
}

/// `lower(text)` or `upper(text)`; or `None` if that fails, as it does outside UTF8 for a character that
/// the encoding allows and the locale does not know. A faulty cast can put a NUL in a text, which gives `None` too.
pub fn fold(text: &str, fold: Fold, collation: Oid) -> Option<String> {
    let bytes = std::ffi::CString::new(encoding::encode(text)).ok()?;
    let function = if fold == Fold::Upper { compat::str_toupper } else { compat::str_tolower };
    // SAFETY: it takes that many bytes, and returns a new C string.
    let call = || unsafe {
        let folded = function(bytes.as_ptr(), bytes.count_bytes(), collation);
        let text = super::string(folded);
        pg_sys::pfree(folded.cast());
        text
    };
    if encoding::is_utf8() || text.is_ascii() { call() } else { can_attempt().then(|| attempt(call).ok()?)? }
}

/// Whether a query that is running may [`fold`] any text. Citus may be sending its rows, which allows no subtransaction.
pub fn can_fold_in_executor() -> bool {
    encoding::is_utf8() || !citus::is_in_distributed_transaction()
}

/// What a case-insensitive regex matches for `c`, where that is sure to be what `lower` and `upper`
/// give. For the Turkish i it depends on the release and on how the collation was chosen.
pub fn case_variants(c: char, collation: Oid) -> Option<[char; 2]> {
    let plain = [c.to_ascii_lowercase(), c.to_ascii_uppercase()];
    if c.is_ascii() && plain[0] != 'i' {
        return Some(plain);
    }
    let [lower, upper] =
        [Fold::Lower, Fold::Upper].map(|case| fold(c.encode_utf8(&mut [0; 4]), case, collation)?.parse().ok());
    Some([lower?, upper?]).filter(|both| !c.is_ascii() || *both == plain)
}

/// Whether `pg_trgm` takes `c` for a letter or a digit. It asks the C library, under the database's `LC_CTYPE`.
pub fn is_in_words(c: char) -> bool {
    unsafe extern "C" {
        safe fn iswalnum(c: u32) -> std::ffi::c_int;
    }
    if c.is_ascii() { c.is_ascii_alphanumeric() } else { iswalnum(c.into()) != 0 }
}

pub fn matches_regex(text: &str, regex: &str, ignores_case: bool, collation: Oid) -> bool {
    let [text, regex] = [text, regex].map(|text| encoding::encode(text).into_datum().expect("it is not null"));
    let function = if ignores_case { pg_sys::F_TEXTICREGEXEQ } else { pg_sys::F_TEXTREGEXEQ };
    // SAFETY: it takes two texts.
    unsafe { pg_sys::OidFunctionCall2Coll(function.into(), collation, text, regex).value() != 0 }
}

/// Whether the server can compile a regular expression. It raises no error for one that is invalid or too complex.
pub fn accepts_regex(regex: &[u8], ignores_case: bool, collation: Oid) -> bool {
    /// Room for a `regex_t`, which has about ten fields.
    type Compiled = [usize; 32];
    unsafe extern "C-unwind" {
        fn pg_regcomp(into: *mut Compiled, text: *const u32, length: usize, flags: c_int, collation: Oid) -> c_int;
        fn pg_regfree(compiled: *mut Compiled);
    }
    const REG_ADVANCED: c_int = 0o3;
    const REG_ICASE: c_int = 0o10;
    let flags = if ignores_case { REG_ADVANCED | REG_ICASE } else { REG_ADVANCED };
    let (mut wide, mut compiled) = (vec![0; regex.len() + 1], Compiled::default());
    // SAFETY: there is room for a wide character for each byte, and for the end. What was compiled is freed.
    unsafe {
        let length = pg_sys::pg_mb2wchar_with_len(regex.as_ptr().cast(), wide.as_mut_ptr(), regex.len() as _);
        let status = verbatim(|| pg_regcomp(&mut compiled, wide.as_ptr(), length as _, flags, collation));
        if status == 0 {
            pg_regfree(&mut compiled);
        }
        status == 0
    }
}
