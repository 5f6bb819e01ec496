//! Password digests that have been used, so that none is replayed, even across a restart.

use std::collections::HashSet;

use super::round::{Round, SWEEP_LIMIT};
use super::sql::{SetSql, cells, sound};
use super::{Commit, Store, StoreError};
use crate::model::time::Timestamp;

pub struct Nonce {
    digest: String,
    expires_at: Timestamp,
}

impl Store {
    /// Resolves to whether this is the first use.
    pub fn use_nonce(&self, digest: String, expires_at: Timestamp) -> Commit<bool> {
        self.queue
            .add(|batch| batch.nonces.push(Nonce { digest, expires_at }))
    }
}

impl Round<'_> {
    pub async fn use_nonces(&mut self, nonces: &[Nonce]) -> Result<(), StoreError> {
        static INSERT: SetSql = SetSql::new(
            "digest, expires_at",
            "INSERT INTO nonces ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING RETURNING digest",
        );
        let rows = nonces
            .iter()
            .map(|nonce| cells![&nonce.digest, nonce.expires_at])
            .collect();
        let rows = self.connection.run_set(&INSERT, rows).await?;
        let mut fresh: HashSet<String> = sound(&rows, |row| row.get(0)).into_iter().collect();
        self.outcomes.fresh_nonces = nonces
            .iter()
            .map(|nonce| fresh.remove(&nonce.digest))
            .collect();
        Ok(())
    }

    pub async fn expire_nonces(&mut self) -> Result<(), StoreError> {
        const DELETE: &str = "DELETE FROM nonces WHERE digest IN (SELECT digest FROM nonces WHERE expires_at < $1 LIMIT $2) RETURNING 1";
        let deleted = self
            .connection
            .run(DELETE, &cells![self.now, SWEEP_LIMIT])
            .await?;
        self.swept(deleted.len());
        Ok(())
    }
}
