//! Listings and searches while several nodes commit.
