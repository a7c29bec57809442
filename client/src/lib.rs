//! The library that picks a server, and the commands over it.
