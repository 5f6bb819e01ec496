//! The table `nonces`: password digests that have been used. It stops a captured digest from being
//! replayed, even after a restart or at another node.

use std::collections::HashSet;

use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{Connection, params, statements};

statements! {
    INSERT: BulkStatement("digest text, expires_at bigint") = "
        INSERT INTO nonces ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING
        RETURNING digest";

    DELETE_EXPIRED: Statement = "
        DELETE FROM nonces
        WHERE digest IN (
            SELECT digest FROM nonces WHERE expires_at < :now LIMIT :limit
            [[FOR UPDATE SKIP LOCKED]])
        RETURNING 1";
}

/// A password digest that a partner or a SIP client has presented.
pub struct Nonce {
    pub digest: String,
    /// From this time the digest is refused for its age, so it need not be remembered.
    pub expires_at: Timestamp,
}

/// Records the nonces. Returns, for each in order, whether this is its first use.
pub async fn insert(connection: &Connection, nonces: &[Nonce]) -> Result<Vec<bool>, StoreError> {
    // Two nodes that insert the same digests must do so in the same order, or they could deadlock.
    let mut sorted: Vec<&Nonce> = nonces.iter().collect();
    sorted.sort_by_key(|nonce| &nonce.digest);

    let mut rows = Vec::new();
    for nonce in sorted {
        rows.push(params! { digest: &nonce.digest, expires_at: nonce.expires_at });
    }
    let inserted = connection.run_bulk(&INSERT, rows).await?;
    let inserted = inserted.readable_rows(|row| row.get("digest"));

    // Each digest is removed from this set at its first use, so that a repeat within `nonces`
    // counts as already used.
    let mut unused: HashSet<String> = inserted.into_iter().collect();
    Ok(nonces
        .iter()
        .map(|nonce| unused.remove(&nonce.digest))
        .collect())
}

/// Deletes up to `limit` expired nonces, and returns how many.
pub async fn delete_expired(
    connection: &Connection,
    now: Timestamp,
    limit: usize,
) -> Result<usize, StoreError> {
    let deleted = connection
        .run(&DELETE_EXPIRED, params! { now, limit })
        .await?;
    Ok(deleted.len())
}
