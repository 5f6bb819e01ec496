//! The table `inbound`: whole messages from phones (MO).
//!
//! A row whose `registration` is set waits for its partner to poll that registration. Taking the
//! message clears the column, and the row stays for the operator's search.

use std::cmp::Reverse;

use crate::model::id::InboundId;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::subscription::Subscription;
use crate::model::partner::PartnerId;
use crate::store::db::{Connection, Param, Row, Statement, json, params, statements};
use crate::store::{Store, StoreError};

/// The statement that reads the messages which wait to be polled under a registration, without
/// taking them. `$selection` is appended to its WHERE clause.
macro_rules! peek {
    ($selection:literal) => {
        concat!(
            "SELECT id, sender, number, content, received_at FROM inbound
             WHERE partner = :partner AND registration = :registration ",
            $selection
        )
    };
}

/// The statement that returns the messages which wait to be polled under a registration, and marks
/// them as polled. `$selection` is appended to the WHERE clause that finds them.
macro_rules! take {
    ($selection:literal) => {
        concat!(
            "UPDATE inbound SET registration = NULL WHERE id IN (
                 SELECT id FROM inbound WHERE partner = :partner AND registration = :registration ",
            $selection,
            ") RETURNING id, sender, number, content, received_at"
        )
    };
}

statements! {
    INSERT: BulkStatement(
        "id bigint, partner text, registration text, sender text, number text,
         received_at bigint, content text"
    ) = "INSERT INTO inbound ({columns}) SELECT * FROM {rows}";

    PEEK_OLDEST: Statement = peek!("ORDER BY id LIMIT :limit");
    TAKE_OLDEST: Statement = take!("ORDER BY id LIMIT :limit");
    PEEK_NEWEST: Statement = peek!("ORDER BY id DESC LIMIT :limit");
    TAKE_NEWEST: Statement = take!("ORDER BY id DESC LIMIT :limit");
    PEEK_ONE: Statement = peek!("AND id = :id");
    TAKE_ONE: Statement = take!("AND id = :id");

    COUNT_WAITING: Statement = "
        SELECT COUNT(*) AS waiting FROM inbound
        WHERE partner = :partner AND registration = :registration";
}

/// An inbound message to insert.
pub struct NewInbound {
    pub message: InboundMessage,
    /// The partner that gets the message, or `None` if the message reached no partner.
    pub partner: Option<PartnerId>,
    /// The registration under which the message waits to be polled.
    pub registration: Option<String>,
}

pub async fn insert(
    connection: &mut Connection,
    messages: &[NewInbound],
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(messages.len());
    for new in messages {
        rows.push(params! {
            id: new.message.id,
            partner: new.partner.as_ref(),
            registration: new.registration.as_ref(),
            sender: &new.message.from,
            number: &new.message.to,
            received_at: new.message.received_at,
            content: json(&new.message.text)?,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

/// Which of a registration's waiting messages a poll asks for.
#[derive(Clone, Copy)]
pub enum Selection {
    /// Up to this many, oldest first.
    Oldest(usize),
    /// Up to this many, newest first.
    Newest(usize),
    One(InboundId),
}

impl Selection {
    fn peek_statement(self) -> &'static Statement {
        match self {
            Self::Oldest(_) => &PEEK_OLDEST,
            Self::Newest(_) => &PEEK_NEWEST,
            Self::One(_) => &PEEK_ONE,
        }
    }

    fn take_statement(self) -> &'static Statement {
        match self {
            Self::Oldest(_) => &TAKE_OLDEST,
            Self::Newest(_) => &TAKE_NEWEST,
            Self::One(_) => &TAKE_ONE,
        }
    }

    fn params(self, registration: &Subscription) -> [Param<'_>; 3] {
        let partner = &registration.partner;
        let registration = &registration.name;
        match self {
            Self::Oldest(limit) | Self::Newest(limit) => params! { partner, registration, limit },
            Self::One(id) => params! { partner, registration, id },
        }
    }
}

impl Store {
    /// Returns messages that wait to be polled under `registration`. With `take`, they stop
    /// waiting, so that no later poll returns them.
    pub async fn poll(
        &self,
        registration: &Subscription,
        selection: Selection,
        take: bool,
    ) -> Result<Vec<InboundMessage>, StoreError> {
        // Most polls find nothing, so look on a read-only connection first. An empty poll then
        // never delays a commit.
        let mut rows = self
            .readers()
            .run(selection.peek_statement(), selection.params(registration))
            .await?;
        if take && !rows.is_empty() {
            rows = self
                .database
                .run_and_commit(selection.take_statement(), selection.params(registration))
                .await?;
        }

        // RETURNING gives its rows in no particular order.
        let mut messages = rows.readable_rows(read_message);
        match selection {
            Selection::Newest(_) => messages.sort_by_key(|message| Reverse(message.id)),
            Selection::Oldest(_) | Selection::One(_) => messages.sort_by_key(|message| message.id),
        }
        Ok(messages)
    }

    /// Counts the messages that wait to be polled under `registration`.
    pub async fn count_waiting(&self, registration: &Subscription) -> Result<usize, StoreError> {
        let params = params! { partner: &registration.partner, registration: &registration.name };
        let rows = self.readers().run(&COUNT_WAITING, params).await?;
        rows.single()?.get("waiting")
    }
}

fn read_message(row: &Row) -> Result<InboundMessage, StoreError> {
    Ok(InboundMessage {
        id: row.get("id")?,
        from: row.get("sender")?,
        to: row.get("number")?,
        text: row.json("content")?,
        received_at: row.get("received_at")?,
    })
}
