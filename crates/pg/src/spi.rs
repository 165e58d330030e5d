//! Runs SQL with parameters. Results come back as text, in any server encoding.

use super::encoding;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::c_char;
use std::rc::Rc;
use std::str::FromStr;

/// A value for `$1` and so on.
pub struct Parameter(Oid, Option<ParameterValue>);

enum ParameterValue {
    Plain(Datum),
    Bytes(Vec<u8>),
}

use sealed::Plain;

mod sealed {
    /// The types whose values fit in a datum. No other module can add one.
    pub trait Plain: pgrx::IntoDatum {}
    impl Plain for bool {}
    impl Plain for i32 {}
    impl Plain for i64 {}
    impl Plain for f64 {}
    impl Plain for pgrx::pg_sys::Oid {}
    impl<T: Plain> Plain for Option<T> {}
}

pub fn value<T: Plain>(value: T) -> Parameter {
    Parameter(T::type_oid(), value.into_datum().map(ParameterValue::Plain))
}

pub fn text(text: &str) -> Parameter {
    Parameter(pg_sys::TEXTOID, Some(ParameterValue::Bytes(encoding::encode(text))))
}

pub fn bytea(bytes: Option<Vec<u8>>) -> Parameter {
    Parameter(pg_sys::BYTEAOID, bytes.map(ParameterValue::Bytes))
}

impl Parameter {
    fn datum(&self) -> Option<Datum> {
        match self.1.as_ref()? {
            ParameterValue::Plain(datum) => Some(*datum),
            ParameterValue::Bytes(bytes) => bytes[..].into_datum(),
        }
    }
}

pub struct SpiRow {
    names: Rc<[String]>,
    cells: Vec<Option<String>>,
}

impl SpiRow {
    /// `None` for NULL.
    pub fn maybe<T: FromStr>(&self, column: &str) -> Option<T> {
        let place = self.names.iter().position(|name| name == column).expect("the query has a column of that name");
        self.cells[place].as_ref()?.parse().ok()
    }

    pub fn get<T: FromStr>(&self, column: &str) -> T {
        self.maybe(column).expect("the column is of that type, and not null")
    }

    pub fn oid(&self, column: &str) -> Oid {
        self.get::<u32>(column).into()
    }

    pub fn is_true(&self, column: &str) -> bool {
        self.maybe(column) == Some('t')
    }
}

/// Runs `sql` as the current user. It sees all that was committed before, under READ COMMITTED.
pub fn run(sql: &str, parameters: &[Parameter]) -> Vec<SpiRow> {
    let sql = encoding::c_string(sql);
    let mut types: Vec<_> = parameters.iter().map(|parameter| parameter.0).collect();
    let mut values: Vec<_> = parameters.iter().map(|parameter| parameter.datum().unwrap_or(Datum::null())).collect();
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
            let columns = || 1..=(*table.tupdesc).natts;
            let name = |column| super::string(pg_sys::SPI_fname(table.tupdesc, column)).unwrap_or_default();
            let names: Rc<[String]> = columns().map(name).collect();
            let row =
                |row| SpiRow { names: Rc::clone(&names), cells: columns().map(|column| cell(row, column)).collect() };
            (0..table.numvals as usize).map(row).collect()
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

/// The text that the server writes for an array of these strings.
pub fn array_literal(strings: &[String]) -> String {
    let places: Vec<_> = (1..=strings.len()).map(|place| format!("${place}")).collect();
    let sql = format!("SELECT ARRAY[{}]::pg_catalog.text[] AS list", places.join(", "));
    run(&sql, &strings.iter().map(|string| text(string)).collect::<Vec<_>>())[0].get("list")
}
