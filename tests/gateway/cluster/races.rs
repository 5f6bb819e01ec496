//! Three nodes that race for each of the gateway's promises.
