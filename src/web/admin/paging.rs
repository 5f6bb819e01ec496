//! Lists that are returned in pages.
//!
//! A page has a `next` field, which the client passes as a query parameter to get the next page.

use serde::Deserialize;
use utoipa::IntoParams;

/// The most items in a page. The audit trail has a smaller limit of its own.
pub const PAGE_SIZE: usize = 500;

/// The query of a list that is sorted by MSISDN.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AfterNumber {
    /// Only the numbers that sort after this one.
    pub after: Option<String>,
}

/// Returns the item after which the next page starts. A page that is not full is the last page.
pub fn last_of_full_page<T>(page: &[T], page_size: usize) -> Option<&T> {
    page.get(page_size - 1)
}
