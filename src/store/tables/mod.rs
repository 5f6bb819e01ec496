//! Statements and row types, in one file for each table or group of tables.
//!
//! A function that takes a [`Connection`](super::db::Connection) runs inside the caller's
//! transaction. A method of [`Store`](super::Store) runs by itself.

pub mod assemblies;
pub mod attempts;
pub mod audit;
pub mod callbacks;
pub mod changes;
pub mod claims;
pub mod conversations;
pub mod deliveries;
pub mod id_forms;
pub mod imports;
pub mod inbound;
pub mod incidents;
pub mod jobs;
pub mod key_check;
pub mod mailbox;
pub mod nodes;
pub mod nonces;
pub mod open_parts;
pub mod opt_outs;
pub mod orphan_receipts;
pub mod partners;
pub mod quota_counters;
pub mod requests;
pub mod sessions;
pub mod subscribers;
pub mod subscriptions;
pub mod traces;
pub mod traffic;
pub mod uids;
pub mod usage;
pub mod voicemails;
pub mod watchers;
