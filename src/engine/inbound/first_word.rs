//! First-word routing: choosing the partner for an inbound message (TR 102 397-4-2, 6.1.7.2).
//!
//! Among the subscriptions on the message's service number, the first of these gets it:
//!
//! 1. The subscription whose keyword is the message's first word.
//! 2. A subscription for replies (TR 102 397-4-2, 6.1.7.3). Among the partners that have one on
//!    that number, the partner that last wrote to the phone gets the message.
//! 3. The catch-all, which is the subscription without a keyword.
//!
//! The standard puts replies first. `docs/mapping.md` explains why parlayd does not.
//!
//! The look-up itself is [`Directory::match_first_word`]. What counts as a word, and as the same
//! word, is defined by [`Keyword`](crate::model::partner::keyword::Keyword).

use std::sync::Arc;

use super::message::{RoutedMessage, WholeMessage};
use crate::engine::batch::BatchTx;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::subscription::Subscription;
use crate::model::partner::PartnerId;
use crate::store::StoreError;
use crate::store::tables::conversations::{self, Conversation};

/// Finds the subscriptions that get each message.
pub async fn route_by_first_word(
    tx: &mut BatchTx<'_>,
    messages: Vec<WholeMessage>,
) -> Result<Vec<RoutedMessage>, StoreError> {
    let conversation_of =
        |message: &WholeMessage| Conversation::between(&message.to, &message.from);
    let conversations = messages.iter().map(conversation_of).collect();
    let last_senders = conversations::last_senders(tx.connection, conversations, tx.now).await?;

    let directory = tx.engine.directory();
    let mut routed = Vec::with_capacity(messages.len());
    for message in messages {
        let last_sender = last_senders.get(&conversation_of(&message));
        let subscriptions = subscriptions_for(&directory, &message, last_sender);
        routed.push(RoutedMessage {
            message,
            subscriptions,
            is_answered_command: false,
        });
    }
    Ok(routed)
}

fn subscriptions_for(
    directory: &Directory,
    message: &WholeMessage,
    last_sender: Option<&PartnerId>,
) -> Vec<Arc<Subscription>> {
    if message.content.has_first_part {
        return directory.match_first_word(&message.to, &message.content.text, last_sender);
    }

    // The first part never arrived, so the first word is unknown. On a shared number the message
    // could be meant for any partner, and so none may have it.
    match directory.sole_listener(&message.to) {
        Some(_) => directory.match_first_word(&message.to, "", last_sender),
        None => Vec::new(),
    }
}
