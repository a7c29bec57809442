//! The exact optimum, by dynamic programming over the files.

use super::{File, Nodes};

/// Bounds time and memory: the problem is a kind of knapsack.
const MOST_TRIALS: usize = 16_000_000;

/// A way to give copies to the files so far.
#[derive(Debug, Clone, Copy, Default)]
struct Partial {
    bytes: u64,
    loss: f64,
    /// The last file's copies.
    copies: u32,
    /// The index of the way that it extends.
    before: u32,
}

/// The copies with the least unavailability, or `None` if the case is too large to solve.
pub fn optimal(files: &[File], capacity: u64, nodes: &Nodes) -> Option<Vec<u32>> {
    let mut trials = 0;
    let mut stages = vec![vec![Partial::default()]];
    for file in files {
        let mut ways = Vec::new();
        for copies in 0..=nodes.most_copies() {
            let bytes = file.cost().checked_mul(copies.into());
            let Some(bytes) = bytes.filter(|&bytes| bytes <= capacity) else { break };
            let loss = file.weight * nodes.unavailability(copies);
            let fitting = stages.last()?.iter().take_while(|way| way.bytes <= capacity - bytes);
            ways.extend(fitting.zip(0..).map(|(way, before)| Partial {
                bytes: way.bytes + bytes,
                loss: way.loss + loss,
                copies,
                before,
            }));
            if trials + ways.len() > MOST_TRIALS {
                return None;
            }
            if loss == 0.0 {
                break;
            }
        }
        trials += ways.len();
        stages.push(undominated(ways));
    }

    let mut index = stages.last()?.len() - 1;
    let mut copies = vec![0; files.len()];
    for (copies, stage) in copies.iter_mut().zip(&stages[1..]).rev() {
        *copies = stage[index].copies;
        index = stage[index].before as usize;
    }
    Some(copies)
}

/// Keeps, by ascending size, the ways that lose less than every smaller one.
fn undominated(mut ways: Vec<Partial>) -> Vec<Partial> {
    ways.sort_by(|a, b| a.bytes.cmp(&b.bytes).then(a.loss.total_cmp(&b.loss)));
    ways.dedup_by(|way, kept| way.loss >= kept.loss);
    ways.shrink_to_fit();
    ways
}
