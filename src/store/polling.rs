//! The inbound messages that wait for a partner to poll its registration.

use super::sql::{Row, cells, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::message::InboundMessage;
use crate::model::messaging::subscription::Subscription;

/// Which of a registration's messages are wanted.
#[derive(Clone, Copy)]
pub enum Selection {
    Oldest(usize),
    Newest(usize),
    One(Id),
}

/// The statements that read and that take the waiting messages picked by `$pick`.
macro_rules! waiting {
    ($pick:literal) => {
        (
            concat!("SELECT id, sender, number, content, received_at FROM inbound WHERE partner = $1 AND registration = $2 ", $pick),
            concat!(
                "UPDATE inbound SET registration = NULL WHERE id IN (SELECT id FROM inbound WHERE partner = $1 AND registration = $2 ",
                $pick,
                ") RETURNING id, sender, number, content, received_at"
            ),
        )
    };
}

impl Store {
    /// With `take`, no later call returns them again.
    pub async fn poll(
        &self,
        registration: &Subscription,
        selection: Selection,
        take: bool,
    ) -> Result<Vec<InboundMessage>, StoreError> {
        let ((select, update), bound) = match selection {
            Selection::Oldest(limit) => (waiting!("ORDER BY id LIMIT $3"), limit as i64),
            Selection::Newest(limit) => (waiting!("ORDER BY id DESC LIMIT $3"), limit as i64),
            Selection::One(id) => (waiting!("AND id = $3"), id.0),
        };
        let cells = cells![&registration.partner, &registration.name, bound];
        // Most polls find nothing, and those need not hold up the writer.
        let mut rows = self.database.readers.run(select, &cells).await?;
        if take && !rows.is_empty() {
            rows = self.database.change(update, &cells).await?;
        }
        let mut messages = sound(&rows, read);
        messages.sort_by_key(|message| {
            if matches!(selection, Selection::Newest(_)) {
                -message.id.0
            } else {
                message.id.0
            }
        });
        Ok(messages)
    }

    pub async fn count_waiting(&self, registration: &Subscription) -> Result<usize, StoreError> {
        const COUNT: &str = "SELECT COUNT(*) FROM inbound WHERE partner = $1 AND registration = $2";
        let rows = self
            .database
            .readers
            .run(COUNT, &cells![&registration.partner, &registration.name])
            .await?;
        rows.first().map_or(Ok(0), |row| row.count(0))
    }
}

fn read(row: &Row) -> Result<InboundMessage, StoreError> {
    let (from, to) = (row.address(1)?, row.address(2)?);
    Ok(InboundMessage {
        id: row.id(0)?,
        from,
        to,
        text: row.json(3)?,
        received_at: row.time(4)?,
    })
}
