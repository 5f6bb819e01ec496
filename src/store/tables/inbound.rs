//! The table `inbound`: whole messages from phones (MO).
//!
//! A row whose `registration` is set waits for its partner to poll that registration. Taking the
//! message moves the name to the column `polled_from`. The row stays for the operator, who can
//! search for it and hand it out again.

use std::cmp::Reverse;
use std::ops::Not;

use serde::{Deserialize, Serialize};

use crate::model::id::{InboundId, MessageId};
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::subscription::Subscription;
use crate::model::partner::PartnerId;
use crate::model::time::{Period, Timestamp};
use crate::store::db::{Connection, Param, Row, Rows, Statement, json, params, statements};
use crate::store::{Store, StoreError};

/// How many polled messages one transaction returns to their registration.
const REQUEUE_STEP: usize = 1000;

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
///
/// A poll passes over the messages that a poll at another node is taking. The subquery is
/// materialised, because PostgreSQL might otherwise run it several times and exceed its limit.
macro_rules! take {
    ($selection:literal) => {
        concat!(
            "WITH taken AS MATERIALIZED (
                 SELECT id FROM inbound WHERE partner = :partner AND registration = :registration ",
            $selection,
            " [[FOR UPDATE SKIP LOCKED]])
             UPDATE inbound SET polled_from = registration, registration = NULL
             WHERE id IN (SELECT id FROM taken)
             RETURNING id, sender, number, content, received_at"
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

    POLLED: Statement = "
        SELECT id FROM inbound
        WHERE partner = :partner AND polled_from = :registration
        AND id > :after AND id <= :last AND received_at >= :since
        ORDER BY id LIMIT :limit";

    /// Makes polled messages wait for a poll again. A message that is older than its partner's
    /// account belongs to a deleted partner of the same name, and is left alone.
    REQUEUE: BulkStatement("id bigint") = "
        UPDATE inbound SET registration = polled_from, polled_from = NULL
        WHERE id IN (SELECT * FROM {rows}) AND polled_from IS NOT NULL
        AND id > (SELECT p.since FROM partners p WHERE p.id = inbound.partner)
        RETURNING id";
}

/// The column `content`: a message's text, and what is unusual about the message.
///
/// The column holds a JSON string with only the text, unless one of the flags is set.
#[derive(Default, Serialize, Deserialize)]
pub struct InboundContent {
    pub text: String,
    /// Whether some parts of the long message never arrived.
    #[serde(default, rename = "incomplete", skip_serializing_if = "Not::not")]
    pub is_incomplete: bool,
    /// Whether the message is a visual voicemail command that the gateway itself has answered.
    #[serde(default, rename = "answered", skip_serializing_if = "Not::not")]
    pub is_answered_command: bool,
}

impl InboundContent {
    /// Reads the column `content` of a row of `inbound`.
    pub(in crate::store) fn read(row: &Row) -> Result<Self, StoreError> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Stored {
            Text(String),
            WithFlags(InboundContent),
        }

        Ok(match row.json("content")? {
            Stored::Text(text) => Self {
                text,
                ..Self::default()
            },
            Stored::WithFlags(content) => content,
        })
    }
}

/// An inbound message to insert.
pub struct NewInbound {
    pub message: InboundMessage,
    /// The partner that gets the message, or `None` if the message reached no partner.
    pub partner: Option<PartnerId>,
    /// The registration under which the message waits to be polled.
    pub registration: Option<String>,
    /// Whether the message is a visual voicemail command that the gateway itself has answered.
    pub is_answered_command: bool,
}

impl NewInbound {
    /// Returns the value of the column `content`. See [`InboundContent`].
    fn content_json(&self) -> Result<String, StoreError> {
        if !self.message.is_incomplete && !self.is_answered_command {
            return json(&self.message.text);
        }
        json(&InboundContent {
            text: self.message.text.clone(),
            is_incomplete: self.message.is_incomplete,
            is_answered_command: self.is_answered_command,
        })
    }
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
            content: new.content_json()?,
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

/// The messages that a poll is taking. If the outcome of its commit stays unknown, or its caller
/// goes away during the commit, dropping this hands them to [`Store::requeue_unanswered_polls`].
struct UnansweredPoll<'a> {
    store: &'a Store,
    ids: Vec<InboundId>,
}

impl Drop for UnansweredPoll<'_> {
    fn drop(&mut self) {
        self.store.unanswered_polls.lock().append(&mut self.ids);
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
        self.requeue_unanswered_polls().await?;

        // Most polls find nothing, so look on a read-only connection first. An empty poll then
        // never delays a commit.
        let mut rows = self
            .readers()
            .run(selection.peek_statement(), selection.params(registration))
            .await?;
        if take && !rows.is_empty() {
            rows = self.take_messages(registration, selection).await?;
        }

        // RETURNING gives its rows in no particular order.
        let mut messages = rows.readable_rows(read_message);
        match selection {
            Selection::Newest(_) => messages.sort_by_key(|message| Reverse(message.id)),
            Selection::Oldest(_) | Selection::One(_) => messages.sort_by_key(|message| message.id),
        }
        Ok(messages)
    }

    /// Marks messages as polled, and returns their rows.
    async fn take_messages(
        &self,
        registration: &Subscription,
        selection: Selection,
    ) -> Result<Rows, StoreError> {
        let mut transaction = self.begin().await?;
        let rows = transaction
            .run(selection.take_statement(), selection.params(registration))
            .await?;

        let mut unanswered = UnansweredPoll {
            store: self,
            ids: rows.all(|row| row.get("id"))?,
        };
        let result = transaction.commit().await;
        if matches!(result, Err(StoreError::CommitUnknown)) {
            tracing::warn!(
                partner = %registration.partner,
                registration = registration.name,
                messages = unanswered.ids.len(),
                "a poll may have taken messages without returning them; this node hands them out \
                 again when the store works, and if it stops first, use `parlayd message requeue`"
            );
        } else {
            unanswered.ids.clear();
        }
        result.map(|()| rows)
    }

    /// Makes the messages wait again that a poll at this node may have taken without returning
    /// them. If the store fails, they are kept for the next call.
    pub async fn requeue_unanswered_polls(&self) -> Result<(), StoreError> {
        if self.unanswered_polls.lock().is_empty() {
            return Ok(());
        }

        // The list is read and cleared inside the transaction, so that no poll at this node adds to
        // the list or takes its messages in between.
        let mut transaction = self.begin().await?;
        let ids = self.unanswered_polls.lock().clone();
        let rows = ids.into_iter().map(|id| params! { id }).collect();
        transaction.run_bulk(&REQUEUE, rows).await?;
        transaction.commit().await?;
        self.unanswered_polls.lock().clear();
        Ok(())
    }

    /// Counts the messages that wait to be polled under `registration`.
    pub async fn count_waiting(&self, registration: &Subscription) -> Result<usize, StoreError> {
        let params = params! { partner: &registration.partner, registration: &registration.name };
        let rows = self.readers().run(&COUNT_WAITING, params).await?;
        rows.single()?.get("waiting")
    }

    /// Makes the messages that were received from `since` on, and were polled from `registration`,
    /// wait for a poll again. Returns how many there were.
    ///
    /// Each step takes a transaction of its own, so that other traffic goes on meanwhile.
    pub async fn requeue_polled(
        &self,
        registration: &Subscription,
        since: Timestamp,
    ) -> Result<usize, StoreError> {
        let partner = &registration.partner;
        let registration = &registration.name;

        let mut position = MessageId::default();
        let mut total = 0;
        loop {
            // The search runs on a read-only connection, because it may pass over many messages
            // that the partner got in other ways.
            let range = self.next_range(position, Period::since(since)).await?;
            let page = params! {
                partner,
                registration,
                after: range.after,
                last: range.last,
                since,
                limit: REQUEUE_STEP,
            };
            let rows = self.readers().run(&POLLED, page).await?;
            let ids: Vec<InboundId> = rows.all(|row| row.get("id"))?;

            if !ids.is_empty() {
                let rows = ids.iter().map(|&id| params! { id });
                let mut transaction = self.begin().await?;
                total += transaction.run_bulk(&REQUEUE, rows.collect()).await?.len();
                transaction.commit().await?;
            }

            // The next step starts after this step's messages, so that a message which the partner
            // polls again at once is not requeued twice.
            position = match ids.get(REQUEUE_STEP - 1) {
                Some(&last) => last.into(),
                None if range.is_open() => return Ok(total),
                None => range.last,
            };
        }
    }
}

fn read_message(row: &Row) -> Result<InboundMessage, StoreError> {
    let content = InboundContent::read(row)?;
    Ok(InboundMessage {
        id: row.get("id")?,
        from: row.get("sender")?,
        to: row.get("number")?,
        text: content.text,
        received_at: row.get("received_at")?,
        is_incomplete: content.is_incomplete,
    })
}
