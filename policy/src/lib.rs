//! How many copies a file wants, where, and which server to ask.
