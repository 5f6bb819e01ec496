//! The table `sessions`: logins to the console. It holds a digest of each cookie, never the cookie.

use crate::model::time::Timestamp;
use crate::store::db::{params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: Statement = "INSERT INTO sessions (digest, expires_at) VALUES (:digest, :expires_at)";
    FIND: Statement = "SELECT digest FROM sessions WHERE digest = :digest AND expires_at > :now";
    DELETE: Statement = "DELETE FROM sessions WHERE digest = :digest";
    DELETE_EXPIRED: Statement = "DELETE FROM sessions WHERE expires_at < :now";
}

impl Store {
    /// Records a login, and deletes the logins that have expired.
    pub async fn open_session(
        &self,
        digest: &str,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        let mut transaction = self.begin().await?;
        transaction
            .run(&DELETE_EXPIRED, params! { now: Timestamp::now() })
            .await?;
        transaction
            .run(&INSERT, params! { digest, expires_at })
            .await?;
        transaction.commit().await
    }

    /// Whether the login exists and has not expired.
    pub async fn has_session(&self, digest: &str) -> Result<bool, StoreError> {
        let rows = self
            .readers()
            .run(&FIND, params! { digest, now: Timestamp::now() })
            .await?;
        Ok(!rows.is_empty())
    }

    pub async fn close_session(&self, digest: &str) -> Result<(), StoreError> {
        self.database
            .run_and_commit(&DELETE, params! { digest })
            .await?;
        Ok(())
    }
}
