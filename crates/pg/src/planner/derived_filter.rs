//! The paths of a derived filter: the scan of a table by arrays of TIDs, and the node that chooses whether to use it.
//!
//! As in `planagg.c`, the parameters for the arrays are made at once, and the InitPlans that fill them only if the path
//! is chosen. So a path that loses leaves nothing in the plan.

use super::repricing::note_edit;
use super::switch::{PathMethods, custom_scan};
use super::tid_query::ctid;
use super::{Path, PlannerInfo, RelOptInfo, list_of, pointers};
use crate::compat;
use crate::executor::switch::{self, Rule, Terms};
use crate::guard::entry;
use crate::node::Node;
use crate::table::Class;
use estimators::cost::Time;
use pgrx::PgBox;
use pgrx::pg_sys::{self, NodeTag, Oid};
use std::mem::take;
use std::ptr::null_mut;

/// The paths of some [`super::TidQuery`]s on one table, with a parameter for the array of each.
pub struct DerivedFilter<'p> {
    table: RelOptInfo<'p>,
    branches: Vec<Path<'p>>,
    arrays: Vec<Node<'p>>,
}

#[repr(C)]
struct FilterPath {
    custom: pg_sys::CustomPath,
    /// For each branch that is yet to become an InitPlan: its level, its path and its parameter.
    roots: *mut pg_sys::List,
    paths: *mut pg_sys::List,
    arrays: *mut pg_sys::List,
}

static METHODS: PathMethods = PathMethods(pg_sys::CustomPathMethods {
    CustomName: switch::FILTER_NAME.as_ptr(),
    PlanCustomPath: Some(make_plan),
    ReparameterizeCustomPathByChild: None,
});

unsafe extern "C-unwind" fn make_plan(
    root: *mut pg_sys::PlannerInfo,
    _relation: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    columns: *mut pg_sys::List,
    _conditions: *mut pg_sys::List,
    plans: *mut pg_sys::List,
) -> *mut pg_sys::Plan {
    // SAFETY: the planner has called this for our path. `create_minmaxagg_plan` makes the same calls.
    unsafe {
        entry(|| {
            let filter = &mut *path.cast::<FilterPath>();
            let branches = pointers(take(&mut filter.roots)).zip(pointers(filter.paths)).zip(pointers(filter.arrays));
            for ((subroot, branch), array) in branches {
                compat::SS_make_initplan_from_plan(root, subroot, pg_sys::create_plan(subroot, branch), array);
                let made = pointers::<pg_sys::SubPlan>((*root).init_plans).last().expect("it has just been added");
                (*made).subLinkType = pg_sys::SubLinkType::ARRAY_SUBLINK;
            }
            custom_scan(path, columns, plans)
        })
    }
}

impl<'p> Path<'p> {
    pub(super) fn is_derived_filter(self) -> bool {
        self.has_methods(&METHODS)
    }

    /// If it has a derived filter of its own level: the path that runs when that cannot be used.
    pub fn without_filter(self) -> Option<Self> {
        let filter = self
            .descendants()
            .into_iter()
            .find(|path| path.is_derived_filter() && path.level.id() == self.level.id())?;
        // SAFETY: it is such a path, and has two others.
        unsafe {
            pointers(filter.cast::<pg_sys::CustomPath>().custom_paths).last().map(|path| Self::new(self.level, path))
        }
    }

    /// The same with the columns of `rel` in their order.
    ///
    /// # Safety
    /// It is a path for the tables of `rel`, and the current memory context is the planner's.
    unsafe fn projected(self, rel: RelOptInfo<'p>) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            Self::new(
                self.level,
                pg_sys::create_projection_path(self.level.root, rel.info, self.path, rel.info().reltarget).cast(),
            )
        }
    }
}

impl PlannerInfo<'_> {
    /// Whether the planner and the executor would cope with a derived filter on its tables.
    pub fn suits_derived_filter(self) -> bool {
        let query = self.query();
        query.commandType == pg_sys::CmdType::CMD_SELECT
            && query.rowMarks.is_null()
            // SAFETY: it reads a setting.
            && unsafe { pg_sys::enable_tidscan }
            && !self.is_min_or_max()
            && (self.has_one_rel() || self.is_in_exhaustive_search())
            && self.is_repeatable()
    }

    /// Undoes what [`DerivedFilter::offer`] has done to a partitioned table. Its plan needs the number for pruning.
    pub fn show_partitions(self) {
        if self.has_one_rel() {
            for table in self.rels().filter(|rel| rel.is_base() && !rel.info().part_scheme.is_null()) {
                // SAFETY: it is a relation of this level.
                unsafe { (*table.info).nparts = table.info().nparts.abs() };
            }
        }
    }
}

impl<'p> RelOptInfo<'p> {
    /// Itself, or the partitions and children that hold its rows.
    pub fn leaves(self) -> Vec<Self> {
        if self.is_parent() { self.children().flat_map(Self::leaves).collect() } else { vec![self] }
    }

    /// Whether a subquery can read it as its level does. No row security, sample or foreign server comes between.
    pub fn can_be_read_again(self) -> bool {
        self.is_base()
            && !self.is_dummy()
            && self.named_table().is_some()
            && self.leaves().into_iter().all(Self::is_plain_table)
    }

    /// Whether its restrictions have ruled out any of its partitions or children.
    pub fn is_pruned(self) -> bool {
        let is_child = |rel: &Self| rel.parent().is_some_and(|parent| parent.id() == self.id());
        let children: Vec<_> = if self.is_parent() { self.level.rels().filter(is_child).collect() } else { Vec::new() };
        (children.len() as i32) < self.info().nparts
            || children.iter().any(|child| child.is_dummy() || child.is_pruned())
    }

    /// Whether such a table can be scanned by TIDs, before any other.
    pub fn can_be_filtered(self) -> bool {
        let is_heap = |leaf: Self| leaf.table().and_then(Class::of).is_some_and(|class| class.is_heap);
        self.info().lateral_relids.is_null() && self.leaves().into_iter().all(is_heap)
    }

    /// Whether an index holds the value of this expression for each of its rows, of which it must have some.
    pub fn has_computed(self, expression: Node<'p>) -> bool {
        if self.is_parent() {
            return self
                .children()
                .all(|child| child.translated(expression).is_some_and(|own| child.has_computed(own)));
        }
        // SAFETY: the list holds indexes, each with that many keys.
        unsafe {
            pointers::<pg_sys::IndexOptInfo>(self.info().indexlist).filter(|&index| (*index).indpred.is_null()).any(
                |index| {
                    (0..(*index).nkeycolumns)
                        .any(|key| pg_sys::match_index_to_operand(expression.pointer(), key, index))
                },
            )
        }
    }

    /// The paths that give all its rows in one process, with a Gather over the cheapest of the others. There are none
    /// for a join of partitions pair by pair, whose paths the planner will make again.
    pub fn whole_paths(self) -> Vec<Path<'p>> {
        if !self.is_base() && self.info().consider_partitionwise_join {
            return Vec::new();
        }
        let (level, partial) = (self.level, self.paths_in(self.info().partial_pathlist).next());
        let gathered = partial.map(|path| {
            // SAFETY: `generate_gather_paths` makes the same call. The result is in no list.
            level.in_own_memory(|| unsafe {
                let made = pg_sys::create_gather_path(
                    level.root,
                    self.info,
                    path.path,
                    self.info().reltarget,
                    null_mut(),
                    null_mut(),
                );
                Path::new(level, made.cast())
            })
        });
        self.paths().filter(|path| !path.is_parameterized()).chain(gathered).collect()
    }
}

impl<'p> DerivedFilter<'p> {
    pub fn new(table: RelOptInfo<'p>, branches: Vec<Path<'p>>) -> Self {
        let level = table.level;
        let new_array = |_| {
            // SAFETY: it makes a node in the planner's memory.
            level.in_own_memory(|| unsafe {
                Node::new(compat::SS_make_initplan_output_param(level.root, pg_sys::TIDARRAYOID, -1, Oid::INVALID))
            })
        };
        Self { table, arrays: branches.iter().filter_map(new_array).collect(), branches }
    }

    /// A scan of the rows that any of the arrays names, each once, which tests the leaf's restrictions.
    ///
    /// # Safety
    /// The current memory context is the planner's.
    unsafe fn tid_scan(&self, leaf: RelOptInfo<'p>, rows: f64, cost: f64) -> *mut pg_sys::Path {
        let root = leaf.level.root;
        // SAFETY: `create_tidscan_paths` makes such a path of `ctid = ANY (a) OR ctid = ANY (b)`.
        unsafe {
            let conditions = self.arrays.iter().map(|array| {
                let mut condition = PgBox::<pg_sys::ScalarArrayOpExpr>::alloc_node(NodeTag::T_ScalarArrayOpExpr);
                (condition.opno, condition.opfuncid) = (pg_sys::TIDEqualOperator.into(), pg_sys::F_TIDEQ.into());
                (condition.useOr, condition.location) = (true, -1);
                condition.args = list_of([ctid(leaf.relid()).cast::<pg_sys::Node>(), array.pointer()]);
                compat::simple_restriction(root, condition.into_pg().cast())
            });
            let scan = &mut (*pg_sys::create_tidscan_path(root, leaf.info, list_of(conditions), null_mut())).path;
            (scan.rows, scan.startup_cost, scan.total_cost, scan.parallel_safe) = (rows, 0.0, cost, false);
            scan
        }
    }

    /// A copy of the table's relation, whose only path reads the rows that pass the filter. `estimate` gives the rows
    /// and the cost of that for each leaf.
    pub fn filtered_table(&self, estimate: impl Fn(RelOptInfo<'p>) -> (f64, f64)) -> RelOptInfo<'p> {
        let (level, leaves) = (self.table.level, self.table.leaves());
        let estimates: Vec<_> = leaves.iter().map(|&leaf| estimate(leaf)).collect();
        // SAFETY: the copy shares all with the table but its paths, and the planner reaches it only through those.
        level.in_own_memory(|| unsafe {
            let copy = pg_sys::palloc(size_of::<pg_sys::RelOptInfo>()).cast::<pg_sys::RelOptInfo>();
            copy.write(pg_sys::RelOptInfo {
                rows: estimates.iter().map(|(rows, _)| rows).sum(),
                consider_parallel: false,
                consider_partitionwise_join: false,
                ppilist: null_mut(),
                partial_pathlist: null_mut(),
                ..*self.table.info
            });
            let scans: Vec<_> =
                leaves.iter().zip(estimates).map(|(&leaf, (rows, cost))| self.tid_scan(leaf, rows, cost)).collect();
            let path = if self.table.is_parent() {
                let none = null_mut();
                pg_sys::create_append_path(level.root, copy, list_of(scans), none, none, null_mut(), 0, false, -1.0)
                    .cast()
            } else {
                scans[0]
            };
            ((*path).parent, (*copy).pathlist) = (copy, list_of([path]));
            pg_sys::set_cheapest(copy);
            RelOptInfo { level, info: copy }
        })
    }

    /// Adds a path at these `costs` to the relation of all the level's tables. It runs the `filtered` one if the terms
    /// are met, and otherwise the `unfiltered` one, which is among the relation's [`RelOptInfo::whole_paths`].
    pub fn offer(self, filtered: Path<'p>, unfiltered: Path<'p>, terms: &Terms, costs: Time) {
        let Rule::Filter { most_tids } = terms.rule else { panic!("the terms are those of a filter") };
        let (level, whole) = (self.table.level, unfiltered.rel());
        let limited = self.branches.iter().map(|branch| branch.first_rows(most_tids + 1).path);
        // SAFETY: the node is made in the planner's memory, and has what `create_customscan_plan` reads.
        level.in_own_memory(|| unsafe {
            let (info, filtered) = (whole.info, filtered.projected(whole));
            // A path that loses to another is freed, so a projection stands in for the one that we keep.
            let kept = unfiltered.descendants();
            for list in [&raw mut (*info).pathlist, &raw mut (*info).partial_pathlist] {
                let listed =
                    whole.paths_in(*list).map(|path| if kept.contains(&path) { path.projected(whole) } else { path });
                *list = list_of(listed.map(|path| path.path));
            }
            let node = pg_sys::palloc0(size_of::<FilterPath>()).cast::<FilterPath>();
            (*node).custom.path = pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parallel_safe: false,
                parallel_workers: 0,
                pathkeys: null_mut(),
                rows: filtered.rows().min(whole.rows()),
                startup_cost: costs.startup,
                total_cost: costs.total(),
                ..*filtered.info()
            };
            (*node).custom.custom_paths = list_of([filtered.path, unfiltered.path]);
            (*node).custom.custom_private = terms.to_list(&self.arrays);
            (*node).custom.methods = &METHODS.0;
            (*node).roots = list_of(self.branches.iter().map(|branch| branch.level.root));
            (*node).paths = list_of(limited);
            (*node).arrays = list_of(self.arrays.iter().map(|array| array.pointer::<pg_sys::Param>()));
            (*info).pathlist = pg_sys::lappend((*info).pathlist, node.cast());
            // The planner would throw away all paths of a partitioned table, and append those of its partitions anew. It
            // does not if their number is negative. `PlannerInfo::show_partitions` must follow.
            if whole.is_base() && !(*info).part_scheme.is_null() {
                (*info).nparts = -(*info).nparts;
            }
        });
        note_edit();
    }
}
