//! Messages from phones (MO), from the SMSC's `deliver_sm` to the partner's callback or poll.
//!
//! All steps run in the commit that acknowledges the `deliver_sm`:
//!
//! | Step | Module |
//! |---|---|
//! | The parts of a long message are joined | [`reassembly`] |
//! | The first word chooses the partner, or the message is a reply | [`first_word`] |
//! | STOP and START change the opt-out lists | [`stop_words`] |
//! | Activate, Deactivate and STATUS to the voicemail number are answered | [`vvm_commands`] |
//! | The message is stored, and its callbacks are queued | [`hand_over`] |

mod first_word;
mod hand_over;
mod incidents;
mod message;
mod reassembly;
mod stop_words;
mod vvm_commands;

use self::message::WholeMessage;
use super::batch::BatchTx;
use crate::model::sms::assembly::InboundSms;
use crate::store::StoreError;

/// Reassembles, routes and stores the inbound (MO) SMS of one group commit.
pub async fn receive(tx: &mut BatchTx<'_>, batch: &[InboundSms]) -> Result<(), StoreError> {
    let messages = reassembly::join_parts(tx, batch).await?;
    route(tx, messages).await
}

/// Routes the incomplete long messages that have waited too long for their next part, with the
/// parts that did arrive.
pub async fn receive_overdue(tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
    let messages = reassembly::take_overdue(tx).await?;
    route(tx, messages).await
}

async fn route(tx: &mut BatchTx<'_>, messages: Vec<WholeMessage>) -> Result<(), StoreError> {
    let engine = tx.engine;
    let (to_voicemail, to_partners): (Vec<_>, Vec<_>) = messages
        .into_iter()
        .partition(|message| engine.directory().is_voicemail_number(&message.to));

    let mut routed = first_word::route_by_first_word(tx, to_partners).await?;
    stop_words::apply_stop_words(tx, &mut routed).await?;
    if let Some(channel) = engine.vvm_channel() {
        routed.extend(vvm_commands::apply_vvm_commands(tx, channel, to_voicemail).await?);
    }

    // Callbacks are sent in the order in which they are queued. So the copies of STOP messages and
    // the messages to the voicemail number, which were appended, must return to their places.
    if !routed.is_sorted_by_key(|routed| routed.message.position) {
        routed.sort_by_key(|routed| routed.message.position);
    }
    hand_over::store_and_notify(tx, routed).await
}
