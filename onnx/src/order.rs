//! Which nodes a result needs, and in what order.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, HashMap, HashSet};

use super::error::{OnnxError, shortened};
use super::proto::{GraphProto, NodeProto};

/// The most nodes of a cycle that an error names.
const CYCLE_NODES_SHOWN: usize = 8;

pub struct Schedule<'m> {
    /// The nodes, each after those it reads, and otherwise in the file's order.
    pub nodes: Vec<&'m NodeProto>,
    /// The results, and every tensor that those nodes read.
    pub needed: HashSet<&'m str>,
}

/// A name for the node, fit for display. Many exporters leave nodes unnamed, but never outputs.
pub fn display_name(node: &NodeProto) -> String {
    let mut names = [&node.name].into_iter().chain(&node.output);
    shortened(names.find(|name| !name.is_empty()).unwrap_or(&node.op_type))
}

/// The tensors that a node reads, in its branches too, but not those that a branch itself defines.
pub fn reads(node: &NodeProto) -> Vec<&str> {
    let mut names: Vec<&str> = node.input.iter().map(String::as_str).collect();
    for branch in node.attribute.iter().filter_map(|attribute| attribute.graph.as_ref()) {
        let computed = branch.node.iter().flat_map(|node| &node.output);
        let given =
            branch.initializer.iter().map(|x| &x.name).chain(branch.input.iter().map(|x| &x.name));
        let local: HashSet<&str> = computed.chain(given).map(String::as_str).collect();
        let results = branch.output.iter().map(|output| output.name.as_str());
        names.extend(
            branch.node.iter().flat_map(reads).chain(results).filter(|name| !local.contains(name)),
        );
    }
    names
}

pub fn schedule<'m>(graph: &'m GraphProto, results: &[&'m str]) -> Result<Schedule<'m>, OnnxError> {
    let mut producers = HashMap::new();
    let given = graph.input.iter().map(|input| input.name.as_str());
    let given: HashSet<&str> = given.chain(graph.initializer.iter().map(|x| &*x.name)).collect();
    for (index, node) in graph.node.iter().enumerate() {
        for name in node.output.iter().filter(|name| !name.is_empty()) {
            if producers.insert(name.as_str(), index).is_some() || given.contains(name.as_str()) {
                return Err(OnnxError::Graph(format!(
                    "the model defines the tensor '{}' twice; export it again",
                    shortened(name)
                )));
            }
        }
    }

    let mut needed = HashSet::new();
    // For each needed node, the nodes that it still waits for.
    let mut awaited: HashMap<usize, BTreeSet<usize>> = HashMap::new();
    let mut readers = vec![Vec::new(); graph.node.len()];
    let mut pending = results.to_vec();
    while let Some(name) = pending.pop() {
        needed.insert(name);
        let Some(&index) = producers.get(name) else { continue };
        awaited.entry(index).or_insert_with(|| {
            let names = reads(&graph.node[index]);
            let sources: BTreeSet<_> =
                names.iter().flat_map(|n| producers.get(n)).copied().collect();
            sources.iter().for_each(|&source| readers[source].push(index));
            pending.extend(names);
            sources
        });
    }

    let unblocked = awaited.iter().filter(|(_, sources)| sources.is_empty());
    let mut ready: BinaryHeap<_> = unblocked.map(|(&index, _)| Reverse(index)).collect();
    let mut nodes = Vec::new();
    while let Some(Reverse(index)) = ready.pop() {
        nodes.push(&graph.node[index]);
        awaited.remove(&index);
        for &reader in &readers[index] {
            awaited.entry(reader).and_modify(|sources| {
                if sources.remove(&index) && sources.is_empty() {
                    ready.push(Reverse(reader));
                }
            });
        }
    }
    match awaited.keys().min() {
        None => Ok(Schedule { nodes, needed }),
        Some(&stuck) => Err(cycle(graph, &awaited, stuck)),
    }
}

/// Every node left waits for another, so following them from `stuck` ends up in a cycle.
fn cycle(graph: &GraphProto, awaited: &HashMap<usize, BTreeSet<usize>>, stuck: usize) -> OnnxError {
    let walk = std::iter::successors(Some(stuck), |index| awaited[index].first().copied());
    let mut seen = HashSet::new();
    let members = walk.skip(awaited.len()).take_while(|&index| seen.insert(index));
    let names: Vec<_> =
        members.take(CYCLE_NODES_SHOWN).map(|index| display_name(&graph.node[index])).collect();
    OnnxError::Graph(format!(
        "the model has a cycle through the nodes '{}'; export it again, with any loop unrolled",
        names.join("', '")
    ))
}
