//! Shows a dependency graph as an SVG picture that runs from left to right, and as a table.

use maud::{Markup, html};

use super::components::{pager, short, short_or_empty, table};
use super::graph_layout::{GraphEdge, GraphLayout, GridCell};
use super::site::Site;
use crate::browse::{DependencyGraph, DependencyNode, DependencyStatus, Paged};
use crate::text::shorten;

/// The picture has at most this many nodes. The table has them all.
const MAX_NODES_DRAWN: usize = 80;
const ROWS_PER_PAGE: usize = 150;
const MAX_LABEL_CHARS: usize = 30;
const MAX_DETAIL_CHARS: usize = 36;

// The picture's measures are in pixels.
const BOX_WIDTH: usize = 250;
const BOX_HEIGHT: usize = 46;
const COLUMN_GAP: usize = 56;
const COLUMN_WIDTH: usize = BOX_WIDTH + COLUMN_GAP;
const ROW_HEIGHT: usize = BOX_HEIGHT + 14;
const MARGIN: usize = 9;
/// An arrow ends this far before the box that it points to.
const ARROW_GAP: usize = 2;
const TEXT_INSET: usize = 10;
const LABEL_BASELINE: usize = 19;
const DETAIL_BASELINE: usize = 36;

/// How a node that is missing, or in conflict, is set off from the others.
struct NodeWarning {
    text: &'static str,
    box_class: &'static str,
    badge_class: &'static str,
}

/// The top left corner of a node's box.
#[derive(Clone, Copy)]
struct BoxCorner {
    x: usize,
    y: usize,
}

/// A summary, the picture on the first page, and one page of the table.
pub fn section(site: &Site, graph: &DependencyGraph, page_number: usize) -> Markup {
    let nodes = &graph.0;
    let page = Paged::of(nodes, page_number, ROWS_PER_PAGE);
    let rows = page.items.iter().map(|node| node_row(site, node));
    html! {
        (summary(nodes))
        @if page_number == 1 {
            (picture(site, &nodes[..nodes.len().min(MAX_NODES_DRAWN)]))
        }
        (table("Dependencies", &["Name", "Version", "Licence"], rows))
        (pager(site, &page))
    }
}

fn summary(nodes: &[DependencyNode]) -> Markup {
    let count = |status| nodes.iter().filter(|node| node.status == status).count();
    let besides_root = nodes.len() - 1;
    html! {
        p.quiet {
            "It needs " (besides_root) " in all. "
            (count(DependencyStatus::Missing)) " missing; "
            (count(DependencyStatus::VersionConflict)) " in more than one version."
            @if nodes.len() > MAX_NODES_DRAWN {
                " The picture has the nearest " (MAX_NODES_DRAWN) "."
            }
        }
    }
}

fn node_row(site: &Site, node: &DependencyNode) -> Markup {
    html! {
        tr {
            td {
                @if let Some(target) = &node.address {
                    a.name href=(site.page_of(target)) { (short(&node.label)) }
                } @else {
                    code { (short(&node.name)) }
                }
                @if let Some(warning) = NodeWarning::of(node) {
                    span.badge.(warning.badge_class) { (warning.text) }
                }
            }
            td { (short_or_empty(&node.version)) }
            td { (short_or_empty(&node.license)) }
        }
    }
}

fn picture(site: &Site, nodes: &[DependencyNode]) -> Markup {
    let dependencies: Vec<&[usize]> = nodes
        .iter()
        .map(|node| node.dependencies.as_slice())
        .collect();
    let layout = GraphLayout::of(&dependencies);
    let corners: Vec<BoxCorner> = layout.cells.into_iter().map(BoxCorner::of).collect();
    let last_x = corners.iter().map(|corner| corner.x).max().unwrap_or(0);
    let last_y = corners.iter().map(|corner| corner.y).max().unwrap_or(0);

    html! {
        div.graph.scroll tabindex="0" role="group" aria-label="Dependency graph" {
            svg xmlns="http://www.w3.org/2000/svg"
                width=(last_x + BOX_WIDTH + MARGIN) height=(last_y + BOX_HEIGHT + MARGIN) {
                (arrowhead())
                @for GraphEdge { from, to } in layout.edges {
                    path d=(arrow_path(corners[from], corners[to])) marker-end="url(#arrow)" {}
                }
                @for (index, node) in nodes.iter().enumerate() {
                    @if let Some(target) = &node.address {
                        a href=(site.page_of(target)) { (node_box(index, node, corners[index])) }
                    } @else {
                        (node_box(index, node, corners[index]))
                    }
                }
            }
        }
    }
}

fn arrowhead() -> Markup {
    html! {
        marker #arrow viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6"
            orient="auto" {
            path d="M0 0L8 4L0 8z" {}
        }
    }
}

/// The SVG path from the right side of one box to the left side of another.
fn arrow_path(from: BoxCorner, to: BoxCorner) -> String {
    let start_x = from.x + BOX_WIDTH;
    let start_y = from.y + BOX_HEIGHT / 2;
    let end_x = to.x - ARROW_GAP;
    let end_y = to.y + BOX_HEIGHT / 2;

    let mut path = format!("M{start_x} {start_y}");
    let is_to_next_column = end_x - start_x < COLUMN_WIDTH;
    if is_to_next_column {
        path += &s_curve(start_x, start_y, end_x, end_y);
        return path;
    }

    // A long arrow runs in the gap above its target's row, and so behind no box.
    let lane_y = end_y.saturating_sub(ROW_HEIGHT / 2).max(1);
    let lane_end_x = end_x - COLUMN_GAP;
    path += &s_curve(start_x, start_y, start_x + COLUMN_GAP, lane_y);
    path += &format!("H{lane_end_x}");
    path += &s_curve(lane_end_x, lane_y, end_x, end_y);
    path
}

/// The SVG command for a curve that crosses the gap between two columns, and is level at each end.
fn s_curve(start_x: usize, start_y: usize, end_x: usize, end_y: usize) -> String {
    let bend_x = start_x + COLUMN_GAP / 2;
    format!("C{bend_x} {start_y} {bend_x} {end_y} {end_x} {end_y}")
}

/// A box with the node's label, and below that its version and its warning or licence.
fn node_box(index: usize, node: &DependencyNode, corner: BoxCorner) -> Markup {
    let warning = NodeWarning::of(node);
    let class = match &warning {
        Some(warning) => Some(warning.box_class),
        None if index == 0 => Some("root"),
        None => None,
    };
    let remark = match &warning {
        Some(warning) => Some(warning.text),
        None => node.license.as_deref(),
    };
    let details: Vec<&str> = [node.version.as_deref(), remark]
        .into_iter()
        .flatten()
        .collect();

    let BoxCorner { x, y } = corner;
    html! {
        g class=[class] {
            title { (short(&node.name)) }
            rect x=(x) y=(y) width=(BOX_WIDTH) height=(BOX_HEIGHT) rx="8" {}
            text x=(x + TEXT_INSET) y=(y + LABEL_BASELINE) {
                (shorten(&node.label, MAX_LABEL_CHARS))
            }
            text x=(x + TEXT_INSET) y=(y + DETAIL_BASELINE) {
                (shorten(&details.join(" · "), MAX_DETAIL_CHARS))
            }
        }
    }
}

impl NodeWarning {
    fn of(node: &DependencyNode) -> Option<Self> {
        match node.status {
            DependencyStatus::Resolved => None,
            DependencyStatus::Missing => Some(Self {
                text: "missing",
                box_class: "missing",
                badge_class: "bad",
            }),
            DependencyStatus::VersionConflict => Some(Self {
                text: "two versions meet",
                box_class: "clash",
                badge_class: "warn",
            }),
        }
    }
}

impl BoxCorner {
    fn of(cell: GridCell) -> Self {
        Self {
            x: MARGIN + cell.column * COLUMN_WIDTH,
            y: MARGIN + cell.row * ROW_HEIGHT,
        }
    }
}
