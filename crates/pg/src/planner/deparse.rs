//! Writes a restriction as SQL.

use super::{RelOptInfo, RestrictInfo};
use crate::node::Node;
use crate::table::Class;
use crate::transaction::{attempt, can_attempt};
use crate::{compat, encoding};
use pgrx::pg_sys::{self, NodeTag};
use pgrx::{PgBox, PgTupleDesc};

/// The numbers of the parameters that stand in for records begin here, above any that a statement can have.
const FIRST_STAND_IN: i32 = 1 << 30;

/// What the parser knew of the relations of a level, and of the levels around it.
///
/// # Safety
/// `root` is null or a level that is being planned.
unsafe fn parser_of(root: *mut pg_sys::PlannerInfo) -> *mut pg_sys::ParseState {
    // SAFETY: as the caller promises.
    unsafe {
        let Some(level) = root.as_ref() else { return std::ptr::null_mut() };
        let parser = pg_sys::make_parsestate(parser_of(level.parent_root));
        ((*parser).p_rtable, (*parser).p_ctenamespace) = ((*level.parse).rtable, (*level.parse).cteList);
        parser
    }
}

/// The server names the field of a column of type `record` by looking into the finished plan. So such a column is replaced
/// by `ROW($number)`, which carries the name, and is returned.
///
/// # Safety
/// `field` is a part of a copy of one of the clauses of `root`.
unsafe fn stand_in_for_record(
    root: *mut pg_sys::PlannerInfo,
    field: &mut pg_sys::FieldSelect,
    number: i32,
) -> Option<*mut pg_sys::Var> {
    // SAFETY: the tag says which structure it is. The parser has found the field in the same description.
    unsafe {
        let column = field.arg.cast::<pg_sys::Var>();
        if (*field.arg).type_ != NodeTag::T_Var || (*column).vartype != pg_sys::RECORDOID || (*column).varattno <= 0 {
            return None;
        }
        let fields = PgTupleDesc::from_pg_unchecked(compat::expandRecordVariable(parser_of(root), column, 0));
        let name = pg_sys::pstrdup(fields.get(field.fieldnum as usize - 1)?.attname.data.as_ptr());
        let mut parameter = PgBox::<pg_sys::Param>::alloc_node(NodeTag::T_Param);
        (parameter.paramid, parameter.paramtype) = (number, pg_sys::RECORDOID);
        let mut row = PgBox::<pg_sys::RowExpr>::alloc_node(NodeTag::T_RowExpr);
        row.row_typeid = pg_sys::RECORDOID;
        row.args = pg_sys::lappend(std::ptr::null_mut(), parameter.into_pg().cast());
        row.colnames = pg_sys::lappend(std::ptr::null_mut(), pg_sys::makeString(name).cast());
        (field.arg, field.fieldnum) = (row.into_pg().cast(), 1);
        Some(column)
    }
}

impl RelOptInfo<'_> {
    /// One of its restrictions, much as EXPLAIN shows it. `None` for one with a part that only a finished plan can
    /// name, such as a value from below an outer join.
    pub fn sql_of(self, restriction: RestrictInfo) -> Option<String> {
        let is_own = |node: &Node| node.column().is_none_or(|(rel, _)| rel == self.relid());
        let reads_no_other = restriction.clause().descendants().iter().all(is_own);
        let table = if reads_no_other { self.table().and_then(Class::of) } else { None };
        // SAFETY: only a copy of the clause is changed. Each context has every relation that the copy then names.
        let deparse = || unsafe {
            let copy = Node::new(pg_sys::copyObjectImpl(restriction.clause().pointer()))?;
            for column in copy.descendants().into_iter().filter(|node| node.tag() == NodeTag::T_Var) {
                let column = column.pointer::<pg_sys::Var>();
                // The column as the query wrote it may be a join's, which the planner has taken apart by now.
                (*column).varnosyn = 0;
                (*column).varno = if table.is_some() { 1 } else { (*column).varno };
            }
            for parameter in copy.descendants().into_iter().filter(|node| node.tag() == NodeTag::T_Param) {
                // From version 17 on, the server looks for a subquery's output in the plan, and crashes without one.
                // A caller's parameter is just written by its number.
                (*parameter.pointer::<pg_sys::Param>()).paramkind = pg_sys::ParamKind::PARAM_EXTERN;
            }
            let context = match &table {
                Some(table) => pg_sys::deparse_context_for(encoding::c_string(&table.name).as_ptr(), table.oid),
                None => {
                    let rtable = (*self.level.info().parse).rtable;
                    let all = pg_sys::bms_add_range(std::ptr::null_mut(), 1, (*rtable).length);
                    let names = pg_sys::select_rtable_names_for_explain(rtable, all);
                    pg_sys::deparse_context_for_plan_tree(
                        &mut pg_sys::PlannedStmt { rtable, ..Default::default() },
                        names,
                    )
                }
            };
            let mut records = Vec::new();
            let fields = copy.descendants().into_iter().filter(|node| node.tag() == NodeTag::T_FieldSelect);
            for (field, number) in fields.zip(FIRST_STAND_IN..) {
                let record = stand_in_for_record(self.level.root, &mut *field.pointer(), number);
                records.extend(record.map(|column| (number, column)));
            }
            let write = |node| crate::string(pg_sys::deparse_expression(node, context, table.is_none(), false));
            let mut sql = write(copy.pointer())?;
            for (number, column) in records {
                sql = sql.replace(&format!("ROW(${number})"), &write(column.cast())?);
            }
            Some(sql)
        };
        can_attempt().then(|| crate::in_scratch_memory(|| attempt(deparse).ok()?))?
    }
}
