//! Orders things that refer to each other and finds their cycles, without recursion.

use crate::index::ids::{self, Id, IdVec};
use crate::policy::report::Report;
use crate::policy::syntax::Node;
use crate::text::Quoted;

pub(super) struct Order<I> {
    /// The ids, each placed after everything that it refers to. A reference that closes a cycle is ignored.
    pub ids: Vec<I>,
    /// Cycles that share no member, each starting at its least id.
    pub cycles: Vec<Vec<I>>,
}

#[derive(Clone, Copy)]
enum Mark {
    New,
    OnPath(usize),
    Done,
}

pub(super) fn order<'e, I: Id + 'e>(count: usize, edges: impl Fn(I) -> &'e [I]) -> Order<I> {
    let mut marks: IdVec<I, Mark> = vec![Mark::New; count].into();
    let mut order = Order { ids: Vec::with_capacity(count), cycles: Vec::new() };
    let mut path: Vec<(I, std::slice::Iter<'e, I>)> = Vec::new();
    // The part of the path before this is in a cycle already found, or leads to one.
    let mut reported = 0;
    for start in ids::each::<I>(0..count) {
        let mut next = Some(start);
        while next.is_some() || !path.is_empty() {
            match next.map(|id| (id, marks[id])) {
                Some((id, Mark::New)) => {
                    marks[id] = Mark::OnPath(path.len());
                    path.push((id, edges(id).iter()));
                }
                Some((_, Mark::OnPath(at))) if at >= reported => {
                    let mut cycle: Vec<I> = path.iter().skip(at).map(|(id, _)| *id).collect();
                    let least = cycle.iter().enumerate().min_by_key(|(_, id)| **id).map_or(0, |(at, _)| at);
                    cycle.rotate_left(least);
                    order.cycles.push(cycle);
                    reported = path.len();
                }
                Some(_) => {}
                None => {
                    if let Some((id, _)) = path.pop() {
                        marks[id] = Mark::Done;
                        order.ids.push(id);
                    }
                    reported = reported.min(path.len());
                }
            }
            next = path.last_mut().and_then(|(_, rest)| rest.next().copied());
        }
    }
    order
}

impl<I: Id> Order<I> {
    /// Reports each cycle, and returns true if there was none. `definition` gives the name that defines an id.
    pub(super) fn report_cycles<'a>(
        &self,
        what: &str,
        report: &mut Report,
        definition: impl Fn(I) -> Option<Node<'a>>,
    ) -> bool {
        const SHOWN: usize = 20;
        for cycle in &self.cycles {
            let members: Vec<_> = cycle.iter().take(SHOWN).filter_map(|id| definition(*id)).collect();
            let Some((first, others)) = members.split_first() else { continue };
            let name = |node: &Node<'_>| Quoted(node.text().unwrap_or_default()).to_string();
            let gap = (cycle.len() > SHOWN).then(|| "…".to_owned());
            let path: Vec<_> = members.iter().map(name).chain(gap).chain([name(first)]).collect();
            let problem = report.error(*first, format!("{what} form a cycle: {}", path.join(" -> ")));
            others
                .iter()
                .take(4)
                .fold(problem, |problem, node| problem.related(*node, "in the cycle"))
                .hint("remove one link of it");
        }
        self.cycles.is_empty()
    }
}
