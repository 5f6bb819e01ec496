//! Answering what phones send to the voicemail number: Activate, Deactivate and STATUS (OMTP Visual
//! Voicemail 1.2, 8.2).
//!
//! The command, its effect on the subscriber and the STATUS SMS that answers it are committed
//! together. The provisioning state machine itself is `model::vvm::provisioning`.

use super::message::{RoutedMessage, WholeMessage};
use crate::engine::batch::BatchTx;
use crate::engine::outbound::accept::accept_requests;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::request::NewRequest;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, VvmClient};
use crate::model::vvm::command::VvmCommand;
use crate::model::vvm::provisioning::{self, ProvisioningEvent, ReturnCode};
use crate::store::StoreError;
use crate::store::tables::subscribers;

/// Applies and answers the commands among `messages`, which were all sent to the voicemail number.
///
/// Partners can subscribe on that number too, so each message is returned once for each partner
/// that gets it, or once without subscriptions if none does.
pub async fn apply_vvm_commands(
    tx: &mut BatchTx<'_>,
    channel: &VvmChannel,
    messages: Vec<WholeMessage>,
) -> Result<Vec<RoutedMessage>, StoreError> {
    if messages.is_empty() {
        return Ok(Vec::new());
    }

    let engine = tx.engine;
    let phones: Vec<&str> = messages.iter().map(|message| message.from.bare()).collect();
    subscribers::lock(tx.connection, &phones, &[]).await?;
    let mut subscribers = subscribers::load(tx.connection, engine.store.key(), &phones).await?;

    let mut answers = Vec::new();
    let mut routed = Vec::new();
    for mut message in messages {
        let directory = engine.directory();
        let mut subscriber = subscribers.get_mut(message.from.bare());
        message.to = channel.number.clone();

        let mut is_answered_command = false;
        if let Some(command) = &parse_command(&message) {
            let answer = match subscriber.as_deref_mut() {
                Some(subscriber) => apply_command(
                    channel,
                    &directory,
                    &message.from,
                    subscriber,
                    command,
                    tx.now,
                ),
                None => Some(answer_unknown_phone(
                    channel,
                    &message.from,
                    command,
                    tx.now,
                )),
            };
            is_answered_command = answer.is_some();
            answers.extend(answer);
        }

        let host = subscriber.and_then(|subscriber| subscriber.record.hosted_by.as_ref());
        let mut by_partner = directory.match_voicemail_command(&message.content.text, host);
        if by_partner.is_empty() {
            by_partner.push(Vec::new());
        }
        for subscriptions in by_partner {
            routed.push(RoutedMessage {
                message: message.clone(),
                subscriptions,
                is_answered_command,
            });
        }
    }

    subscribers::save(
        tx.connection,
        engine.store.key(),
        subscribers.values().collect(),
    )
    .await?;
    accept_requests(tx, &answers).await?;
    Ok(routed)
}

fn parse_command(message: &WholeMessage) -> Option<VvmCommand> {
    // Ignore an incomplete message, and an alphanumeric sender, to which no STATUS SMS can be sent.
    if !message.content.is_complete || matches!(message.from, Address::Name(_)) {
        return None;
    }
    VvmCommand::parse(&message.content.text, message.content.port)
}

/// Returns the STATUS SMS that tells a phone that it has no mailbox.
fn answer_unknown_phone(
    channel: &VvmChannel,
    phone: &Address,
    command: &VvmCommand,
    now: Timestamp,
) -> NewRequest {
    let client = command.client(&VvmClient::default());
    channel.vvm_request(
        phone,
        &client,
        channel.error_status(ReturnCode::MailboxUnknown),
        now,
    )
}

/// Applies a command to its subscriber, and returns the STATUS that answers it.
///
/// Returns `None` if a partner hosts the mailbox, because that partner sends the STATUS.
fn apply_command(
    channel: &VvmChannel,
    directory: &Directory,
    phone: &Address,
    subscriber: &mut Subscriber,
    command: &VvmCommand,
    now: Timestamp,
) -> Option<NewRequest> {
    let client = command.client(&subscriber.record.client);

    if let Some(host) = &subscriber.record.hosted_by {
        let host_can_answer = directory
            .partner(host)
            .is_some_and(|host| host.profile.voicemail);
        if !host_can_answer {
            // The partner that hosts the mailbox has been deleted or may no longer send voicemail
            // SMS, so the gateway answers with an error in its place.
            return Some(channel.vvm_request(
                phone,
                &client,
                channel.error_status(ReturnCode::SystemError),
                now,
            ));
        }
    }

    let code = provisioning::apply_event(
        &mut subscriber.record,
        ProvisioningEvent::Command(command),
        &channel.settings,
        now,
    );
    if subscriber.record.hosted_by.is_some() {
        return None;
    }
    let status = match code {
        ReturnCode::Success => channel.status(subscriber),
        refusal => channel.error_status(refusal),
    };
    Some(channel.vvm_request(phone, &client, status, now))
}
