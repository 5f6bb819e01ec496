//! Tests through the wire: each starts the real daemon and the simulator on ports of their own.
//!
//! They run on SQLite, or on PostgreSQL when `PARLAYD_TEST_POSTGRES` holds the URL of a server on which they may create
//! databases.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod support;

mod callbacks {
    mod guard;
    mod retries;
}
mod durability {
    mod killed_under_traffic;
    mod store_failure;
}
mod inbound {
    mod keywords;
    mod long_messages;
    mod registrations;
}
mod operation {
    mod admin_api;
    mod commands;
    mod configuration;
    mod lifecycle;
    mod outside_clients;
}
mod smpp {
    mod answers;
    mod binds;
    mod encoding;
    mod missing_receipts;
    mod receipts;
}
mod soap {
    mod authentication;
    mod contract;
    mod limits;
    mod sending;
    mod tolerant_reading;
}
