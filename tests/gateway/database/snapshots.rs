//! Traffic while a long backup holds a snapshot of the database.
