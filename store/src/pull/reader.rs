//! Reading from a pull.

use std::{ops::Range, sync::Arc};

use futures_util::{Stream, stream};
use tokio::task::coop::consume_budget;

use super::{Pull, plan::ReaderId, state::State};
use crate::{
    Error, Result,
    format::{Audit, BlobFile, Block},
};

/// The read-ahead doubles as a reader goes on: one who leaves early has cost little, and one who
/// stays keeps a long link full.
const FIRST_WINDOW_BLOCKS: u64 = 256;
const MAX_WINDOW_BLOCKS: u64 = 4096;

pub(super) fn blocks(pull: Pull, blocks: Range<u64>) -> impl Stream<Item = Result<Block>> {
    let horizon = blocks.end.min(blocks.start + FIRST_WINDOW_BLOCKS);
    let id = pull.shared.steer(|state| state.plan.add_reader(blocks.start..horizon));
    let audit = Audit::new(*pull.part(), &blocks);
    let reader = Reader { pull, id, blocks, horizon, window: FIRST_WINDOW_BLOCKS, audit };
    stream::try_unfold(reader, |mut reader| async move {
        let Some(index) = reader.blocks.next() else { return Ok(None) };
        consume_budget().await;
        reader.move_to(index);
        let block = reader.block(index).await?;
        Ok(Some((reader.audit.pass(block)?, reader)))
    })
}

struct Reader {
    pull: Pull,
    id: ReaderId,
    blocks: Range<u64>,
    /// The end of the read-ahead. It moves in leaps, so that requests stay large.
    horizon: u64,
    window: u64,
    audit: Audit,
}

impl Reader {
    fn move_to(&mut self, index: u64) {
        let leaps = self.horizon < self.blocks.end && index + self.window / 2 >= self.horizon;
        if leaps {
            self.window = MAX_WINDOW_BLOCKS.min(self.window * 2);
            self.horizon = self.blocks.end.min(index + self.window);
        }
        let shared = &self.pull.shared;
        let plan = &mut shared.state.lock().plan;
        plan.move_reader(self.id, index..self.horizon);
        if leaps || !(plan.held.contains(index) || plan.is_asked_for(index)) {
            shared.replan.notify_one();
        }
    }

    /// A block that turns out to be damaged is fetched again, once.
    async fn block(&self, index: u64) -> Result<Block> {
        match self.arrival(index).await?.block(index).await {
            Err(damaged @ Error::Damaged(_)) => {
                self.pull.shared.steer(|state| state.plan.held.remove(index..index + 1));
                match self.arrival(index).await {
                    Err(Error::Missing) => Err(damaged),
                    file => file?.block(index).await,
                }
            }
            other => other,
        }
    }

    async fn arrival(&self, index: u64) -> Result<Arc<BlobFile>> {
        let look = |state: &State| match (&state.file, &state.outcome) {
            (Some(file), _) if state.plan.held.contains(index) => Some(Ok(Arc::clone(file))),
            (_, Some(outcome)) => Some(outcome.clone().and(Err(Error::Missing))),
            (_, None) => None,
        };
        self.pull.shared.wait_for(look).await
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.pull.shared.steer(|state| state.plan.remove_reader(self.id));
    }
}
