//! Who is near whom, learned from transfers.
