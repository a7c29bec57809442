//! Several nodes on one PostgreSQL.

mod coherence;
mod durability;
mod policies;
mod round_trip;
