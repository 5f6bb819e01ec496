//! The wire tests: each starts the real daemon and a simulated SMSC on ports of their own, and
//! uses only the daemon's public interfaces. `support/mod.rs` explains how to write one.
//!
//! The tests run on SQLite. They run on PostgreSQL instead when `PARLAYD_TEST_POSTGRES` holds the
//! URL of a server on which they may create databases.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod support;

mod callbacks {
    mod guard;
    mod retries;
    mod signatures;
}
mod cluster {
    mod compose;
    mod moving;
    mod sharing;
    mod takeover;
}
mod console {
    mod access;
    mod pages;
}
mod policy {
    mod accounts;
    mod opt_out;
    mod quota;
}
mod records {
    mod audit;
    mod backup;
    mod erasure;
    mod retention;
    mod search;
    mod usage;
}
mod routing {
    mod fairness;
    mod reload;
    mod routes;
}
mod durability {
    mod faults;
    mod killed_under_traffic;
    mod released_databases;
    mod store_failure;
}
mod isolation {
    mod partners;
    mod secrets;
    mod subscribers;
}
mod overload {
    mod refusals;
    mod slow_clients;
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
    mod tls;
}
mod mapping {
    mod logos_and_ringtones;
    mod mailbox;
    mod paradigms;
    mod replies;
}
mod rest {
    mod errors;
    mod idempotency;
    mod openapi;
    mod receiving;
    mod samples;
    mod scheduling;
    mod sending;
    mod tokens;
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
    mod dialects;
    mod limits;
    mod receipt_subscriptions;
    mod samples;
    mod sending;
    mod tolerant_reading;
}
mod voicemail {
    mod android;
    mod deposits;
    mod examples;
    mod greetings;
    mod imap;
    mod outside_clients;
    mod partners;
    mod provisioning;
    mod smtp;
    mod subscribers;
}
mod waiting {
    mod annex;
    mod calls;
    mod icon;
    mod outside_clients;
    mod subscriptions;
    mod transport;
}
