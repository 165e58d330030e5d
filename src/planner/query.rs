//! Finds a table in the query that is being planned.

use crate::pg::node::{Node, cells};
use pgrx::pg_sys::{self, Oid};

/// A plain table, or one partition or child, of the query.
pub struct Place {
    pub root: *mut pg_sys::PlannerInfo,
    pub varno: i32,
    pub table: Oid,
    info: *mut pg_sys::RelOptInfo,
}

impl Place {
    /// The one table whose columns `node` reads.
    ///
    /// # Safety
    /// `root` is null or being planned, outlasts the result, and `node` belongs to it.
    pub unsafe fn of(root: *mut pg_sys::PlannerInfo, node: Node) -> Option<Self> {
        // SAFETY: as the caller promises. Both arrays have `simple_rel_array_size` places.
        unsafe {
            let planner = root.as_ref()?;
            let mut varno: i32 = 0;
            if node.tag() == pg_sys::NodeTag::T_Var {
                varno = (*node.pointer::<pg_sys::Var>()).varno as _;
            } else if !pg_sys::bms_get_singleton_member(pg_sys::pull_varnos(root, node.pointer()), &mut varno) {
                return None;
            }
            if !(1..planner.simple_rel_array_size).contains(&varno)
                || planner.glob.is_null()
                || planner.planner_cxt.is_null()
            {
                return None;
            }
            let entry = (*planner.simple_rte_array.add(varno as usize)).as_ref()?;
            let info = *planner.simple_rel_array.add(varno as usize);
            (entry.rtekind == pg_sys::RTEKind::RTE_RELATION && !entry.inh && !info.is_null()).then_some(Self {
                root,
                varno,
                table: entry.relid,
                info,
            })
        }
    }

    /// The table that the query names, which is this one or an ancestor; or `None` if security
    /// conditions apply to it. Marks the plan as one to make again for another role.
    pub fn named_table(&self) -> Option<Oid> {
        // SAFETY: see `of`; a parent's number is in range too.
        unsafe {
            let planner = &*self.root;
            (*planner.glob).dependsOnRole = true;
            let entry = |varno: usize| &**planner.simple_rte_array.add(varno);
            let parent = |&varno: &usize| {
                let link = (!planner.append_rel_array.is_null())
                    .then(|| (*planner.append_rel_array.add(varno)).as_ref())??;
                Some(link.parent_relid as usize)
                    .filter(|&parent| entry(parent).rtekind == pg_sys::RTEKind::RTE_RELATION)
            };
            let line: Vec<_> = std::iter::successors(Some(self.varno as usize), parent).map(entry).collect();
            line.last().filter(|_| line.iter().all(|entry| entry.securityQuals.is_null())).map(|entry| entry.relid)
        }
    }

    fn info(&self) -> &pg_sys::RelOptInfo {
        // SAFETY: see `of`.
        unsafe { &*self.info }
    }

    pub fn pages(&self) -> u32 {
        self.info().pages
    }

    /// Whether the table is scanned here, and its paths are yet to be made.
    pub fn is_awaiting_paths(&self) -> bool {
        self.info().pathlist.is_null() && self.info().fdwroutine.is_null()
    }

    /// The conditions on this table alone, each with its expression.
    pub fn restrictions(&self) -> Vec<(*mut pg_sys::RestrictInfo, Node)> {
        // SAFETY: the list holds `RestrictInfo`s.
        unsafe {
            let clauses =
                cells(self.info().baserestrictinfo).iter().map(|cell| cell.ptr_value.cast::<pg_sys::RestrictInfo>());
            clauses.filter_map(|clause| Some((clause, Node::new((*clause).clause)?))).collect()
        }
    }

    pub fn restriction_count(&self) -> usize {
        // SAFETY: it is a list.
        unsafe { cells(self.info().baserestrictinfo) }.len()
    }
}
