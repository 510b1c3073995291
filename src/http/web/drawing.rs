//! A graph as a picture, from left to right, and as a table.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::{Site, parts};
use crate::browse::{Graph, Mark, Node, Paged};
use crate::text::shorten;

const MAX_DRAWN: usize = 80;
/// With more edges than this for each node, only the first that reaches each is drawn.
const MAX_EDGES_PER_NODE: usize = 3;
const ROWS_PER_PAGE: usize = 150;
const WIDTH: usize = 250;
const HEIGHT: usize = 46;
const COLUMN: usize = WIDTH + 56;
const ROW: usize = HEIGHT + 14;
const MARGIN: usize = 9;
const LABEL_CHARS: usize = 32;

struct Layout {
    /// Each leads to a column further right.
    edges: BTreeSet<(usize, usize)>,
    /// The column and the row of each node.
    cells: Vec<(usize, usize)>,
}

pub fn section(site: &Site, Graph(nodes): &Graph, number: usize) -> Markup {
    let (count, page) = (
        |mark| nodes.iter().filter(|node| node.mark == mark).count(),
        Paged::of(nodes, number, ROWS_PER_PAGE),
    );
    let rows = html! { @for node in &page.items { tr {
        td {
            @match &node.place { Some(place) => a.name href=(site.href(place)) { (parts::short(&node.label)) }, None => code { (parts::short(&node.name)) } }
            @if let Some((class, word)) = mark_of(node) { span.badge.(if class == "missing" { "bad" } else { "warn" }) { (word) } }
        }
        td { (parts::short(node.version.as_deref().unwrap_or_default())) }
        td { (parts::short(node.license.as_deref().unwrap_or_default())) }
    } } };
    html! {
        p.quiet {
            "It needs " (nodes.len() - 1) " in all. " (count(Mark::Missing)) " missing; " (count(Mark::Clash)) " in more than one version."
            @if nodes.len() > MAX_DRAWN { " The picture has the nearest " (MAX_DRAWN) "." }
        }
        @if number == 1 { (picture(site, &nodes[..nodes.len().min(MAX_DRAWN)])) }
        (parts::table("Dependencies", &["Name", "Version", "Licence"], rows))
        (parts::pager(site, &page))
    }
}

fn mark_of(node: &Node) -> Option<(&'static str, &'static str)> {
    match node.mark {
        Mark::Plain => None,
        Mark::Missing => Some(("missing", "missing")),
        Mark::Clash => Some(("clash", "two versions meet")),
    }
}

fn picture(site: &Site, nodes: &[Node]) -> Markup {
    let Layout { edges, cells } = Layout::of(nodes);
    let corner = |node: usize| {
        (
            MARGIN + cells[node].0 * COLUMN,
            MARGIN + cells[node].1 * ROW,
        )
    };
    let (right, bottom) = (0..nodes.len())
        .map(corner)
        .fold((0, 0), |far, (x, y)| (far.0.max(x), far.1.max(y)));
    let curve = |(from, to): (usize, usize)| {
        let ((x1, y1), (x2, y2)) = (corner(from), corner(to));
        let (x1, y1, x2, y2, bend) = (
            x1 + WIDTH,
            y1 + HEIGHT / 2,
            x2 - 2,
            y2 + HEIGHT / 2,
            (COLUMN - WIDTH) / 2,
        );
        // A long edge runs in the gap above its target's row, and so behind no node.
        let lane = y2.saturating_sub(ROW / 2).max(1);
        match x2 - x1 < COLUMN {
            true => format!("M{x1} {y1}C{0} {y1} {0} {y2} {x2} {y2}", x1 + bend),
            false => format!(
                "M{x1} {y1}C{0} {y1} {0} {lane} {1} {lane}H{2}C{3} {lane} {3} {y2} {x2} {y2}",
                x1 + bend,
                x1 + 2 * bend,
                x2 - 2 * bend,
                x2 - bend
            ),
        }
    };
    let tile = |index: usize, node: &Node| {
        let ((x, y), mark) = (corner(index), mark_of(node));
        let detail = [
            node.version.as_deref(),
            mark.map(|mark| mark.1).or(node.license.as_deref()),
        ];
        html! { g class=[mark.map(|mark| mark.0).or((index == 0).then_some("root"))] {
            title { (parts::short(&node.name)) }
            rect x=(x) y=(y) width=(WIDTH) height=(HEIGHT) rx="8" {}
            text x=(x + 10) y=(y + 19) { (shorten(&node.label, LABEL_CHARS - 2)) }
            text x=(x + 10) y=(y + 36) { (shorten(&Vec::from_iter(detail.into_iter().flatten()).join(" · "), LABEL_CHARS + 4)) }
        } }
    };
    html! { div.graph.scroll tabindex="0" role="group" aria-label="Dependency graph" {
        svg xmlns="http://www.w3.org/2000/svg" width=(right + WIDTH + MARGIN) height=(bottom + HEIGHT + MARGIN) {
            marker #arrow viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto" { path d="M0 0L8 4L0 8z" {} }
            @for edge in edges { path d=(curve(edge)) marker-end="url(#arrow)" {} }
            @for (index, node) in nodes.iter().enumerate() {
                @match &node.place { Some(place) => a href=(site.href(place)) { (tile(index, node)) }, None => (tile(index, node)) }
            }
        }
    } }
}

impl Layout {
    fn of(nodes: &[Node]) -> Self {
        let all = nodes
            .iter()
            .enumerate()
            .flat_map(|(from, node)| node.needs.iter().map(move |to| (from, *to)));
        let mut edges =
            BTreeSet::from_iter(all.filter(|(from, to)| *to < nodes.len() && from != to));
        if edges.len() > MAX_EDGES_PER_NODE * nodes.len() || nodes.len() > MAX_DRAWN / 2 {
            let mut reached = BTreeSet::from([0]);
            edges.retain(|(_, to)| reached.insert(*to));
        }
        // An edge that closes a circle is the one that leads back in this order.
        let order = dependants_first(nodes.len(), &edges);
        let rank = |node: &usize| order.iter().position(|other| other == node);
        edges.retain(|(from, to)| rank(from) < rank(to));
        let mut cells = vec![(0, 0); nodes.len()];
        let parents = |node: usize| {
            edges
                .iter()
                .filter(move |(_, to)| *to == node)
                .map(|(from, _)| *from)
        };
        order.iter().for_each(|node| {
            cells[*node].0 = parents(*node)
                .map(|parent| cells[parent].0 + 1)
                .max()
                .unwrap_or(0)
        });
        for column in 0..nodes.len() {
            let members = (0..nodes.len()).filter(|node| cells[*node].0 == column);
            let mut wishes = Vec::from_iter(members.map(|node| {
                (
                    parents(node)
                        .map(|parent| cells[parent].1)
                        .min()
                        .unwrap_or(0),
                    node,
                )
            }));
            wishes.sort_unstable();
            wishes.into_iter().fold(0, |free, (wish, node)| {
                cells[node].1 = wish.max(free);
                cells[node].1 + 1
            });
        }
        Self { edges, cells }
    }
}

fn dependants_first(count: usize, edges: &BTreeSet<(usize, usize)>) -> Vec<usize> {
    fn visit(
        node: usize,
        edges: &BTreeSet<(usize, usize)>,
        seen: &mut BTreeSet<usize>,
        finished: &mut Vec<usize>,
    ) {
        if seen.insert(node) {
            edges
                .range((node, 0)..(node + 1, 0))
                .for_each(|(_, to)| visit(*to, edges, seen, finished));
            finished.push(node);
        }
    }
    let (mut seen, mut finished) = (BTreeSet::new(), Vec::new());
    (0..count).for_each(|node| visit(node, edges, &mut seen, &mut finished));
    finished.reverse();
    finished
}
