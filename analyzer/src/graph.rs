//! Algorithms on a directed graph, given as each node's successors. Each is linear, and none recurses.

use std::collections::VecDeque;

const NONE: u32 = u32::MAX;

/// Visits the strongly connected components that `roots` reach, each after all those that it has an edge to.
///
/// This is Tarjan's algorithm with an explicit stack.
pub(crate) fn components(edges: &[Vec<u32>], roots: impl Iterator<Item = u32>, mut visit: impl FnMut(&[u32])) {
    // A node's `low` is the earliest open node that it is known to reach, and `NONE` once it has been visited.
    let mut order = vec![NONE; edges.len()];
    let mut low = vec![NONE; edges.len()];
    let mut open: Vec<u32> = Vec::new();
    let mut path: Vec<(usize, std::slice::Iter<'_, u32>)> = Vec::new();
    for root in roots {
        let mut entering = (order[root as usize] == NONE).then_some(root as usize);
        loop {
            if let Some(node) = entering.take() {
                order[node] = open.len() as u32;
                low[node] = order[node];
                open.push(node as u32);
                path.push((node, edges[node].iter()));
            }
            let Some((node, successors)) = path.last_mut() else { break };
            let node = *node;
            match successors.next().map(|&next| next as usize) {
                Some(next) if order[next] == NONE => entering = Some(next),
                Some(next) => low[node] = low[node].min(low[next]),
                None => {
                    path.pop();
                    if low[node] == order[node] {
                        let start = order[node] as usize;
                        visit(&open[start..]);
                        open.drain(start..).for_each(|member| low[member as usize] = NONE);
                    } else if let Some(&(parent, _)) = path.last() {
                        low[parent] = low[parent].min(low[node]);
                    }
                }
            }
        }
    }
}

/// A path from `from` to a node that `is_goal`, through as few nodes that `count` as there can be.
pub(crate) fn shortest_path(
    edges: &[Vec<u32>],
    from: u32,
    count: impl Fn(u32) -> bool,
    is_goal: impl Fn(u32) -> bool,
) -> Option<Vec<u32>> {
    let mut previous = vec![NONE; edges.len()];
    previous[from as usize] = from;
    let mut queue = VecDeque::from([from]);
    while let Some(node) = queue.pop_front() {
        if is_goal(node) {
            let back = |&node: &u32| (node != from).then(|| previous[node as usize]);
            let mut path: Vec<u32> = std::iter::successors(Some(node), back).collect();
            path.reverse();
            return Some(path);
        }
        for &next in &edges[node as usize] {
            if previous[next as usize] == NONE {
                previous[next as usize] = node;
                if count(next) { queue.push_back(next) } else { queue.push_front(next) }
            }
        }
    }
    None
}
