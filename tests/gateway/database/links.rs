//! A link to the database that goes silent, is cut, or leads to a standby.
