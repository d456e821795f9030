//! Draws roles as a graph in SVG. A role stands to the left of the roles that it gives.

use maud::{Markup, html};

use crate::explore::url::Url;
use crate::explore::widgets;
use crate::proto::RoleDescription;
use crate::text::printable;

const NODE_WIDTH: usize = 168;
const NODE_HEIGHT: usize = 32;
const COLUMN: usize = 232;
const ROW: usize = 46;
const MARGIN: usize = 16;
const LABEL_CHARS: usize = 20;
/// The most nodes, counting the given roles that are not on the page themselves.
const NODES: usize = 60;

struct Edge<'r> {
    from: usize,
    to: usize,
    /// `None` for `includes`.
    context: Option<&'r str>,
}

#[derive(Default)]
struct Graph<'r> {
    names: Vec<&'r str>,
    edges: Vec<Edge<'r>>,
    is_partial: bool,
}

impl<'r> Graph<'r> {
    /// Around a selected role, the other roles' edges are drawn only where they lead to one of `roles`.
    fn of(roles: &'r [RoleDescription], selected: &str) -> Self {
        let mut graph = Self::default();
        for role in roles {
            let in_contexts = role
                .contexts
                .iter()
                .flat_map(|(context, list)| list.roles.iter().map(move |it| (it, Some(context.as_str()))));
            for (given, context) in role.includes.iter().map(|it| (it, None)).chain(in_contexts) {
                let is_near =
                    selected.is_empty() || role.name == selected || roles.iter().any(|it| it.name == *given);
                if !is_near {
                    continue;
                }
                let Some((from, to)) = graph.node(&role.name).zip(graph.node(given)) else { continue };
                if from != to && !graph.edges.iter().any(|edge| (edge.from, edge.to) == (from, to)) {
                    graph.edges.push(Edge { from, to, context });
                }
            }
        }
        graph
    }

    fn node(&mut self, name: &'r str) -> Option<usize> {
        let known = self.names.iter().position(|it| *it == name);
        let is_full = known.is_none() && self.names.len() == NODES;
        self.is_partial |= is_full;
        known.or_else(|| {
            self.names.extend((!is_full).then_some(name));
            (!is_full).then(|| self.names.len() - 1)
        })
    }

    /// The column of each node, which is after that of every node that gives it. An edge that would close a cycle is not counted.
    fn columns(&self) -> Vec<usize> {
        // Bit `j` of `reach[i]` says that node `i` leads to node `j`.
        let mut reach = Vec::from_iter((0..self.names.len()).map(|node| 1u64 << node));
        let mut forward = Vec::new();
        let (includes, in_contexts) = self.edges.iter().partition::<Vec<_>, _>(|edge| edge.context.is_none());
        for edge in includes.into_iter().chain(in_contexts) {
            let beyond = reach.get(edge.to).copied().unwrap_or_default();
            if beyond & (1 << edge.from) == 0 {
                reach
                    .iter_mut()
                    .filter(|nodes| **nodes & (1 << edge.from) != 0)
                    .for_each(|nodes| *nodes |= beyond);
                forward.push(edge);
            }
        }
        let mut columns = vec![0_usize; self.names.len()];
        for edge in self.names.iter().flat_map(|_| &forward) {
            let after = columns.get(edge.from).map_or(0, |column| column + 1);
            columns.get_mut(edge.to).into_iter().for_each(|column| *column = after.max(*column));
        }
        // Each node then moves right, up to the nearest role that it gives, which keeps edges short.
        for node in self.names.iter().flat_map(|_| 0..self.names.len()) {
            let given =
                forward.iter().filter(|edge| edge.from == node).filter_map(|edge| columns.get(edge.to));
            if let Some((nearest, column)) = given.min().copied().zip(columns.get_mut(node)) {
                *column = nearest.saturating_sub(1);
            }
        }
        columns
    }

    /// The top left corner of each node. A node takes the first free row from the mean row of those that give it.
    fn positions(&self) -> Vec<(usize, usize)> {
        let (columns, mut rows) = (self.columns(), vec![None::<usize>; self.names.len()]);
        for column in 0..=columns.iter().copied().max().unwrap_or_default() {
            let wanted_row = |node: usize| {
                let givers = self
                    .edges
                    .iter()
                    .filter(|edge| edge.to == node)
                    .filter_map(|edge| *rows.get(edge.from)?);
                let (sum, count) = givers.fold((0, 0), |(sum, count), row| (sum + row, count + 1));
                sum / count.max(1)
            };
            let nodes = columns.iter().enumerate().filter(|(_, at)| **at == column);
            let mut nodes = Vec::from_iter(nodes.map(|(node, _)| (wanted_row(node), node)));
            nodes.sort_unstable();
            let mut free = 0;
            for (wanted, node) in nodes {
                free = free.max(wanted) + 1;
                rows.get_mut(node).into_iter().for_each(|row| *row = Some(free - 1));
            }
        }
        columns
            .iter()
            .zip(rows)
            .map(|(column, row)| (MARGIN + column * COLUMN, MARGIN + row.unwrap_or(0) * ROW))
            .collect()
    }
}

/// Nothing if none of the roles gives another.
pub(super) fn card(roles: &[RoleDescription], selected: &str) -> Markup {
    let graph = Graph::of(roles, selected);
    let positions = graph.positions();
    let width = positions.iter().map(|(x, _)| x + NODE_WIDTH + MARGIN).max();
    let height = positions.iter().map(|(_, y)| y + NODE_HEIGHT + MARGIN).max();
    let Some((width, height)) = width.zip(height).filter(|_| !graph.edges.is_empty()) else {
        return html! {};
    };
    widgets::card(
        "Which role gives which",
        html! {
            .scroll {
                svg.graph width=(width) height=(height) role="group" aria-label="The graph of roles" {
                    defs {
                        marker #arrow viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto" {
                            path d="M0 0l8 4-8 4z" {}
                        }
                    }
                    @for edge in &graph.edges {
                        @if let Some((from, to)) = positions.get(edge.from).zip(positions.get(edge.to)) {
                            path.edge.contextual[edge.context.is_some()] d=(curve(*from, *to)) marker-end="url(#arrow)" {
                                @if let Some(context) = edge.context { title { "in " (printable(context)) } }
                            }
                        }
                    }
                    @for (name, (x, y)) in graph.names.iter().zip(&positions) {
                        @let label = printable(name);
                        a href=(Url::role(name)) aria-label=(label) aria-current=[(*name == selected).then_some("page")] {
                            title { (label) }
                            rect x=(x) y=(y) width=(NODE_WIDTH) height=(NODE_HEIGHT) rx="8" {}
                            text x=(x + NODE_WIDTH / 2) y=(y + NODE_HEIGHT / 2) {
                                (String::from_iter(label.chars().take(LABEL_CHARS))) @if label.chars().count() > LABEL_CHARS { "…" }
                            }
                        }
                    }
                }
            }
            p.legend {
                span { span.stroke {} "includes" }
                span { span.stroke.contextual {} "gives in a context" }
                @if graph.is_partial {
                    span.note { "Some roles do not fit. Open a role to see its neighbours." }
                }
            }
        },
    )
}

/// An edge that closes a cycle runs leftwards, and a little lower so that it does not hide its opposite.
fn curve((from_x, from_y): (usize, usize), (to_x, to_y): (usize, usize)) -> String {
    const GUTTER: usize = COLUMN - NODE_WIDTH;
    let (x1, x2, drop) =
        if from_x < to_x { (from_x + NODE_WIDTH, to_x, 0) } else { (from_x, to_x + NODE_WIDTH, 10) };
    let (y1, y2) = (from_y + NODE_HEIGHT / 2 + drop, to_y + NODE_HEIGHT / 2 + drop);
    let bend = |(x1, y1): (usize, usize), (x2, y2): (usize, usize)| {
        format!("C{0} {y1} {0} {y2} {x2} {y2}", (x1 + x2) / 2)
    };
    if x1.abs_diff(x2) <= COLUMN {
        return format!("M{x1} {y1}{}", bend((x1, y1), (x2, y2)));
    }
    // An edge that passes a column runs in the gap between two rows, so that it is not lost behind a node.
    let gap = from_y + (NODE_HEIGHT + ROW) / 2;
    let (enter, leave) = if x1 < x2 { (x1 + GUTTER, x2 - GUTTER) } else { (x1 - GUTTER, x2 + GUTTER) };
    format!("M{x1} {y1}{}H{leave}{}", bend((x1, y1), (enter, gap)), bend((leave, gap), (x2, y2)))
}
