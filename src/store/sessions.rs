//! Logins to the console, by a digest of their cookie.

use super::sql::cells;
use super::{Store, StoreError};
use crate::model::time::Timestamp;

impl Store {
    pub async fn open_session(
        &self,
        digest: &str,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        let mut transaction = self.database.begin().await?;
        transaction
            .run(
                "DELETE FROM sessions WHERE expires_at < $1",
                &cells![Timestamp::now()],
            )
            .await?;
        transaction
            .run(
                "INSERT INTO sessions VALUES ($1, $2)",
                &cells![digest, expires_at],
            )
            .await?;
        transaction.commit().await
    }

    pub async fn has_session(&self, digest: &str) -> Result<bool, StoreError> {
        const SELECT: &str = "SELECT digest FROM sessions WHERE digest = $1 AND expires_at > $2";
        Ok(!self
            .database
            .readers
            .run(SELECT, &cells![digest, Timestamp::now()])
            .await?
            .is_empty())
    }

    pub async fn close_session(&self, digest: &str) -> Result<(), StoreError> {
        self.database
            .change("DELETE FROM sessions WHERE digest = $1", &cells![digest])
            .await
            .map(drop)
    }
}
