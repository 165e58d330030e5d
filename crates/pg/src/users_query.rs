//! A query that a user has passed as text. It is parsed and run as the current user, with that user's settings.

use super::encoding::{c_string, decode};
use super::guard::entry;
use super::node::nodes;
use super::{compat, errors::*, in_scratch_memory};
use pgrx::pg_sys::{self, CmdType};
use std::ffi::{CStr, CString, c_int};
use std::ptr::null_mut;

const HINT: &str = "Give one SELECT that changes and locks no row, without EXPLAIN. It may have parameters such as $1.";

/// The query before any rule has been applied, and a NULL for each of its parameters. `hint` says what is accepted.
///
/// # Safety
/// The results are not used after the current memory context has gone.
pub(crate) unsafe fn analyze(text: &CStr, hint: &str) -> (*mut pg_sys::Query, pg_sys::ParamListInfo) {
    let refuse = |code, message: &str| -> ! { fail(code, message, "Only a single query can be planned.", hint) };
    // SAFETY: this is how the server prepares a statement. The list has room for that many parameters.
    unsafe {
        let statements = nodes(pg_sys::raw_parser(text.as_ptr(), pg_sys::RawParseMode::RAW_PARSE_DEFAULT));
        let [statement] = statements[..] else {
            refuse(ERRCODE_SYNTAX_ERROR, &format!("the query has {} statements", statements.len()))
        };
        let (mut types, mut count) = (null_mut(), 0);
        let query = compat::analyze_with_any_parameters(statement.pointer(), text, &mut types, &mut count);
        if (*query).commandType == CmdType::CMD_UTILITY {
            let name = pg_sys::GetCommandTagName(pg_sys::CreateCommandTag(query.cast()));
            refuse(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                &format!("cannot explain {}", CStr::from_ptr(name).to_string_lossy()),
            );
        }
        let parameters = pg_sys::makeParamList(count);
        for place in 0..count as usize {
            let null = pg_sys::ParamExternData { isnull: true, ptype: *types.add(place), ..Default::default() };
            (*parameters).params.as_mut_ptr().add(place).write(null);
        }
        (query, parameters)
    }
}

/// The cells of one row as text, in the server's encoding.
pub type OnRow<'a> = &'a mut dyn FnMut(&[Option<&CStr>]);

#[repr(C)]
struct RowReceiver<'a> {
    base: pg_sys::DestReceiver,
    on_row: OnRow<'a>,
    /// That of each column.
    output_functions: Vec<pg_sys::FmgrInfo>,
    /// It is emptied after each row.
    row_memory: pg_sys::MemoryContext,
}

unsafe extern "C-unwind" fn begin(receiver: *mut pg_sys::DestReceiver, _: c_int, columns: pg_sys::TupleDesc) {
    // SAFETY: it is the receiver that `run` has made. The current memory context lasts until the last row.
    unsafe {
        entry(|| {
            let receiver = &mut *receiver.cast::<RowReceiver>();
            for number in 1..=(*columns).natts {
                let (mut function, mut is_varlena, mut info) = Default::default();
                pg_sys::getTypeOutputInfo(pg_sys::SPI_gettypeid(columns, number), &mut function, &mut is_varlena);
                pg_sys::fmgr_info(function, &mut info);
                receiver.output_functions.push(info);
            }
            let (least, most) = (pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
            let name = c"pg_like_stats row".as_ptr();
            receiver.row_memory =
                pg_sys::AllocSetContextCreateInternal(pg_sys::CurrentMemoryContext, name, 0, least, most);
        })
    }
}

unsafe extern "C-unwind" fn receive(row: *mut pg_sys::TupleTableSlot, receiver: *mut pg_sys::DestReceiver) -> bool {
    // SAFETY: as in `begin`, which has seen the row's columns. This is what the server does to send a row to a client.
    unsafe {
        entry(|| {
            let receiver = &mut *receiver.cast::<RowReceiver>();
            let count = receiver.output_functions.len() as c_int;
            if c_int::from((*row).tts_nvalid) < count {
                pg_sys::slot_getsomeattrs_int(row, count);
            }
            let outer = pg_sys::MemoryContextSwitchTo(receiver.row_memory);
            let cell = |(place, function): (usize, &mut pg_sys::FmgrInfo)| {
                let text = || CStr::from_ptr(pg_sys::OutputFunctionCall(function, *(*row).tts_values.add(place)));
                (!*(*row).tts_isnull.add(place)).then(text)
            };
            let cells: Vec<_> = receiver.output_functions.iter_mut().enumerate().map(cell).collect();
            (receiver.on_row)(&cells);
            pg_sys::MemoryContextSwitchTo(outer);
            pg_sys::MemoryContextReset(receiver.row_memory);
            true
        })
    }
}

unsafe extern "C-unwind" fn end(_: *mut pg_sys::DestReceiver) {}

/// One SELECT, with the values of its parameters.
pub struct Select {
    text: String,
    parameters: pg_sys::ParamListInfo,
}

impl Select {
    /// Calls `work` with the query. A value is text in the server's encoding, and is read as its parameter's type.
    pub fn with<T>(text: &str, values: &[Option<CString>], work: impl FnOnce(&Self) -> T) -> T {
        // SAFETY: the parameters are filled in as for a Bind message, and are not used outside the scratch memory.
        in_scratch_memory(|| unsafe {
            let (query, parameters) = analyze(&c_string(text), HINT);
            if (*query).commandType != CmdType::CMD_SELECT || (*query).hasModifyingCTE || (*query).hasForUpdate {
                let message = "cannot compare a statement that changes or locks rows";
                fail(ERRCODE_READ_ONLY_SQL_TRANSACTION, message, "It would be run several times.", HINT);
            }
            let count = (*parameters).numParams as usize;
            if count != values.len() {
                fail(
                    ERRCODE_INVALID_PARAMETER_VALUE,
                    &format!(
                        "the number of parameters is {count}, but that of the values in params is {}",
                        values.len()
                    ),
                    "Each of $1, $2 and so on needs a value.",
                    "Give them in their order, as in params => ARRAY['%word%', '20'].",
                );
            }
            for (number, (parameter, value)) in
                (1..).zip((*parameters).params.as_mut_slice(count).iter_mut().zip(values))
            {
                if [pg_sys::InvalidOid, pg_sys::UNKNOWNOID].contains(&parameter.ptype) {
                    let message = format!("could not determine data type of parameter ${number}");
                    fail(
                        ERRCODE_INDETERMINATE_DATATYPE,
                        &message,
                        "The query does not use it, or gives it no type.",
                        "Add a cast, as in $1::text.",
                    );
                }
                let (mut function, mut detail) = Default::default();
                pg_sys::getTypeInputInfo(parameter.ptype, &mut function, &mut detail);
                let text = value.as_ref().map_or(null_mut(), |value| pg_sys::pstrdup(value.as_ptr()));
                parameter.value = pg_sys::OidInputFunctionCall(function, text, detail, -1);
                (parameter.isnull, parameter.pflags) = (value.is_none(), pg_sys::PARAM_FLAG_CONST as _);
            }
            // The server never passes an empty list, and Citus would crash on one.
            work(&Self { text: text.to_owned(), parameters: if count == 0 { null_mut() } else { parameters } })
        })
    }

    fn execute(&self, text: &str, keeps_snapshot: bool, on_row: OnRow) {
        let base = pg_sys::DestReceiver {
            receiveSlot: Some(receive),
            rStartup: Some(begin),
            rShutdown: Some(end),
            rDestroy: Some(end),
            // SPI takes any other kind for one that wants no rows, or for its own.
            mydest: pg_sys::CommandDest::DestTuplestore,
        };
        let mut receiver = RowReceiver { base, on_row, output_functions: Vec::new(), row_memory: null_mut() };
        let dest = (&raw mut receiver).cast();
        let options = pg_sys::SPIExecuteOptions {
            params: self.parameters,
            read_only: keeps_snapshot,
            dest,
            ..Default::default()
        };
        // SAFETY: the receiver outlasts the call, and begins with the server's structure.
        unsafe {
            pg_sys::SPI_connect();
            let status = pg_sys::SPI_execute_extended(c_string(text).as_ptr(), &options);
            assert!(status >= 0, "SPI failed with status {status}");
            pg_sys::SPI_finish();
        }
    }

    /// Plans it for its values, and runs it under the calling statement's snapshot.
    pub fn run(&self, on_row: OnRow) {
        self.execute(&self.text, true, on_row);
    }

    /// What EXPLAIN prints for it.
    pub fn plan(&self) -> String {
        let mut lines = Vec::new();
        let mut add = |row: &[Option<&CStr>]| lines.extend(row[0].map(|line| decode(line.to_bytes()).into_owned()));
        self.execute(&format!("EXPLAIN (COSTS) {}", self.text), false, &mut add);
        lines.join("\n")
    }
}
