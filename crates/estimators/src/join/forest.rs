//! Chooses the tables that rows are followed from, and shares the effort among their trees.

use super::graph::{Graph, TableSet, only, places};
use super::reader::SideReader;
use super::side::JoinSide;
use super::tree::{JoinTree, LEAST_FOLLOWED, Step};
use crate::Effort;

/// The share of the effort that goes to drawing the roots' rows.
const WITNESS_SHARE: f64 = 0.4;
/// Rows are followed from at most this many tables with a pattern, and as many without one that have so few rows.
const MOST_TREES: usize = 4;
const FEW_NAMED_ROWS: f64 = 16.0;
/// Beyond the first tree, one step is planned for this much effort.
const STEP_EFFORT: u32 = 15_000;
/// A tree has at most this many tables, since the sets of them grow with a power of that.
const MOST_STEPS: usize = 8;
/// Where a table meets itself in a class, each sampled row finds itself, and that counts for too much. It does little
/// harm if the row stands for no more than this.
const FINE_SAMPLE: f64 = 4.0;

/// Whether a step to a table may find more than one row of each key, turn any away, or lead on.
fn is_telling(graph: &Graph, sides: &[JoinSide], class: usize, [from, table]: [usize; 2]) -> bool {
    const ABOUT_ONE: f64 = 1.05;
    let (side, share) = (&sides[table], graph.classes[class].stock_share(from, table));
    share * side.table_rows > ABOUT_ONE || side.has_selection() || side.members.len() > 1
}

fn is_repeated(sides: &[JoinSide], class: usize, table: usize, earlier: TableSet) -> bool {
    let first = |table: usize| Some((sides[table].leaves.first()?.profile, sides[table].columns(class)?[0]));
    let Some((profile, column)) = first(table) else { return false };
    let is_same = |other| first(other).is_some_and(|other| std::ptr::eq(profile, other.0) && column == other.1);
    profile.table_rows as f64 > FINE_SAMPLE * f64::from(profile.sampled_rows) && places(earlier).any(is_same)
}

/// The trees to be followed, the most telling first.
fn all_planned(graph: &Graph, sides: &[JoinSide], shares: &[f64], effort: u32) -> Vec<JoinTree> {
    // The rows at every step grow with the share that the first table passes.
    let mut roots: Vec<_> = (0..sides.len()).filter(|&table| sides[table].is_root()).collect();
    roots.sort_by(|&a, &b| shares[a].total_cmp(&shares[b]));
    let (searched, others): (Vec<_>, Vec<_>) = roots.into_iter().partition(|&root| sides[root].is_searched());
    let mut ends = 0;
    let deep = searched.into_iter().filter_map(|root| {
        let tree = Some(planned(graph, sides, root, ends)).filter(|tree| tree.steps.len() > 1)?;
        ends |= only(root);
        Some(tree)
    });
    let mut trees: Vec<_> = deep.take(MOST_TREES).collect();
    // A few rows that are chosen by name, such as a category, may have any number of partners. One step finds that.
    let named = others.into_iter().filter(|&root| graph.rows[root] <= FEW_NAMED_ROWS);
    let short = named.map(|root| planned(graph, sides, root, !0)).filter(|tree| tree.steps.len() > 1);
    let most = if trees.is_empty() { 0 } else { MOST_TREES };
    trees.extend(short.take(most));
    cut_to(&mut trees, graph, effort / STEP_EFFORT);
    trees
}

/// Leaves all trees but the first with so many `steps` between them. Those from their roots matter most.
fn cut_to(trees: &mut Vec<JoinTree>, graph: &Graph, steps: u32) {
    let Some((_, others)) = trees.split_first_mut() else { return };
    let mut left = steps as usize;
    let mut afford = |wanted: usize| {
        let granted = wanted.min(left);
        left -= granted;
        granted
    };
    // Those of a root with few rows take next to nothing.
    let near = |tree: &JoinTree| match tree.next_steps(0).count() {
        all if graph.rows[tree.steps[0].table] <= LEAST_FOLLOWED => all,
        all => afford(all),
    };
    let near: Vec<_> = others.iter().map(near).collect();
    for (tree, near) in others.iter_mut().zip(near) {
        tree.steps.truncate(1 + near + afford(tree.steps.len() - 1 - near));
    }
    trees.retain(|tree| tree.steps.len() > 1);
}

/// The steps from `root`, the nearest first, and none of them taken yet. They do not go on from the tables in `ends`.
fn planned(graph: &Graph, sides: &[JoinSide], root: usize, ends: TableSet) -> JoinTree {
    let (mut steps, mut reached) = (vec![Step { table: root, ..Step::default() }], only(root));
    let mut from = 0;
    while let Some(&Step { table: own, class: entered_by, .. }) = steps.get(from) {
        let goes_on = from == 0 || (ends & only(own) == 0 && sides[own].columns(entered_by).is_some());
        let onward = sides[own].members.iter().filter(|member| goes_on && !member.columns.is_empty());
        for class in onward.map(|member| member.class).filter(|&class| from == 0 || class != entered_by) {
            for table in places(graph.classes[class].tables & !reached) {
                let member = sides[table].member(class);
                let is_known =
                    member.is_some_and(|member| !member.columns.is_empty() || !member.common.shares.is_empty());
                let has_room = steps.len() < MOST_STEPS
                    && (sides.len() <= MOST_STEPS || is_telling(graph, sides, class, [own, table]));
                if is_known && has_room && !is_repeated(sides, class, table, reached) {
                    steps.push(Step { table, from, class, ..Step::default() });
                    reached |= only(table);
                }
            }
        }
        from += 1;
    }
    JoinTree { steps }
}

/// The trees, with their steps taken. `shares` are those of each table's rows that pass.
pub fn grow(graph: &Graph, sides: &[JoinSide], shares: &[f64], effort: u32) -> Vec<JoinTree> {
    let mut trees = all_planned(graph, sides, shares, effort);
    let mut readers: Vec<_> = sides.iter().zip(&graph.rows).map(|(side, &rows)| SideReader::new(side, rows)).collect();
    let [mut roots, mut steps] =
        [trees.len(), trees.iter().map(|tree| tree.steps.len() - 1).sum()].map(|count| count as u32);
    let mut of_roots = (WITNESS_SHARE * f64::from(effort)) as u32;
    let mut of_steps = Effort::new(effort - of_roots);
    // What one tree leaves goes to the others, so those with the fewest rows are first.
    let mut in_turn: Vec<_> = trees.iter_mut().collect();
    in_turn.sort_by(|a, b| graph.rows[a.steps[0].table].total_cmp(&graph.rows[b.steps[0].table]));
    for tree in &in_turn {
        let wanted = tree.capacity(0, sides, of_steps.left() / steps);
        of_roots -= readers[tree.steps[0].table].draw_witnesses(wanted, of_roots / roots).min(of_roots / roots);
        roots -= 1;
    }
    for tree in in_turn {
        let own_steps = tree.steps.len() as u32 - 1;
        of_steps.lend(of_steps.left() / steps * own_steps, |effort| tree.follow(graph, sides, &mut readers, effort));
        steps -= own_steps;
    }
    trees
}
