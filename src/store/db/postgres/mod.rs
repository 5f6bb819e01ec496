//! Talking to PostgreSQL, through tokio-postgres.
//!
//! | Module | Job |
//! |---|---|
//! | [`server`] | The URL, and opening a connection |
//! | [`session`] | One connection: prepared statements, pipelining and deadlines |
//! | [`argument`] | Parameter values in PostgreSQL's binary format |
//! | [`index_lookups`] | Rewriting SQL so that its plan does not depend on statistics |

pub mod argument;
pub mod index_lookups;
pub mod server;
pub mod session;
