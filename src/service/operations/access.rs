//! Who is at the controls: logins to the console, and the trail of changes.

use std::time::Duration;

use ring::hmac;

use super::Operations;
use crate::model::audit::{AuditAction, AuditRecord};
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

const SESSION_LIFETIME: Duration = Duration::from_hours(12);

impl Operations {
    /// A digest that only a node can make. The admin token is in it, so changing that ends every login.
    pub fn seal(&self, token: &Secret, purpose: &str, session: &str) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.store.derive_key(purpose));
        hex::encode(hmac::sign(
            &key,
            format!("{} {session}", token.expose()).as_bytes(),
        ))
    }

    /// Returns the secret by which the login is known.
    pub async fn log_in(&self, token: &Secret) -> Result<Secret, Fault> {
        let session = Secret::generate();
        self.store
            .open_session(
                &self.seal(token, "session", session.expose()),
                Timestamp::now() + SESSION_LIFETIME,
            )
            .await?;
        Ok(session)
    }

    pub async fn is_logged_in(&self, token: &Secret, session: &str) -> Result<bool, Fault> {
        Ok(self
            .store
            .has_session(&self.seal(token, "session", session))
            .await?)
    }

    pub async fn log_out(&self, token: &Secret, session: &str) -> Result<(), Fault> {
        Ok(self
            .store
            .close_session(&self.seal(token, "session", session))
            .await?)
    }

    /// To be called before a change, which must not be made if this fails.
    pub async fn begin_deed(&self, deed: &AuditAction) -> Result<Id, Fault> {
        Ok(self.store.open_audit(deed).await?)
    }

    pub async fn end_deed(&self, id: Id, status: u16, result: &serde_json::Value) {
        if let Err(error) = self.store.close_audit(id, status.into(), result).await {
            tracing::warn!(%id, status, %error, "the audit trail lacks the outcome of a change");
        }
    }

    /// Newest first.
    pub async fn audit(&self, before: Id, limit: usize) -> Result<Vec<AuditRecord>, Fault> {
        Ok(self.store.audit(before, limit).await?)
    }
}
