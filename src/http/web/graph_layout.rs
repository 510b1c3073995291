//! Places the nodes of a dependency graph on a grid, so that every arrow points to the right.
//!
//! A node is known by its index, and node 0 is the root.

use std::collections::BTreeSet;

// A graph beyond either of these is too dense to read, and is drawn as a tree.
const MAX_EDGES_PER_NODE: usize = 3;
const MAX_NODES_WITH_ALL_EDGES: usize = 40;

/// Which edges of a graph are drawn, and where its nodes stand.
pub struct GraphLayout {
    /// Each leads to a column further right.
    pub edges: BTreeSet<GraphEdge>,
    /// The cell of each node.
    pub cells: Vec<GridCell>,
}

/// An arrow from a node to one that it depends on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct GraphEdge {
    pub from: usize,
    pub to: usize,
}

#[derive(Clone, Copy, Default)]
pub struct GridCell {
    pub column: usize,
    pub row: usize,
}

impl GraphLayout {
    /// `dependencies` lists, for each node, the nodes that it depends on. Any that are beyond its
    /// own length are not drawn.
    pub fn of(dependencies: &[&[usize]]) -> Self {
        let node_count = dependencies.len();
        let mut edges = edges_to_draw(dependencies);

        // An edge that closes a cycle is one that leads backwards in this order.
        let order = dependants_first(node_count, &edges);
        let rank = |node: usize| order.iter().position(|other| *other == node);
        edges.retain(|edge| rank(edge.from) < rank(edge.to));

        let mut layout = Self {
            edges,
            cells: vec![GridCell::default(); node_count],
        };
        layout.assign_columns(&order);
        for column in 0..node_count {
            layout.assign_rows(column);
        }
        layout
    }

    /// Puts each node in the column after the last of its dependants. `order` has those first.
    fn assign_columns(&mut self, order: &[usize]) {
        for &node in order {
            let last = self.dependant_cells(node).map(|cell| cell.column).max();
            self.cells[node].column = last.map_or(0, |column| column + 1);
        }
    }

    /// Puts each node of a column level with its topmost dependant, or in the next free row below.
    fn assign_rows(&mut self, column: usize) {
        let mut nodes: Vec<usize> = (0..self.cells.len())
            .filter(|node| self.cells[*node].column == column)
            .collect();
        nodes.sort_by_cached_key(|node| self.preferred_row(*node));

        let mut first_free_row = 0;
        for node in nodes {
            let row = self.preferred_row(node).max(first_free_row);
            self.cells[node].row = row;
            first_free_row = row + 1;
        }
    }

    fn preferred_row(&self, node: usize) -> usize {
        let topmost = self.dependant_cells(node).map(|cell| cell.row).min();
        topmost.unwrap_or(0)
    }

    fn dependant_cells(&self, node: usize) -> impl Iterator<Item = GridCell> {
        let incoming = self.edges.iter().filter(move |edge| edge.to == node);
        incoming.map(|edge| self.cells[edge.from])
    }
}

/// All edges between different nodes or, in a dense graph, only the first that reaches each node.
fn edges_to_draw(dependencies: &[&[usize]]) -> BTreeSet<GraphEdge> {
    let node_count = dependencies.len();
    let mut edges = BTreeSet::new();
    for (from, targets) in dependencies.iter().enumerate() {
        for &to in *targets {
            if to < node_count && to != from {
                edges.insert(GraphEdge { from, to });
            }
        }
    }

    if edges.len() > MAX_EDGES_PER_NODE * node_count || node_count > MAX_NODES_WITH_ALL_EDGES {
        let mut reached = BTreeSet::from([0]);
        edges.retain(|edge| reached.insert(edge.to));
    }
    edges
}

/// Sorts the nodes topologically: each comes before all that it depends on, except in a cycle.
fn dependants_first(node_count: usize, edges: &BTreeSet<GraphEdge>) -> Vec<usize> {
    let mut seen = BTreeSet::new();
    let mut finished = Vec::new();
    for node in 0..node_count {
        visit(node, edges, &mut seen, &mut finished);
    }
    finished.reverse();
    finished
}

/// Searches depth first, and adds a node to `finished` after all that it depends on.
fn visit(
    node: usize,
    edges: &BTreeSet<GraphEdge>,
    seen: &mut BTreeSet<usize>,
    finished: &mut Vec<usize>,
) {
    if !seen.insert(node) {
        return;
    }
    for edge in edges.iter().filter(|edge| edge.from == node) {
        visit(edge.to, edges, seen, finished);
    }
    finished.push(node);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn columns_and_rows(layout: &GraphLayout) -> Vec<[usize; 2]> {
        let cells = layout.cells.iter();
        cells.map(|cell| [cell.column, cell.row]).collect()
    }

    #[test]
    fn a_node_stands_to_the_right_of_all_its_dependants() {
        let layout = GraphLayout::of(&[&[1, 2, 3], &[], &[3], &[]]);
        assert_eq!(columns_and_rows(&layout), [[0, 0], [1, 0], [1, 1], [2, 0]]);
    }

    #[test]
    fn edges_that_close_a_cycle_or_leave_the_picture_are_dropped() {
        let layout = GraphLayout::of(&[&[0, 1, 7], &[0]]);
        assert!(layout.edges == BTreeSet::from([GraphEdge { from: 0, to: 1 }]));
        assert_eq!(columns_and_rows(&layout), [[0, 0], [1, 0]]);
    }
}
