//! Commits whose answer is lost or late.
