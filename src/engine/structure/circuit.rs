//! Nesting and composites, compiled so that one subject's effective memberships are cheap.
//!
//! A circuit answers one question: given a subject's own groups, which *targets* is it in? Only
//! groups that some target depends on take part. A nesting cycle becomes one node, and a group
//! that merely passes its members to one parent shares that parent's node.

use std::cell::RefCell;
use std::collections::BinaryHeap;

use foldhash::HashMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;
use smallvec::SmallVec;

use super::groups::Structure;
use crate::engine::model::{Composite, GroupNumber, Number};

/// Says which targets depend on a group. Targets may share a bit, so it errs towards "yes".
pub type Mask = u64;

/// The places, in order, of the targets that a subject is in.
pub type Hits = SmallVec<[u32; 16]>;

/// A node's place in the circuit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct NodeNumber(u32);

/// The node of groups that lead to no target. It is never reached.
const NOWHERE: NodeNumber = NodeNumber(0);

/// Stands for the effective members of any of its groups.
pub struct Target {
    pub groups: Vec<GroupNumber>,
    pub mask: Mask,
}

/// One or more groups whose members all go the same way.
#[derive(Default)]
struct Node {
    parents: SmallVec<[NodeNumber; 4]>,
    targets: SmallVec<[u32; 4]>,
    /// The places of the composites that this is a factor of.
    composites: SmallVec<[u32; 4]>,
}

struct CompiledComposite {
    factors: Composite<NodeNumber>,
    result: NodeNumber,
}

/// Working memory, kept from one evaluation to the next.
#[derive(Default)]
struct Scratch {
    /// A node is reached when its stamp is the current round, which saves clearing.
    stamps: Vec<u64>,
    round: u64,
    to_visit: Vec<NodeNumber>,
    composites_to_try: BinaryHeap<u32>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// The part of the structure that some targets depend on, in the form that is quickest to walk.
#[derive(Default)]
pub struct Circuit {
    /// By group.
    node_of: Vec<NodeNumber>,
    nodes: Vec<Node>,
    /// Each comes before those that feed it.
    composites: Vec<CompiledComposite>,
    masks: HashMap<GroupNumber, Mask>,
    /// For each target, a composite on a cycle that it depends on.
    cycles: Vec<Option<GroupNumber>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Edge {
    Nested,
    Factor,
}

/// Edges run the way members flow: from child to parent, and from factor to composite.
type Flow = DiGraph<GroupNumber, Edge>;

/// The graph of all that the targets depend on, and each group's vertex in it.
fn flow(structure: &Structure, targets: &[Target]) -> (Flow, HashMap<GroupNumber, NodeIndex>) {
    let mut graph = Flow::new();
    let mut vertices = HashMap::default();
    let mut vertex =
        |graph: &mut Flow, group| *vertices.entry(group).or_insert_with(|| graph.add_node(group));
    for &group in targets.iter().flat_map(|target| &target.groups) {
        vertex(&mut graph, group);
    }
    // The graph's own list of vertices is the work queue.
    let mut next = 0;
    while next < graph.node_count() {
        let parent = NodeIndex::new(next);
        next += 1;
        let group = structure.group(graph[parent]);
        if group.is_dead() {
            continue;
        }
        let children = group.links().children.iter().map(|&child| (child, Edge::Nested));
        let factors = group.factors().map(|factor| (factor, Edge::Factor));
        for (input, edge) in children.chain(factors) {
            let input = vertex(&mut graph, input);
            graph.add_edge(input, parent, edge);
        }
    }
    (graph, vertices)
}

/// For each vertex, a composite on a cycle at or below it. `components` has parents first.
fn cycles_below(graph: &Flow, components: &[Vec<NodeIndex>]) -> Vec<Option<GroupNumber>> {
    let mut component_of = vec![0; graph.node_count()];
    for (number, component) in components.iter().enumerate() {
        for vertex in component {
            component_of[vertex.index()] = number;
        }
    }
    let mut cycles = vec![None; components.len()];
    for (number, component) in components.iter().enumerate().rev() {
        let edges = || component.iter().flat_map(|&vertex| graph.edges(vertex));
        let factor_within = edges().find(|edge| {
            *edge.weight() == Edge::Factor && component_of[edge.target().index()] == number
        });
        let own_cycle = factor_within.map(|edge| graph[edge.target()]);
        if let Some(cycle) = own_cycle.or(cycles[number]) {
            for edge in edges() {
                cycles[component_of[edge.target().index()]] = Some(cycle);
            }
        }
    }
    component_of.into_iter().map(|component| cycles[component]).collect()
}

impl Circuit {
    pub fn compile(structure: &Structure, targets: &[Target]) -> Self {
        let (graph, vertices) = flow(structure, targets);
        let components = kosaraju_scc(&graph);
        let cycles = cycles_below(&graph, &components);
        let cycle_of = |target: &Target| {
            target.groups.iter().find_map(|group| cycles[vertices[group].index()])
        };
        let group_count = graph.node_weights().max().map_or(0, |group| group.index() + 1);
        let mut circuit = Self {
            node_of: vec![NOWHERE; group_count],
            nodes: vec![Node::default()],
            cycles: targets.iter().map(cycle_of).collect(),
            ..Self::default()
        };
        let mut targets_of = HashMap::<GroupNumber, Vec<u32>>::default();
        for (place, target) in (0..).zip(targets) {
            for &group in &target.groups {
                targets_of.entry(group).or_default().push(place);
                *circuit.masks.entry(group).or_default() |= target.mask;
            }
        }
        for component in &components {
            circuit.add_node(structure, &graph, component, &targets_of);
        }
        for &vertex in components.iter().flatten() {
            circuit.add_composite(structure, graph[vertex]);
        }
        circuit
    }

    /// Gives the groups of one component their node. Their parents have theirs already.
    fn add_node(
        &mut self,
        structure: &Structure,
        graph: &Flow,
        component: &[NodeIndex],
        targets_of: &HashMap<GroupNumber, Vec<u32>>,
    ) {
        let mut node = Node::default();
        let mut mask = 0;
        let mut is_factor = false;
        for &vertex in component {
            mask |= self.mask(graph[vertex]);
            node.targets.extend(targets_of.get(&graph[vertex]).into_iter().flatten().copied());
            for edge in graph.edges(vertex) {
                let parent = graph[edge.target()];
                mask |= self.mask(parent);
                match edge.weight() {
                    Edge::Nested => node.parents.push(self.node(parent)),
                    Edge::Factor => is_factor = true,
                }
            }
        }
        node.parents.retain(|parent| *parent != NOWHERE);
        node.parents.sort_unstable();
        node.parents.dedup();
        // A dead group has no inputs, so it is alone in its component.
        let number = if structure.group(graph[component[0]]).is_dead() {
            NOWHERE
        } else if node.targets.is_empty() && !is_factor && node.parents.len() <= 1 {
            node.parents.first().copied().unwrap_or(NOWHERE)
        } else {
            self.nodes.push(node);
            NodeNumber(self.nodes.len() as u32 - 1)
        };
        for &vertex in component {
            self.node_of[graph[vertex].index()] = number;
            self.masks.insert(graph[vertex], mask);
        }
    }

    fn add_composite(&mut self, structure: &Structure, group: GroupNumber) {
        let result = self.node(group);
        let Some(composite) = structure.group(group).links().composite else { return };
        if result == NOWHERE {
            return;
        }
        let left = self.node(composite.left);
        let right = self.node(composite.right);
        for factor in [left, right] {
            self.nodes[factor.0 as usize].composites.push(self.composites.len() as u32);
        }
        let factors = Composite { operation: composite.operation, left, right };
        self.composites.push(CompiledComposite { factors, result });
    }

    #[inline]
    fn node(&self, group: GroupNumber) -> NodeNumber {
        self.node_of.get(group.index()).copied().unwrap_or(NOWHERE)
    }

    /// Whether being in this group can matter to any target.
    pub fn depends_on(&self, group: GroupNumber) -> bool {
        self.node(group) != NOWHERE
    }

    /// The nodes at which a member of these groups enters, packed into one number. Subjects with
    /// the same entrance are in the same targets. None if there are more than four nodes.
    #[inline]
    pub fn entrance(&self, groups: impl Iterator<Item = GroupNumber>) -> Option<u128> {
        let mut packed: u128 = 0;
        for node in groups.map(|group| self.node(group)) {
            if node == NOWHERE {
                continue;
            }
            let is_full = packed >> 96 != 0;
            if is_full {
                return None;
            }
            packed = (packed << 32) | u128::from(node.0);
        }
        Some(packed)
    }

    /// The targets that depend on a group.
    pub fn mask(&self, group: GroupNumber) -> Mask {
        self.masks.get(&group).copied().unwrap_or(0)
    }

    /// Every group that a target depends on, in no order.
    pub fn groups(&self) -> impl Iterator<Item = GroupNumber> {
        self.masks.keys().copied()
    }

    /// A composite on a cycle that this target depends on. It then has no meaningful members.
    pub fn cycle(&self, target: usize) -> Option<GroupNumber> {
        self.cycles[target]
    }

    /// The targets that a direct or derived member of `groups` is in.
    pub fn evaluate(&self, groups: impl Iterator<Item = GroupNumber>) -> Hits {
        SCRATCH.with_borrow_mut(|scratch| self.evaluate_in(scratch, groups))
    }

    #[inline]
    fn evaluate_in(
        &self,
        scratch: &mut Scratch,
        groups: impl Iterator<Item = GroupNumber>,
    ) -> Hits {
        let Scratch { stamps, round, to_visit, composites_to_try } = scratch;
        if stamps.len() < self.nodes.len() {
            stamps.resize(self.nodes.len(), 0);
        }
        *round += 1;
        to_visit.extend(groups.map(|group| self.node(group)).filter(|&node| node != NOWHERE));
        let mut hits = Hits::new();
        loop {
            while let Some(NodeNumber(number)) = to_visit.pop() {
                if stamps[number as usize] == *round {
                    continue;
                }
                stamps[number as usize] = *round;
                // The lists are too short for a bulk copy to pay.
                let node = &self.nodes[number as usize];
                for &parent in &node.parents {
                    to_visit.push(parent);
                }
                for &target in &node.targets {
                    hits.push(target);
                }
                for &composite in &node.composites {
                    composites_to_try.push(composite);
                }
            }
            // Innermost first, so that a complement sees its right side in full.
            let Some(place) = composites_to_try.pop() else { break };
            let CompiledComposite { factors, result } = &self.composites[place as usize];
            let is_reached = |node: NodeNumber| stamps[node.0 as usize] == *round;
            if factors.operation.includes(is_reached(factors.left), is_reached(factors.right)) {
                to_visit.push(*result);
            }
        }
        hits.sort_unstable();
        hits.dedup();
        hits
    }
}
