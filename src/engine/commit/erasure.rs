//! Erasing what is stored about one phone's SMS.

use tokio::time::sleep;

use crate::engine::batch::{BatchTx, LoadedDeliveries, commit_and_publish};
use crate::engine::outbound::deliveries;
use crate::engine::{DIAGNOSTICS_SAVE_INTERVAL, Engine, cluster};
use crate::model::id::{CallbackId, DeliveryId, IdType, InboundId, MessageId};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::notification::Notification;
use crate::model::messaging::search::SearchFilter;
use crate::model::sms::address::Address;
use crate::store::StoreError;
use crate::store::db::Access;
use crate::store::tables::changes::Recall;
use crate::store::tables::traces;
use crate::store::upkeep::erasure::{self, ERASED};
use crate::store::upkeep::retention;

/// How many messages one transaction erases.
const MESSAGES_PER_STEP: usize = 500;
/// How many waiting callbacks are read at once, to look for those about the phone.
const CALLBACKS_PER_PAGE: usize = 5000;

/// How much an erasure has removed.
#[derive(Default)]
pub struct Erased {
    pub sent: usize,
    pub received: usize,
    pub callbacks: usize,
}

impl Engine {
    /// Erases the messages to and from a phone, and every waiting callback that names the phone.
    ///
    /// The erasure takes several transactions. If it is interrupted, calling this again completes
    /// it.
    pub async fn erase(&self, phone: &Address) -> Result<Erased, StoreError> {
        let mut erased = Erased::default();

        let mut sent = MessagePages::to_phone(phone);
        while let Some(page) = sent.next(self).await? {
            let ids: Vec<DeliveryId> = page.into_iter().map(MessageId::as_delivery).collect();
            erased.callbacks += erase_callbacks(self, phone, &ids).await?;
            erase_messages(self, &ids, &[]).await?;
            erased.sent += ids.len();
        }

        let mut received = MessagePages::from_phone(phone);
        while let Some(page) = received.next(self).await? {
            let ids: Vec<InboundId> = page.into_iter().map(MessageId::as_inbound).collect();
            erase_messages(self, &[], &ids).await?;
            erased.received += ids.len();
        }

        erased.callbacks += erase_callbacks(self, phone, &[]).await?;

        // Incidents and traced PDUs about the phone may still be in a node's memory. They can be
        // erased only after that node has stored them.
        if self.store.is_shared() {
            sleep(DIAGNOSTICS_SAVE_INTERVAL * 3 / 2).await;
        }
        self.save_diagnostics().await?;

        let mut transaction = self.store.begin_exclusive().await?;
        erasure::erase_other_traces(&mut transaction, phone).await?;
        erasure::erase_diagnostics(&mut transaction, phone).await?;
        let remaining_traces = traces::all(&mut transaction).await?;
        let recall = cluster::recall(self, &transaction, Recall::Everything).await?;
        transaction.commit().await?;
        self.trace_recorder.update(remaining_traces, 0);
        drop(transaction);

        cluster::wait_for_other_nodes(self, recall).await;
        Ok(erased)
    }
}

/// A phone's messages in one direction, newest first, a page at a time.
struct MessagePages {
    filter: SearchFilter,
    before: MessageId,
}

impl MessagePages {
    fn to_phone(phone: &Address) -> Self {
        Self::matching(SearchFilter {
            number: Some(phone.clone()),
            is_inbound: Some(false),
            ..SearchFilter::default()
        })
    }

    fn from_phone(phone: &Address) -> Self {
        Self::matching(SearchFilter {
            number: Some(phone.clone()),
            is_inbound: Some(true),
            ..SearchFilter::default()
        })
    }

    fn matching(filter: SearchFilter) -> Self {
        Self {
            filter,
            before: MessageId::latest(),
        }
    }

    async fn next(&mut self, engine: &Engine) -> Result<Option<Vec<MessageId>>, StoreError> {
        let page = engine
            .store
            .search_candidates(&self.filter, self.before, MESSAGES_PER_STEP)
            .await?;
        let Some(last) = page.last() else {
            return Ok(None);
        };
        self.before = *last;
        Ok(Some(page))
    }
}

/// Erases some messages in one transaction. An unfinished delivery is ended first, so that its
/// partner still gets a final status.
async fn erase_messages(
    engine: &Engine,
    sent: &[DeliveryId],
    received: &[InboundId],
) -> Result<(), StoreError> {
    let mut transaction = cluster::begin_with(engine, Access::Exclusive).await?;
    let mut tx = BatchTx::begin(engine, &mut transaction, None).await?;

    let mut loaded = LoadedDeliveries::new();
    deliveries::load(&mut tx, &mut loaded, sent.to_vec()).await?;
    for record in loaded.values_mut() {
        if !record.withdraw(engine) {
            // An SMSC link may be submitting the message. Marking it as interrupted makes it end as
            // `DeliveryUncertain`, and not as `DeliveryImpossible`.
            record.delivery.interruptions |= 1;
        }
        // The callback with the final status must not carry the number.
        record.origin.written = ERASED.to_owned();
        record.apply(
            DeliveryEvent::Stopped("the recipient's data was erased"),
            tx.now,
        );
    }
    deliveries::save(&mut tx, loaded).await?;

    erasure::erase_recipients(tx.connection, sent).await?;
    retention::delete_inbound(tx.connection, received).await?;
    let recall = cluster::recall(engine, tx.connection, Recall::Everything).await?;

    let outcome = tx.finish().await?;
    commit_and_publish(engine, transaction, &outcome).await?;

    cluster::wait_for_other_nodes(engine, recall).await;
    Ok(())
}

/// Deletes the waiting callbacks that name the phone or are about one of `deliveries`. Returns how
/// many there were.
async fn erase_callbacks(
    engine: &Engine,
    phone: &Address,
    deliveries: &[DeliveryId],
) -> Result<usize, StoreError> {
    let mut deleted = 0;
    let mut after = CallbackId::default();
    loop {
        let page = engine
            .store
            .pending_notifications(after, CALLBACKS_PER_PAGE)
            .await?;
        if page.is_empty() {
            return Ok(deleted);
        }
        for (id, notification) in page {
            if is_about(&notification, phone, deliveries)
                && engine.store.delete_callback(id).await?
            {
                deleted += 1;
            }
            after = id;
        }
    }
}

fn is_about(notification: &Notification, phone: &Address, deliveries: &[DeliveryId]) -> bool {
    match notification {
        Notification::Reception(message) => message.from == *phone,
        Notification::Receipt {
            address, delivery, ..
        } => {
            // The address is as the partner wrote it, perhaps after "tel:+".
            let digits = address.trim_start_matches(|c: char| !c.is_ascii_digit());
            digits == phone.bare() || delivery.is_some_and(|id| deliveries.contains(&id))
        }
    }
}
