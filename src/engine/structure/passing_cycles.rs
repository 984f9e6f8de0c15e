//! Finds the cycles through a composite that may have come and gone within one batch.
//!
//! Such a cycle broke its requirements for a moment, and leaves no other trace. Compiling the rules
//! after each event would find it exactly, but a large move would then take quadratic time. So all
//! links that there were at any time in the batch are laid over each other, and looked at once.
//! That can show a cycle whose links were never there together, which only starts some waits again.

use foldhash::{HashMap, HashSet};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::groups::{Link, Structure};
use crate::engine::model::GroupNumber;

/// What a batch has changed among the groups that some population depended on.
#[derive(Clone, Default)]
pub struct PassingCycles {
    /// Each came or went.
    links: Vec<Link>,
    /// Each died or came back, and so was alive for a part of the batch.
    groups: HashSet<GroupNumber>,
}

impl PassingCycles {
    pub fn note_link(&mut self, link: Link) {
        self.links.push(link);
    }

    pub fn note_life(&mut self, group: GroupNumber) {
        self.groups.insert(group);
    }

    /// The composites that may have been on a cycle. `below` are all groups that were at or below a
    /// change of the batch, and so include every cycle that it has made or connected.
    pub fn composites(
        &self,
        structure: &Structure,
        below: impl Iterator<Item = GroupNumber>,
    ) -> Vec<GroupNumber> {
        let mut links = self.links.clone();
        for parent in below {
            let group = structure.group(parent);
            if !group.is_dead() || self.groups.contains(&parent) {
                links.extend(group.links_down(parent));
            }
        }
        if !links.iter().any(|link| link.is_factor) {
            return Vec::new();
        }
        let component_of = components(&links);
        let mut composites = Vec::new();
        for link in links {
            if link.is_factor && component_of[&link.parent] == component_of[&link.child] {
                composites.push(link.parent);
            }
        }
        composites
    }
}

/// Numbers the groups of these links so that two have the same number if each leads to the other.
fn components(links: &[Link]) -> HashMap<GroupNumber, usize> {
    let mut graph = DiGraph::<GroupNumber, ()>::new();
    let mut vertices = HashMap::default();
    for link in links {
        let parent = *vertices.entry(link.parent).or_insert_with(|| graph.add_node(link.parent));
        let child = *vertices.entry(link.child).or_insert_with(|| graph.add_node(link.child));
        graph.add_edge(parent, child, ());
    }
    let mut component_of = HashMap::default();
    for (number, component) in kosaraju_scc(&graph).into_iter().enumerate() {
        for vertex in component {
            component_of.insert(graph[vertex], number);
        }
    }
    component_of
}
