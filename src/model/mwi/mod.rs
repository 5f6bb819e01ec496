//! Message waiting (3GPP TS 24.606): what a mailbox's owner is told, and who is told.

pub mod watcher;
