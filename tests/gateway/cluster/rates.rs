//! Rates that hold for a whole cluster.
