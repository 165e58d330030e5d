//! Compares and hashes a column's values by its type's default operator classes.
//!
//! Outside a row, a value is its bare bytes: those of a datum that is passed by value, lowest first, or those that
//! a pointer points at, without any length header. [`comparison`] sets such values against a query's constants.

pub mod comparison;

use super::{compat, types};
use crate::{node::Node, planner::Equality};
use pgrx::pg_sys::{self, Datum, Oid};
use std::cmp::Ordering;

/// The type categories that people filter on: boolean, date and time, enum, network, number, string and timespan.
/// The others hold values of further types, or are seldom ordered.
const CATEGORIES: &[u8] = b"BDEINST";
/// Types whose order is that of their bytes read as a signed integer.
const INTEGERS: [Oid; 7] = [
    pg_sys::INT2OID,
    pg_sys::INT4OID,
    pg_sys::INT8OID,
    pg_sys::DATEOID,
    pg_sys::TIMEOID,
    pg_sys::TIMESTAMPOID,
    pg_sys::TIMESTAMPTZOID,
];
const VARIABLE_LENGTH: i16 = -1;
/// `BTORDER_PROC` and `HASHSTANDARD_PROC`: the numbers of those functions in their operator families.
const COMPARE: i16 = 1;
const HASH: i16 = 1;

/// A compiled function of an operator class.
#[derive(Clone, Copy)]
struct Support(pg_sys::FmgrInfo);

impl Support {
    /// `None` if the family has none for these types, or one that could run anyone's SQL.
    fn of(family: Oid, left: Oid, right: Oid, number: i16) -> Option<Self> {
        let mut info = pg_sys::FmgrInfo::default();
        // SAFETY: catalog lookups. For a compiled function, nothing is allocated.
        unsafe {
            let function = pg_sys::get_opfamily_proc(family, left, right, number);
            let is_compiled = || super::function(function).is_some_and(|found| found.is_compiled);
            if function == Oid::INVALID || !(super::is_built_in(function) || is_compiled()) {
                return None;
            }
            pg_sys::fmgr_info(function, &mut info);
        }
        info.fn_extra.is_null().then_some(Self(info))
    }

    /// # Safety
    /// The arguments are one or two values, of the types that it takes.
    unsafe fn call(mut self, collation: Oid, first: Datum, second: Option<Datum>) -> i32 {
        // SAFETY: as the caller promises. What the function keeps between calls goes with this copy.
        unsafe {
            self.0.fn_mcxt = pg_sys::CurrentMemoryContext;
            let result = match second {
                Some(second) => pg_sys::FunctionCall2Coll(&mut self.0, collation, first, second),
                None => pg_sys::FunctionCall1Coll(&mut self.0, collation, first),
            };
            result.value() as i32
        }
    }
}

/// How the values of one type are laid out, ordered and hashed under one collation.
#[derive(Clone, Copy)]
pub struct Order {
    /// The type that its operators take, which for `varchar` is `text`.
    operand_type: Oid,
    collation: Oid,
    length: i16,
    is_by_value: bool,
    tree_family: Oid,
    /// Invalid if it cannot be hashed.
    hash_family: Oid,
}

/// The bytes of an integer of any width, as a number.
#[inline]
fn integer(bytes: &[u8]) -> i64 {
    match *bytes {
        [only] => (only as i8).into(),
        [a, b] => i16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => i32::from_le_bytes([a, b, c, d]).into(),
        _ => bytes.first_chunk().copied().map_or(0, i64::from_le_bytes),
    }
}

impl Order {
    /// `None` for a type that has no such order, or is not one to filter on.
    pub fn of(type_id: Oid, collation: Oid) -> Option<Self> {
        let (base, flags) = (types::base(type_id), pg_sys::TYPECACHE_BTREE_OPFAMILY | pg_sys::TYPECACHE_HASH_OPFAMILY);
        let mut category = 0;
        // SAFETY: catalog lookups. An entry of the type cache is never freed.
        let found = unsafe {
            pg_sys::get_type_category_preferred(base, &mut category, &mut false);
            *pg_sys::lookup_type_cache(base, flags as _)
        };
        let is_plain = [pg_sys::TYPTYPE_BASE, pg_sys::TYPTYPE_ENUM].contains(&(found.typtype as u8));
        let is_wanted = CATEGORIES.contains(&(category as u8)) || base == pg_sys::UUIDOID;
        (is_plain && is_wanted && found.typlen >= VARIABLE_LENGTH && found.btree_opf != Oid::INVALID).then_some(Self {
            operand_type: found.btree_opintype,
            collation,
            length: found.typlen,
            is_by_value: found.typbyval,
            tree_family: found.btree_opf,
            hash_family: if found.hash_opintype == found.btree_opintype { found.hash_opf } else { Oid::INVALID },
        })
    }

    /// Whether it is the order of this family of b-tree operators.
    pub fn is_that_of(&self, family: Oid) -> bool {
        self.tree_family == family
    }

    /// That of one of an equality's values, if that is a column whose hashes are equal where the equality holds.
    pub fn of_key(equality: &Equality, value: Node) -> Option<Self> {
        let families = Some(equality.families_for(value)).filter(|families| !families.is_empty())?;
        Self::of(value.result_type(), value.collation())
            .filter(|order| families.iter().any(|&family| order.is_that_of(family)))
    }

    /// Whether a value of its type has the hash of an equal one of another's.
    pub fn hashes_as(&self, other: &Self) -> bool {
        self.hash_family == other.hash_family && self.hash_family != Oid::INVALID
    }

    pub fn is_text(&self) -> bool {
        types::is_text(self.operand_type)
    }

    /// Whether its values are whole numbers or UUIDs.
    pub fn is_for_ids(&self) -> bool {
        [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID, pg_sys::UUIDOID].contains(&self.operand_type)
    }

    /// A datum that lasts as long as `buffer` is left alone; `None` if the bytes have the wrong length.
    fn datum(&self, bytes: &[u8], buffer: &mut Vec<u64>) -> Option<Datum> {
        let header = if self.length == VARIABLE_LENGTH { pg_sys::VARHDRSZ } else { 0 };
        if header == 0 && bytes.len() != self.length as usize {
            return None;
        } else if self.is_by_value {
            return Some(integer(bytes).into());
        }
        buffer.resize((header + bytes.len()).div_ceil(size_of::<u64>()), 0);
        let start = buffer.as_mut_ptr().cast::<u8>();
        // SAFETY: the buffer has room for the header and the bytes, and is aligned for any type.
        unsafe {
            start.add(header).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            if header > 0 {
                pgrx::set_varsize_4b(start.cast(), (header + bytes.len()) as i32);
            }
        }
        Some(start.into())
    }

    /// `None` if the type's comparison is not a compiled function.
    pub fn comparer(self) -> Option<Comparer> {
        let own = |family, number| Support::of(family, self.operand_type, self.operand_type, number);
        let shortcut = match self.operand_type {
            integer if INTEGERS.contains(&integer) => Shortcut::Integers,
            pg_sys::TEXTOID if compat::sorts_by_bytes(self.collation) => Shortcut::Bytes,
            _ => Shortcut::None,
        };
        let (compare, hash) = (own(self.tree_family, COMPARE)?, own(self.hash_family, HASH));
        Some(Comparer { order: self, shortcut, compare, hash, buffers: Default::default() })
    }
}

/// A way to compare that spares the call of a function.
enum Shortcut {
    None,
    Integers,
    Bytes,
}

/// Works on the values of one column, as [`super::scan::Cells`] has given them. Its functions run as the current user.
pub struct Comparer {
    pub order: Order,
    shortcut: Shortcut,
    compare: Support,
    hash: Option<Support>,
    buffers: [Vec<u64>; 2],
}

impl Comparer {
    pub fn can_hash(&self) -> bool {
        self.hash.is_some()
    }

    #[inline]
    pub fn compare(&mut self, a: &[u8], b: &[u8]) -> Ordering {
        match self.shortcut {
            Shortcut::Integers => integer(a).cmp(&integer(b)),
            Shortcut::Bytes => a.cmp(b),
            Shortcut::None => self.compare_by_function(a, b),
        }
    }

    #[inline(never)]
    fn compare_by_function(&mut self, a: &[u8], b: &[u8]) -> Ordering {
        let [first, second] = &mut self.buffers;
        let Some((a, b)) = self.order.datum(a, first).zip(self.order.datum(b, second)) else { return Ordering::Equal };
        // SAFETY: both are of the type that the function was looked up for.
        unsafe { self.compare.call(self.order.collation, a, Some(b)) }.cmp(&0)
    }

    /// # Safety
    /// `value` is of this type, or of a domain over it.
    pub(super) unsafe fn hash_datum(&self, value: Datum) -> Option<u32> {
        // SAFETY: as the caller promises.
        self.hash.map(|hash| unsafe { hash.call(self.order.collation, value, None) } as u32)
    }

    /// Whether it takes the values of a type.
    pub(super) fn is_for(&self, type_id: Oid) -> bool {
        Order::of(type_id, self.order.collation).is_some_and(|order| order.operand_type == self.order.operand_type)
    }

    /// 0 for a type that cannot be hashed.
    pub fn hash(&mut self, value: &[u8]) -> u32 {
        let call = self.hash.zip(self.order.datum(value, &mut self.buffers[0]));
        // SAFETY: it is of the type that the function was looked up for.
        call.map_or(0, |(hash, value)| unsafe { hash.call(self.order.collation, value, None) } as u32)
    }
}
