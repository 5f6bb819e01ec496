//! Talking to PostgreSQL, through tokio-postgres.
//!
//! | Module | Job |
//! |---|---|
//! | [`server`] | The URL, and opening a connection |
//! | [`session`] | One connection: prepared statements, pipelining and deadlines |
//! | [`argument`] | Parameter values in PostgreSQL's binary format |

pub mod argument;
pub mod server;
pub mod session;
