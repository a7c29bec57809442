//! A Granary node: its fronts, operations and background workers.
