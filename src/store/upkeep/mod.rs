//! SQL that spans several tables: search, retention, erasure, and copying a whole database.

pub mod clock_steps;
pub mod copy;
pub mod erasure;
pub mod indexing;
mod paging;
#[cfg(test)]
mod plan_tests;
pub mod purge_pass;
pub mod retention;
pub mod search;
pub mod time_ranges;
