//! The table `uids`: the last IMAP UID of each voicemail box.
//!
//! Phones ignore UIDVALIDITY, so a mailbox must never use a UID twice. A row therefore outlives its
//! subscriber. A restore cannot know which UIDs were used after the backup, so it moves every
//! mailbox on to a number taken from the clock, which rises faster than a mailbox gets messages.

use std::collections::BTreeMap;

use crate::model::time::Timestamp;
use crate::store::db::{Connection, Rows, params, statements};
use crate::store::{Store, StoreError};

/// The key of the row whose `last_uid` applies to every mailbox that has no row. It is in this
/// table, and not in one of its own, because a restore keeps the schema version of its backup.
const OTHER_MAILBOXES: &str = "*";

/// The time at which the UID that is taken from the clock was 0: the start of the year 2020.
const UID_CLOCK_START: Timestamp = Timestamp(1_577_836_800_000);
/// The UID that is taken from the clock rises twice a second. It stays below 2^31 until the year
/// 2054, for clients that keep UIDs in signed integers, and below IMAP's 2^32 until 2088.
const MILLIS_PER_UID: u128 = 500;
/// The highest UID that a restore may move to, which leaves each mailbox ten million more.
const MAX_CLOCK_UID: u32 = u32::MAX - 10_000_000;

statements! {
    LOAD: BulkStatement("digits text") = "
        SELECT u.digits, u.last_uid FROM {rows} CROSS JOIN uids u WHERE u.digits = r.digits";

    SAVE: BulkStatement("digits text, last_uid bigint") = "
        INSERT INTO uids ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (digits) DO UPDATE SET last_uid = excluded.last_uid";

    /// Each subscriber gets a row, because release 0.2 does not read the row for other mailboxes.
    ADD_MISSING: Statement = "
        INSERT INTO uids (digits, last_uid)
        SELECT digits, COALESCE((SELECT last_uid FROM uids WHERE digits = :others), 0)
        FROM (SELECT digits FROM subscribers UNION ALL SELECT :others) AS mailboxes WHERE true
        ON CONFLICT DO NOTHING";

    RAISE: Statement = "UPDATE uids SET last_uid = :last_uid WHERE last_uid < :last_uid";
}

/// Returns the UID that follows `last_uid`. A UID has 32 bits (RFC 3501, 2.3.1.1).
pub fn after(last_uid: u32) -> Result<u32, StoreError> {
    let next = last_uid.checked_add(1);
    next.ok_or_else(|| StoreError::Damaged("a voicemail box has used its last UID".to_owned()))
}

/// Returns the last UID of each of `mailboxes`, which are given and returned by their digits.
pub async fn load_last(
    connection: &Connection,
    mailboxes: &[&str],
) -> Result<BTreeMap<String, u32>, StoreError> {
    if mailboxes.is_empty() {
        return Ok(BTreeMap::new());
    }
    let mut rows = vec![params! { digits: OTHER_MAILBOXES }];
    for &digits in mailboxes {
        rows.push(params! { digits });
    }
    let stored = StoredUids::read(&connection.run_bulk(&LOAD, rows).await?)?;

    let mut last_uids = BTreeMap::new();
    for &digits in mailboxes {
        last_uids.insert(digits.to_owned(), stored.last_of(digits));
    }
    Ok(last_uids)
}

/// Rows of `uids`, by their keys.
struct StoredUids(BTreeMap<String, u32>);

impl StoredUids {
    fn read(rows: &Rows) -> Result<Self, StoreError> {
        let pairs = rows.all(|row| Ok((row.get("digits")?, row.get("last_uid")?)))?;
        Ok(Self(pairs.into_iter().collect()))
    }

    fn last_of(&self, digits: &str) -> u32 {
        let stored = self.0.get(digits).or(self.0.get(OTHER_MAILBOXES));
        stored.copied().unwrap_or(0)
    }
}

pub async fn save_last(
    connection: &Connection,
    last_uids: BTreeMap<&str, u32>,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(last_uids.len());
    for (digits, last_uid) in last_uids {
        rows.push(params! { digits, last_uid });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

/// Makes every mailbox, even one that does not exist yet, continue above the UIDs that it can have
/// used until `now`. No daemon may be using the database.
pub async fn skip_used(connection: &Connection, now: Timestamp) -> Result<(), StoreError> {
    let Some(last_uid) = uid_at(now) else {
        return Err(StoreError::Copy(format!(
            "this machine's clock says {}, from which no voicemail UID can be taken; set the clock",
            now.rfc3339()
        )));
    };
    connection
        .run(&ADD_MISSING, params! { others: OTHER_MAILBOXES })
        .await?;
    connection.run(&RAISE, params! { last_uid }).await?;
    Ok(())
}

/// Returns the UID that is taken from the clock at `time`, or `None` if the time is out of range.
fn uid_at(time: Timestamp) -> Option<u32> {
    match u32::try_from(time.since(UID_CLOCK_START).as_millis() / MILLIS_PER_UID) {
        Ok(uid @ 1..=MAX_CLOCK_UID) => Some(uid),
        _ => None,
    }
}

impl Store {
    /// Returns the UID that the mailbox's next message will get.
    pub async fn next_uid(&self, digits: &str) -> Result<u32, StoreError> {
        let keys = vec![params! { digits }, params! { digits: OTHER_MAILBOXES }];
        let rows = self.readers().run_bulk(&LOAD, keys).await?;
        after(StoredUids::read(&rows)?.last_of(digits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn uid_in(year: u16) -> Option<u32> {
        uid_at(Timestamp::parse(&format!("{year}-01-01T00:00:00Z")).unwrap())
    }

    #[test]
    fn a_uid_from_the_clock_fits_31_bits_until_2054_and_never_wraps() {
        assert!(i32::try_from(uid_in(2054).unwrap()).is_ok());
        assert!(uid_in(2087) > uid_in(2054));

        assert_eq!(uid_in(1970), None);
        assert_eq!(uid_in(2089), None);
        assert!(after(u32::MAX).is_err());
    }
}
