//! Metadata and replica lists on SQLite or PostgreSQL.
