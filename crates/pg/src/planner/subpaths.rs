//! The paths below a path.

use super::{Path, RelOptInfo, pointers};
use crate::compat;
use pgrx::pg_sys::{self, NodeTag};

/// How a path uses the paths below it.
pub enum Subpaths<'p> {
    Scan,
    /// The inner path runs once for each row of the outer one.
    NestedLoop {
        outer: Path<'p>,
        inner: Path<'p>,
    },
    /// A hash join or a merge join.
    Join([Path<'p>; 2]),
    /// It reads only the first rows of each: LIMIT, or `min()` and `max()` through an index.
    FirstRows(Vec<Path<'p>>),
    Other(Vec<Path<'p>>),
}

impl<'p> Path<'p> {
    pub fn subpaths(self) -> Subpaths<'p> {
        // SAFETY: the tag says which structure it is, and the paths below a path outlast it.
        unsafe {
            let below = |path| Self::new(self.level, path);
            let each = |list| pointers(list).map(below).collect();
            macro_rules! above_one {
                ($($tag:ident => $structure:ident,)*) => {
                    match self.info().type_ {
                        $(NodeTag::$tag => Subpaths::Other(vec![below(self.cast::<pg_sys::$structure>().subpath)]),)*
                        _ => Subpaths::Scan,
                    }
                };
            }
            let sides =
                || [self.cast::<pg_sys::JoinPath>().outerjoinpath, self.cast::<pg_sys::JoinPath>().innerjoinpath];
            match self.info().type_ {
                NodeTag::T_NestPath => Subpaths::NestedLoop { outer: below(sides()[0]), inner: below(sides()[1]) },
                NodeTag::T_MergePath | NodeTag::T_HashPath => Subpaths::Join(sides().map(below)),
                NodeTag::T_LimitPath => Subpaths::FirstRows(vec![below(self.cast::<pg_sys::LimitPath>().subpath)]),
                NodeTag::T_MinMaxAggPath => {
                    let aggregates =
                        pointers::<pg_sys::MinMaxAggInfo>(self.cast::<pg_sys::MinMaxAggPath>().mmaggregates);
                    let paths = aggregates.map(|found| Self::new(self.level.below((*found).subroot), (*found).path));
                    Subpaths::FirstRows(paths.collect())
                }
                NodeTag::T_SubqueryScanPath => {
                    let level = self.level.below((*self.info().parent).subroot);
                    Subpaths::Other(vec![Self::new(level, self.cast::<pg_sys::SubqueryScanPath>().subpath)])
                }
                NodeTag::T_AppendPath => Subpaths::Other(each(self.cast::<pg_sys::AppendPath>().subpaths)),
                NodeTag::T_MergeAppendPath => Subpaths::Other(each(self.cast::<pg_sys::MergeAppendPath>().subpaths)),
                NodeTag::T_CustomPath if self.is_switch() => {
                    // It has the costs of one of its two paths.
                    let mut paths: Vec<Self> = each(self.cast::<pg_sys::CustomPath>().custom_paths);
                    paths.remove(usize::from(paths[0].total_cost() == self.total_cost()));
                    Subpaths::Other(paths)
                }
                // Which of its two paths runs is not known, and its costs are times already.
                NodeTag::T_CustomPath if self.is_derived_filter() => Subpaths::Scan,
                NodeTag::T_CustomPath => Subpaths::Other(each(self.cast::<pg_sys::CustomPath>().custom_paths)),
                NodeTag::T_SetOpPath => {
                    Subpaths::Other(compat::set_operands(self.cast()).into_iter().map(below).collect())
                }
                NodeTag::T_RecursiveUnionPath => {
                    let union = self.cast::<pg_sys::RecursiveUnionPath>();
                    Subpaths::NestedLoop { outer: below(union.leftpath), inner: below(union.rightpath) }
                }
                _ => above_one! {
                    T_AggPath => AggPath,
                    T_GatherMergePath => GatherMergePath,
                    T_GatherPath => GatherPath,
                    T_GroupPath => GroupPath,
                    T_GroupingSetsPath => GroupingSetsPath,
                    T_IncrementalSortPath => SortPath,
                    T_LockRowsPath => LockRowsPath,
                    T_MaterialPath => MaterialPath,
                    T_MemoizePath => MemoizePath,
                    T_ModifyTablePath => ModifyTablePath,
                    T_ProjectSetPath => ProjectSetPath,
                    T_ProjectionPath => ProjectionPath,
                    T_SortPath => SortPath,
                    T_UniquePath => UniquePath,
                    T_UpperUniquePath => UpperUniquePath,
                    T_WindowAggPath => WindowAggPath,
                },
            }
        }
    }

    /// The paths just below it.
    pub fn children(self) -> Vec<Self> {
        match self.subpaths() {
            Subpaths::Scan => Vec::new(),
            Subpaths::NestedLoop { outer, inner } => vec![outer, inner],
            Subpaths::Join(sides) => sides.to_vec(),
            Subpaths::FirstRows(paths) | Subpaths::Other(paths) => paths,
        }
    }

    /// It and all the paths below it.
    pub fn descendants(self) -> Vec<Self> {
        let mut found = vec![self];
        let mut next = 0;
        while let Some(path) = found.get(next) {
            found.extend(path.children());
            next += 1;
        }
        found
    }

    /// The relation of its level's scans and joins, below any grouping or DISTINCT.
    pub fn ungrouped(self) -> RelOptInfo<'p> {
        let mut rels = self.descendants().into_iter().map(Path::rel);
        rels.find(|rel| !rel.info().relids.is_null()).unwrap_or(self.rel())
    }

    /// The path below, if this one may be left out of the finished plan in its favour.
    pub(super) fn stand_in(self) -> Option<Self> {
        use NodeTag::{T_AppendPath, T_MergeAppendPath, T_ProjectionPath, T_SubqueryScanPath};
        match (self.info().type_, self.subpaths()) {
            (T_ProjectionPath | T_SubqueryScanPath | T_AppendPath | T_MergeAppendPath, Subpaths::Other(below))
                if below.len() == 1 =>
            {
                Some(below[0])
            }
            _ => None,
        }
    }
}
