//! Clocks that are wrong, that step, or that differ between nodes.

mod nodes;
mod steps;
mod times;
