//! What needs real distances: sites in network namespaces, with delay between them.

mod clustering;
mod first_run;
mod placement;
mod relay;
mod selection;
