//! Naming, in the reason for a refusal, the relaxation that would admit the request.

use crate::model::partner::{Partner, Relaxation};

/// Fails unless the partner has been granted `relaxation`, a weaker form of authentication. The
/// error is `reason`, followed by the name of that relaxation.
pub(super) fn require_relaxation(
    partner: &Partner,
    relaxation: Relaxation,
    reason: &str,
) -> Result<(), String> {
    if partner.profile.allows(relaxation) {
        return Ok(());
    }
    Err(suggest_relaxation(reason, relaxation))
}

/// Appends to the reason for a refusal the name of the relaxation (a weaker form of authentication
/// that the operator can grant) that would admit the request.
pub(super) fn suggest_relaxation(reason: &str, relaxation: Relaxation) -> String {
    let name = serde_json::json!(relaxation);
    format!("{reason}; {name} in the partner's relaxations would admit it")
}
