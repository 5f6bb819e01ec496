//! The body of an error response.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

// A problem document of RFC 9457. `detail` says what is wrong, in words for the operator.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Problem)]
pub struct ProblemDocument {
    #[schema(example = "about:blank")]
    pub r#type: String,
    #[schema(example = "Bad Request")]
    pub title: String,
    #[schema(example = 400)]
    pub status: u16,
    #[schema(example = "a new partner needs a password")]
    pub detail: String,
}
