//! Migrating a database that other nodes are using.
