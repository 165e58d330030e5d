//! Runs SQL with parameters. Results come back as text, in any server encoding.

use crate::text::encoding;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::c_char;
use std::str::FromStr;

pub struct Parameter(Oid, Option<Datum>);

/// A number, a boolean, an OID or a `bytea`, or NULL.
pub fn value<T: IntoDatum>(value: T) -> Parameter {
    Parameter(T::type_oid(), value.into_datum())
}

pub fn text(text: &str) -> Parameter {
    Parameter(pg_sys::TEXTOID, encoding::encode(text).into_datum())
}

pub struct Row(Vec<Option<String>>);

impl Row {
    /// `None` for NULL.
    pub fn maybe<T: FromStr>(&self, column: usize) -> Option<T> {
        self.0.get(column)?.as_ref()?.parse().ok()
    }

    pub fn get<T: FromStr>(&self, column: usize) -> T {
        self.maybe(column).expect("the column is of that type, and not null")
    }

    pub fn oid(&self, column: usize) -> Oid {
        self.get::<u32>(column).into()
    }

    pub fn is_true(&self, column: usize) -> bool {
        self.maybe(column) == Some('t')
    }
}

/// Runs `sql` as the current user. It sees all that was committed before, under READ COMMITTED.
pub fn run(sql: &str, parameters: &[Parameter]) -> Vec<Row> {
    let sql = encoding::c_string(sql);
    let mut types: Vec<_> = parameters.iter().map(|parameter| parameter.0).collect();
    let mut values: Vec<_> = parameters.iter().map(|parameter| parameter.1.unwrap_or(Datum::null())).collect();
    let nulls: Vec<_> =
        parameters.iter().map(|parameter| if parameter.1.is_some() { b' ' } else { b'n' } as c_char).collect();
    // SAFETY: the arrays are equally long, and the results are copied before SPI frees them.
    unsafe {
        pg_sys::SPI_connect();
        let status = pg_sys::SPI_execute_with_args(
            sql.as_ptr(),
            types.len() as _,
            types.as_mut_ptr(),
            values.as_mut_ptr(),
            nulls.as_ptr(),
            false,
            0,
        );
        assert!(status >= 0, "SPI failed with status {status}");
        let rows = pg_sys::SPI_tuptable.as_ref().map_or_else(Vec::new, |table| {
            let cell = |row, column| super::string(pg_sys::SPI_getvalue(*table.vals.add(row), table.tupdesc, column));
            (0..table.numvals as usize)
                .map(|row| Row((1..=(*table.tupdesc).natts).map(|column| cell(row, column)).collect()))
                .collect()
        });
        pg_sys::SPI_finish();
        rows
    }
}

pub fn quote_identifier(name: &str) -> String {
    // SAFETY: it takes and returns C strings.
    unsafe { super::string(pg_sys::quote_identifier(encoding::c_string(name).as_ptr())) }.unwrap_or_default()
}

pub fn quote_literal(text: &str) -> String {
    // SAFETY: it takes and returns C strings.
    unsafe { super::string(pg_sys::quote_literal_cstr(encoding::c_string(text).as_ptr())) }.unwrap_or_default()
}
