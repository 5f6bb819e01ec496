//! Console sessions, and the audit trail of the operator's changes.

use std::time::Duration;

use ring::hmac;

use super::Operations;
use crate::model::audit::{AuditAction, AuditRecord};
use crate::model::fault::Fault;
use crate::model::id::AuditId;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

const SESSION_LIFETIME: Duration = Duration::from_hours(12);

impl Operations {
    /// Returns an HMAC of a console session, which only a node with the key file can compute.
    ///
    /// Each `purpose` has its own key. The admin token is part of the signed text, so changing the
    /// token ends every session.
    pub fn sign_session(&self, admin_token: &Secret, purpose: &str, session: &str) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.store.derive_key(purpose));
        let signed_text = format!("{} {session}", admin_token.expose());
        hex::encode(hmac::sign(&key, signed_text.as_bytes()))
    }

    /// Opens a console session, and returns the secret by which the browser will name it.
    ///
    /// The caller must have checked that the user knows the admin token.
    pub async fn log_in(&self, admin_token: &Secret) -> Result<Secret, Fault> {
        let session = Secret::generate();
        let key = self.session_key(admin_token, session.expose());
        let expires_at = Timestamp::now() + SESSION_LIFETIME;

        self.store.open_session(&key, expires_at).await?;
        Ok(session)
    }

    pub async fn is_logged_in(&self, admin_token: &Secret, session: &str) -> Result<bool, Fault> {
        let key = self.session_key(admin_token, session);
        Ok(self.store.has_session(&key).await?)
    }

    pub async fn log_out(&self, admin_token: &Secret, session: &str) -> Result<(), Fault> {
        let key = self.session_key(admin_token, session);
        Ok(self.store.close_session(&key).await?)
    }

    /// Returns the key under which a session is stored. The session's secret is never stored.
    fn session_key(&self, admin_token: &Secret, session: &str) -> String {
        self.sign_session(admin_token, "session", session)
    }

    /// Records in the audit trail that a change is about to be made.
    ///
    /// If this fails, the caller must not make the change.
    pub async fn begin_audit(&self, action: &AuditAction) -> Result<AuditId, Fault> {
        Ok(self.store.open_audit(action).await?)
    }

    /// Adds the outcome of a change to its audit record.
    ///
    /// The change cannot be taken back, so a failure to record its outcome is only logged.
    pub async fn finish_audit(&self, id: AuditId, status: u16, result: &serde_json::Value) {
        if let Err(error) = self.store.close_audit(id, status, result).await {
            tracing::warn!(%id, status, %error, "the audit trail lacks the outcome of a change");
        }
    }

    /// Returns a page of the audit trail, newest first.
    pub async fn audit_trail(
        &self,
        before: AuditId,
        limit: usize,
    ) -> Result<Vec<AuditRecord>, Fault> {
        Ok(self.store.audit(before, limit).await?)
    }
}
