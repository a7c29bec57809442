//! What a failed try says of its batch, and of its connection.

use super::message::{Command, Message};
use crate::{Error, error::Cause};

pub(super) struct Failure {
    pub(super) effect: Effect,
    pub(super) connection: Health,
}

pub(super) enum Effect {
    /// Nothing changed, and another try would end the same way.
    Refused(Error),
    /// Nothing changed, and another try may succeed.
    Undone(Cause),
    /// This try or an earlier one has committed, but perhaps on this server alone.
    Unreplicated(Cause),
    /// It had committed, and a fail-over has lost it.
    Lost(Cause),
    /// It may have committed, or may yet until its deadline.
    Unknown(Cause),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Health {
    Sound,
    /// Of no more use, which says nothing of the others.
    Spent,
    /// The others may be dead too, and the primary may have changed.
    Broken,
}

impl Failure {
    /// For an error that came after `done` of the message's commands.
    pub(super) fn of(error: sqlx::Error, message: &Message, done: usize) -> Self {
        let code = error.as_database_error().and_then(|answer| answer.code()).unwrap_or_default();
        let committing = message.commands.iter().take(done + 1).any(|one| *one == Command::Commit);
        // A transaction that bound secrets stays open after an error.
        let sound = if message.secrets.is_empty() { Health::Sound } else { Health::Spent };
        let (effect, connection) = match (&*code, message.commands.get(done)) {
            _ if committing => (Effect::Unknown(cause(error)), Health::Broken),
            ("GR001", Some(Command::Guard(refusal))) => (Effect::Refused((*refusal).into()), sound),
            // Perhaps the server's clock has jumped, which a new connection will see.
            ("GR001", Some(Command::Deadline)) => {
                (Effect::Undone(cause("the write missed its deadline")), Health::Spent)
            }
            ("GR001", Some(Command::Confirm)) => {
                (Effect::Lost(cause("a fail-over lost it")), sound)
            }
            ("23505", Some(Command::Receipt)) => {
                (Effect::Unreplicated(cause("an earlier try got no answer")), sound)
            }
            // A conflict with another transaction.
            ("40001" | "40P01" | "55P03", _) => (Effect::Undone(cause(error)), sound),
            // It took too long, or an operator cancelled it.
            ("57014", _) => (Effect::Refused(Error::unavailable(error)), sound),
            // The server has become read-only, or a standby.
            ("25006" | "55000", _) => (Effect::Undone(cause(error)), Health::Broken),
            ("53100", _) => (Effect::Refused(Error::Full), sound),
            // Bad data, a broken constraint or a missing table.
            _ if ["22", "23", "42"].iter().any(|class| code.starts_with(class)) => {
                (Effect::Refused(Error::unusable(error)), sound)
            }
            // A pooler's error may stand in for the answer to a commit.
            _ => (Effect::Unknown(cause(error)), Health::Broken),
        };
        Self { effect, connection }
    }

    pub(super) fn unsent(error: sqlx::Error) -> Self {
        Self { effect: Effect::Undone(cause(error)), connection: Health::Broken }
    }

    pub(super) fn not_replicated() -> Self {
        let effect = Effect::Unreplicated(cause("its wait for the standby was cancelled"));
        Self { effect, connection: Health::Sound }
    }

    pub(super) fn silent() -> Self {
        Self { effect: Effect::Unknown(cause("no answer")), connection: Health::Broken }
    }

    pub(super) fn deposed() -> Self {
        Self { effect: Effect::Unknown(cause("the primary changed")), connection: Health::Spent }
    }
}

fn cause(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Cause {
    error.into().into()
}
