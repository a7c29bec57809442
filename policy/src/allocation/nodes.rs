//! What one more copy is worth.

/// Stands for "as many as needed", and keeps a huge capacity from costing endless time.
const PLENTY: u32 = 1_000_000;

/// The nodes that copies can go to. They fail independently, and a file takes the most available
/// ones first.
#[derive(Debug, Clone, PartialEq)]
pub struct Nodes(Downtime);

#[derive(Debug, Clone, PartialEq)]
enum Downtime {
    Alike(f64),
    /// Ascending.
    Each(Vec<f64>),
}

impl Nodes {
    /// The paper's model: as many nodes as needed, each down for this part of the time.
    pub fn alike(down: f64) -> Self {
        Self(Downtime::Alike(down.clamp(0.0, 1.0)))
    }

    /// Just these nodes, each down for its own part of the time.
    pub fn each(down: impl IntoIterator<Item = f64>) -> Self {
        let mut down: Vec<f64> = down.into_iter().map(|down| down.clamp(0.0, 1.0)).collect();
        down.sort_by(f64::total_cmp);
        Self(Downtime::Each(down))
    }

    pub fn most_copies(&self) -> u32 {
        match &self.0 {
            Downtime::Alike(_) => PLENTY,
            Downtime::Each(down) => down.len().try_into().unwrap_or(u32::MAX),
        }
    }

    /// The chance that all of a file's copies are down.
    pub fn unavailability(&self, copies: u32) -> f64 {
        match &self.0 {
            Downtime::Alike(down) => down.powf(copies.into()),
            Downtime::Each(down) => down.iter().take(copies as usize).product(),
        }
    }

    /// The availability that one more copy adds, or `None` if it adds none. It is a logarithm
    /// because a few hundred copies take the plain value below the smallest `f64`.
    pub(super) fn log_gain(&self, copies: u32) -> Option<f64> {
        let (log_all_down, next_down) = match &self.0 {
            Downtime::Alike(_) if copies >= PLENTY => return None,
            Downtime::Alike(down) if copies == 0 => (0.0, down),
            Downtime::Alike(down) => (f64::from(copies) * down.log2(), down),
            Downtime::Each(down) => {
                let (used, unused) = down.split_at_checked(copies as usize)?;
                (used.iter().map(|down| down.log2()).sum(), unused.first()?)
            }
        };
        Some(log_all_down + (1.0 - next_down).log2()).filter(|gain| gain.is_finite())
    }
}
