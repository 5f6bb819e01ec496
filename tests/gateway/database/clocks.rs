//! Clocks that are wrong, or that step.
