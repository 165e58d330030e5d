//! An expression over one table's columns, as plain data that can be kept in shared memory and written as SQL.
//!
//! It names all by number, so that it survives a rename. It has only such parts that parsing its SQL runs no function
//! of a user's, as a constant of a domain's array would. Whether it is safe to *compute* is another question.
//! A longer text may be a password or the like, and is kept only where a function takes it for a field's name or the like.

use pg::node::{Form, Node};
use pg::spi::{self, quote_identifier, quote_literal, value};
use pg::table::{column_name, column_number};
use pg::{encoding::decode, names, types};
use pgrx::pg_sys::{self, NodeTag, Oid};
use serde::{Deserialize, Serialize};

/// These bound the work of reading one.
const MAX_DEPTH: usize = 8;
const MAX_ARGUMENTS: usize = 12;
const MAX_CONSTANT_BYTES: usize = 64;
/// A text of so few bytes is no secret.
const SEPARATOR_BYTES: usize = 4;
/// The C symbols of the functions that may be given a longer one begin with these.
const TAKE_NAMES: [&str; 7] = [
    "json_object_field",
    "jsonb_object_field",
    "json_extract_path",
    "jsonb_extract_path",
    "textregexreplace",
    "replace_text",
    "translate",
];
/// Of an expression that has no outline, so many columns are kept.
const MAX_COLUMNS: usize = 16;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Outline {
    Column(i16),
    Text {
        type_id: u32,
        bytes: Vec<u8>,
    },
    Integer(i32),
    /// An array of texts, as in `doc #>> '{a,b}'`.
    Path(Vec<Vec<u8>>),
    /// As in `unaccent('unaccent', name)`.
    Dictionary(u32),
    Function(u32, Vec<Outline>),
    Operator(u32, Vec<Outline>),
    Coalesce(Vec<Outline>),
    /// Casts that change no byte, with any COLLATE that they add.
    Relabel {
        argument: Box<Outline>,
        type_id: u32,
        collation: Option<u32>,
    },
    /// A cast to `text` or `varchar` through the type's output function.
    Written {
        argument: Box<Outline>,
        type_id: u32,
    },
    /// Any other expression, of which only the columns are known.
    Unknown(Vec<i16>),
}

/// Without the casts that change no byte, and without COLLATE.
pub fn unlabelled(mut node: Node) -> Node {
    while matches!(node.tag(), NodeTag::T_RelabelType | NodeTag::T_CollateExpr) {
        node = node.cast_argument().expect("such a node has an argument");
    }
    node
}

/// `taker` is the function that it is an argument of, if any.
fn constant(node: Node, taker: Option<Oid>) -> Option<Outline> {
    let takes_names = |taker| {
        pg::function(taker).is_some_and(|function| TAKE_NAMES.iter().any(|start| function.symbol.starts_with(start)))
    };
    let is_short = |bytes: &Vec<u8>| {
        bytes.len() <= SEPARATOR_BYTES || (bytes.len() <= MAX_CONSTANT_BYTES && taker.is_some_and(takes_names))
    };
    let Form::Const(own) = node.form() else { return None };
    match own.consttype {
        _ if own.constisnull => None,
        pg_sys::INT4OID => Some(Outline::Integer(node.constant_integer()? as i32)),
        pg_sys::REGDICTIONARYOID => Some(Outline::Dictionary(own.constvalue.value() as u32)),
        pg_sys::TEXTOID | pg_sys::VARCHAROID | pg_sys::BPCHAROID => {
            Some(Outline::Text { type_id: own.consttype.to_u32(), bytes: node.constant_bytes()?.filter(is_short)? })
        }
        pg_sys::TEXTARRAYOID => {
            let steps = node.constant_elements().filter(|steps| steps.len() <= MAX_DEPTH)?;
            steps.into_iter().map(|step| step.filter(is_short)).collect::<Option<_>>().map(Outline::Path)
        }
        _ => None,
    }
}

fn read(node: Node, taker: Option<Oid>, depth: usize) -> Option<Outline> {
    let below = |node| read(node, None, depth.checked_sub(1)?);
    let all = |nodes: &[Node], taker| {
        if nodes.len() > MAX_ARGUMENTS {
            return None;
        }
        nodes.iter().map(|&node| read(node, taker, depth.checked_sub(1)?)).collect::<Option<Vec<_>>>()
    };
    match (node.form(), node.tag()) {
        (Form::Var(_), _) => Some(Outline::Column(node.column().filter(|column| column.1 > 0)?.1)),
        (Form::Const(_), _) => constant(node, taker),
        (Form::Function(call, arguments), _) if !call.funcvariadic => {
            Some(Outline::Function(call.funcid.to_u32(), all(arguments, Some(call.funcid))?))
        }
        (Form::Operator(call, arguments @ [_, _]), _) => {
            Some(Outline::Operator(call.opno.to_u32(), all(arguments, Some(call.opfuncid))?))
        }
        (Form::Coalesce(arguments), _) => Some(Outline::Coalesce(all(arguments, None)?)),
        (_, NodeTag::T_RelabelType | NodeTag::T_CollateExpr) => {
            let inner = unlabelled(node);
            let collation = Some(node.collation()).filter(|&collation| collation != inner.collation()).map(Oid::to_u32);
            Some(Outline::Relabel { argument: below(inner)?.into(), type_id: node.result_type().to_u32(), collation })
        }
        (_, NodeTag::T_CoerceViaIO) if [pg_sys::TEXTOID, pg_sys::VARCHAROID].contains(&node.result_type()) => {
            Some(Outline::Written {
                argument: below(node.cast_argument()?)?.into(),
                type_id: node.result_type().to_u32(),
            })
        }
        _ => None,
    }
}

impl Outline {
    /// That of a node which reads one relation, without any outermost cast that changes no byte.
    pub fn of(node: Node) -> Self {
        read(unlabelled(node), None, MAX_DEPTH).unwrap_or_else(|| Self::unknown(node))
    }

    pub fn unknown(node: Node) -> Self {
        let numbers = node.descendants().into_iter().filter_map(|node| Some(node.column()?.1));
        let mut columns = Self::Unknown(numbers.filter(|&number| number > 0).collect()).columns();
        columns.truncate(MAX_COLUMNS);
        Self::Unknown(columns)
    }

    pub fn arguments(&self) -> &[Self] {
        match self {
            Self::Function(_, arguments) | Self::Operator(_, arguments) | Self::Coalesce(arguments) => arguments,
            Self::Relabel { argument, .. } | Self::Written { argument, .. } => std::slice::from_ref(argument),
            _ => &[],
        }
    }

    /// It and all below it.
    pub fn parts(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.arguments().iter().flat_map(Self::parts)).collect()
    }

    /// In order, and each once.
    pub fn columns(&self) -> Vec<i16> {
        let mut columns = match self {
            Self::Column(number) => vec![*number],
            Self::Unknown(numbers) => numbers.clone(),
            _ => self.arguments().iter().flat_map(Self::columns).collect(),
        };
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The function that it calls itself.
    pub fn function(&self) -> Option<Oid> {
        match *self {
            Self::Function(function, _) => Some(function.into()),
            Self::Operator(operator, _) => Some(pg::operator_function(operator.into())),
            _ => None,
        }
    }

    /// What is inside, if a summary of that serves it too: for `lower`, `upper`, `coalesce(..., '')` and the like.
    fn unwrapped(&self) -> Option<&Self> {
        let inner = match self {
            Self::Function(pg_sys::F_LOWER_TEXT | pg_sys::F_UPPER_TEXT | pg_sys::F_TEXT_BPCHAR, arguments) => {
                arguments.first()?
            }
            Self::Coalesce(arguments) => match &arguments[..] {
                [inner, Self::Text { bytes, .. }] if bytes.is_empty() => inner,
                _ => return None,
            },
            _ => return None,
        };
        match inner {
            Self::Relabel { argument, collation, .. } => collation.is_none().then_some(&**argument),
            _ => Some(inner),
        }
    }

    /// It, and then all inside it whose summary would serve it too.
    pub fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |outer| outer.unwrapped())
    }

    /// The last of those.
    pub fn core(&self) -> &Self {
        self.layers().last().unwrap_or(self)
    }

    /// The same for another table, whose columns have the same names. `None` if it lacks one.
    pub fn moved(mut self, from: Oid, to: Oid) -> Option<Self> {
        self.renumber(&|number| column_number(to, &column_name(from, number)?))?;
        Some(self)
    }

    /// Whether the two differ in nothing but their columns.
    pub fn is_alike(&self, other: &Self) -> bool {
        let without_columns = |outline: &Self| {
            let mut copy = outline.clone();
            copy.renumber(&|_| Some(0)).map(|()| copy)
        };
        without_columns(self) == without_columns(other)
    }

    fn renumber(&mut self, new: &impl Fn(i16) -> Option<i16>) -> Option<()> {
        let change = |number: &mut i16| new(*number).map(|new| *number = new);
        match self {
            Self::Column(number) => change(number),
            Self::Unknown(numbers) => numbers.iter_mut().try_for_each(change),
            Self::Function(_, all) | Self::Operator(_, all) | Self::Coalesce(all) => {
                all.iter_mut().try_for_each(|argument| argument.renumber(new))
            }
            Self::Relabel { argument, .. } | Self::Written { argument, .. } => argument.renumber(new),
            _ => Some(()),
        }
    }

    /// It as SQL that means the same on any search path which does not put a schema before `pg_catalog`. `None` if it is
    /// unknown, or names something that has gone. Call it under [`pg::as_user`].
    pub fn sql(&self, table: Oid) -> Option<String> {
        let arguments = self.arguments().iter().map(|argument| argument.operand(table)).collect::<Option<Vec<_>>>()?;
        let text = |bytes: &Vec<u8>| decode(bytes).into_owned();
        Some(match self {
            Self::Column(number) => quote_identifier(&names::live_column(table, *number)?),
            Self::Text { type_id, bytes } => {
                format!("{}::{}", quote_literal(&text(bytes)), types::cast_name((*type_id).into())?)
            }
            Self::Integer(number @ 0..) => number.to_string(),
            Self::Integer(number) => format!("'{number}'::integer"),
            Self::Path(steps) => {
                format!("{}::text[]", quote_literal(&spi::array_literal(&steps.iter().map(text).collect::<Vec<_>>())))
            }
            Self::Dictionary(dictionary) => {
                let rows = spi::run("SELECT $1::regdictionary AS name", &[value(Oid::from(*dictionary))]);
                format!("{}::regdictionary", quote_literal(&rows[0].get::<String>("name")))
            }
            Self::Function(function, _) => {
                format!("{}({})", names::function((*function).into())?, arguments.join(", "))
            }
            Self::Operator(operator, _) => arguments.join(&format!(" {} ", names::operator((*operator).into())?)),
            Self::Coalesce(_) => format!("coalesce({})", arguments.join(", ")),
            Self::Relabel { type_id, collation, .. } => {
                let cast = format!("{}::{}", arguments[0], types::cast_name((*type_id).into())?);
                collation.map_or(Some(cast.clone()), |collation| {
                    Some(format!("({cast} COLLATE {})", names::collation(collation.into())?))
                })?
            }
            Self::Written { type_id, .. } => format!("{}::{}", arguments[0], types::cast_name((*type_id).into())?),
            Self::Unknown(_) => return None,
        })
    }

    fn operand(&self, table: Oid) -> Option<String> {
        self.sql(table).map(|sql| if matches!(self, Self::Operator(..)) { format!("({sql})") } else { sql })
    }
}
