//! The right side of a pattern condition, as far as it is known while planning.

use pg::node::{Form, Node};
use pg::planner::PlannerInfo;
use pgrx::pg_sys::{NodeTag, ParamKind};

/// The length that the planner supposes of an array that it does not know.
const UNKNOWN_ARRAY_LENGTH: usize = 10;

#[derive(Clone, PartialEq)]
pub enum Text {
    /// In the server's encoding.
    Known(Box<[u8]>),
    Null,
    /// It will be known once the stable functions in it have been run.
    Unevaluated,
    /// It depends on a parameter of a generic plan, so a custom plan would know it.
    Parameter,
    /// No plan knows it: it comes from a row, a subquery or a volatile function.
    Unknown,
}

impl Text {
    pub(super) fn of_bytes(bytes: Option<Vec<u8>>) -> Self {
        bytes.map_or(Self::Null, |bytes| Self::Known(bytes.into()))
    }

    /// It runs no function.
    pub fn of(level: PlannerInfo, node: Node) -> Self {
        if let Some(bytes) = node.bare().constant_bytes() {
            return Self::of_bytes(bytes);
        }
        let mut has_parameter = false;
        for part in node.descendants() {
            match (part.form(), part.tag()) {
                (Form::Parameter(parameter), _) if parameter.paramkind == ParamKind::PARAM_EXTERN => {
                    has_parameter = true
                }
                (_, NodeTag::T_Param | NodeTag::T_Var | NodeTag::T_PlaceHolderVar | NodeTag::T_SubPlan) => {
                    return Self::Unknown;
                }
                _ => {}
            }
        }
        if node.has_volatile_function() {
            return Self::Unknown;
        }
        if has_parameter && !level.knows_parameters() { Self::Parameter } else { Self::Unevaluated }
    }

    /// The same for each element of an array.
    pub fn of_elements(level: PlannerInfo, array: Node) -> Vec<Self> {
        let array = array.bare_array();
        match array.form() {
            Form::List(elements) => elements.iter().map(|&element| Self::of(level, element)).collect(),
            Form::Const(_) => array.constant_elements().into_iter().flatten().map(Self::of_bytes).collect(),
            _ => vec![Self::of(level, array); UNKNOWN_ARRAY_LENGTH],
        }
    }

    /// Whether only the executor will know it.
    pub fn comes_at_run_time(&self) -> bool {
        matches!(self, Self::Parameter | Self::Unknown)
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        if let Self::Known(bytes) = self { Some(bytes) } else { None }
    }
}
