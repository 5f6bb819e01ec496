//! What phones send to the voicemail number. A command, its effect and its answer commit together.

use std::sync::Arc;

use super::inbound::{Routed, Whole};
use super::round::Round;
use super::{StoreError, subscribers};
use crate::model::messaging::directory::Directory;
use crate::model::messaging::request::NewRequest;
use crate::model::messaging::subscription::Subscription;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Client, Subscriber};
use crate::model::vvm::command::Command;
use crate::model::vvm::provisioning::{Code, Event, step};

impl Round<'_> {
    /// Obeys the commands among `messages`, and returns one copy of each for every partner that hears it.
    pub async fn obey(
        &mut self,
        channel: &VvmChannel,
        messages: Vec<Whole>,
    ) -> Result<Vec<Routed>, StoreError> {
        let senders = messages.iter().map(|(from, ..)| from.bare()).collect();
        let mut known = subscribers::load(self.store, self.connection, senders).await?;
        let (mut answers, mut routed) = (Vec::new(), Vec::new());
        for (from, _, joined) in messages {
            let directory = self.store.directory();
            let mut subscriber = known.get_mut(from.bare());
            // A name cannot be answered.
            let command = Command::parse(&joined.text, joined.port)
                .filter(|_| joined.complete && !matches!(from, Address::Name(_)));
            if let Some(command) = &command {
                answers.extend(answer(
                    channel,
                    &directory,
                    &from,
                    subscriber.as_deref_mut(),
                    command,
                    self.now,
                ));
            }
            let host = subscriber.and_then(|subscriber| subscriber.record.hosted_by.clone());
            let mut hearers: Vec<Vec<Arc<Subscription>>> =
                directory.hearing(&joined.text, host.as_ref());
            if hearers.is_empty() {
                hearers.push(Vec::new());
            }
            let copy = |routes| Routed {
                from: from.clone(),
                to: channel.number.clone(),
                joined: joined.clone(),
                routes,
                is_obeyed: command.is_some(),
            };
            routed.extend(hearers.into_iter().map(copy));
        }
        subscribers::save(self.store, self.connection, known.values().collect()).await?;
        self.insert_requests(&answers).await?;
        Ok(routed)
    }
}

/// Applies a command, and returns its STATUS unless that is for a hosting partner to send.
fn answer(
    channel: &VvmChannel,
    directory: &Directory,
    from: &Address,
    subscriber: Option<&mut Subscriber>,
    command: &Command,
    now: Timestamp,
) -> Option<NewRequest> {
    let Some(subscriber) = subscriber else {
        return Some(channel.request(
            from,
            &command.client(&Client::default()),
            channel.refusal(Code::MailboxUnknown),
            now,
        ));
    };
    let client = command.client(&subscriber.record.client);
    let host = subscriber.record.hosted_by.as_ref().map(|host| {
        directory
            .partner(host)
            .is_some_and(|host| host.profile.voicemail)
    });
    let code = match host {
        // Its host is gone or has lost the channel, so nobody else would answer.
        Some(false) => Code::SystemError,
        _ => step(
            &mut subscriber.record,
            Event::Command(command),
            &channel.settings,
            now,
        ),
    };
    let status = if code == Code::Success {
        channel.status(subscriber)
    } else {
        channel.refusal(code)
    };
    (host != Some(true)).then(|| channel.request(from, &client, status, now))
}
