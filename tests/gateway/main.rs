//! The wire tests: each starts the real daemon and a simulated SMSC on ports of their own, and
//! uses only the daemon's public interfaces. `support/mod.rs` explains how to write one.
//!
//! The tests run on SQLite. They run on PostgreSQL instead when `PARLAYD_TEST_POSTGRES` holds the
//! URL of a server on which they may create databases.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod support;

mod callbacks {
    mod guard;
    mod order;
    mod resting;
    mod retries;
    mod signatures;
}
mod cluster {
    mod compose;
    mod mailboxes;
    mod moving;
    mod paging;
    mod races;
    mod rates;
    mod sharing;
    mod takeover;
}
mod console {
    mod access;
    mod pages;
}
mod database {
    mod clocks;
    mod commits;
    mod connecting;
    mod encryption;
    mod links;
    mod refused_values;
    mod restoring;
    mod snapshots;
    mod suitability;
    mod upgrades;
    mod writes;
}
mod policy {
    mod accounts;
    mod client_settings;
    mod opt_out;
    mod quota;
}
mod records {
    mod audit;
    mod backup;
    mod erasure;
    mod incidents;
    mod refusals;
    mod retention;
    mod search;
    mod traces;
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
    mod polling_again;
    mod registrations;
}
mod operation {
    mod admin_api;
    mod commands;
    mod configuration;
    mod lifecycle;
    mod migration;
    mod outside_clients;
    mod outside_smsc;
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
    mod field_clients;
    mod idempotency;
    mod openapi;
    mod receiving;
    mod samples;
    mod scheduling;
    mod sending;
    mod tokens;
}
mod smpp {
    mod alphabets;
    mod answers;
    mod binds;
    mod encoding;
    mod missing_receipts;
    mod mistreatment;
    mod raw_messages;
    mod receipt_matching;
    mod receipts;
    mod resting;
    mod settings;
}
mod soap {
    mod authentication;
    mod contract;
    mod dialects;
    mod field_clients;
    mod generations;
    mod limits;
    mod notifications;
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
    mod imports;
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
