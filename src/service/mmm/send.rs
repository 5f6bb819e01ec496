//! Accepting a message for sending (TR 102 397-4-2, 6.1.1 to 6.1.3 and 6.2.1 to 6.2.3).

use std::sync::Arc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::{Mmm, check_length};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::Id;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::message::{Content, Message, Priority};
use crate::model::messaging::notification::Target;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::{Admission, Details, Idempotency, NewRequest};
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::charging::Charging;
use crate::model::partner::{Paradigm, Partner};
use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::time::Timestamp;

const MAX_DELAY: Duration = Duration::from_hours(90 * 24);
const MAX_VALIDITY: Duration = Duration::from_hours(30 * 24);

/// A send as a partner asked for it.
pub struct SendRequest {
    pub addresses: Vec<String>,
    /// The sender under which it is listed, where that is not the one that the phone shows.
    pub account: Option<String>,
    pub sender: Option<String>,
    pub payload: Payload,
    pub charging: Option<Charging>,
    pub receipt: Option<Target>,
    /// An idempotency key that is also given back. It goes before that of `options`.
    pub client_correlator: Option<String>,
    pub options: SendOptions,
}

/// What the standard has no part for.
#[derive(Default)]
pub struct SendOptions {
    pub idempotency_key: Option<String>,
    pub send_at: Option<Timestamp>,
    pub validity: Option<Duration>,
    pub priority: Priority,
}

impl Mmm {
    /// Returns the request's id once the message is on disk. After a fault, nothing is sent.
    pub async fn send(&self, partner: &Partner, request: SendRequest) -> Result<Id, Fault> {
        self.check_rate(partner, &request).await?;
        let _turn = self.shares.turn(partner, request.addresses.len()).await?;
        let SendRequest {
            addresses,
            payload,
            charging,
            client_correlator,
            options,
            ..
        } = request;
        let payload = self.screen(partner, payload)?;
        let named = |name: Option<String>| {
            name.map(|name| self.sender(partner, Some(&name)))
                .transpose()
        };
        let (account, shown) = (named(request.account)?, named(request.sender)?);
        let sender = match (shown, &payload) {
            (Some(shown), _) => shown,
            (None, Payload::Signal(_)) => self.channel(partner)?.number.clone(),
            (None, _) => account
                .clone()
                .map_or_else(|| self.sender(partner, None), Ok)?,
        };
        let account = account.unwrap_or_else(|| sender.clone());
        if let Some(charging) = &charging {
            check_charging(partner, charging)?;
        }
        let receipt = request
            .receipt
            .map(|target| self.target("receiptRequest", target))
            .transpose()?;
        let (send_at, template) = self.plan(partner, &options, receipt.is_some())?;
        let mut recipients = self.recipients(partner, addresses, &template)?;
        if let Payload::Signal(signal) = &payload {
            recipients
                .iter_mut()
                .for_each(|recipient| recipient.delivery.priority = Priority::High);
            self.frame(partner, signal, &mut recipients).await?;
        }
        let (payload, content, size) = self.convert(payload).await?;
        for recipient in recipients
            .iter_mut()
            .filter(|recipient| !recipient.delivery.status.is_final())
        {
            recipient.delivery.size = size;
        }

        let key = client_correlator
            .as_ref()
            .map(|key| ("clientCorrelator", key));
        let key = key.or(options
            .idempotency_key
            .as_ref()
            .map(|key| ("Idempotency-Key", key)));
        key.map(|(part, key)| check_length(part, key)).transpose()?;
        let identity = key.map(|(_, key)| {
            let numbers: Vec<_> = recipients
                .iter()
                .map(|recipient| &recipient.number)
                .collect();
            let told = receipt
                .as_ref()
                .map(|target| (&target.endpoint, &target.correlator));
            let all = serde_json::json!([
                sender,
                numbers,
                payload,
                charging,
                told,
                options.send_at,
                options.validity,
                options.priority
            ]);
            Idempotency {
                key: Idempotency::key(partner, key),
                fingerprint: hex::encode(&Sha256::digest(all.to_string())[..16]),
            }
        });
        let details = Details {
            client_correlator: client_correlator.clone(),
            original: Some(payload).filter(|payload| !payload.is_text()),
        };
        let (partner, message) = (partner.id.clone(), Arc::new(Message { sender, content }));
        let new = NewRequest {
            partner,
            message,
            account,
            recipients,
            receipt,
            charging,
            send_at,
            identity,
            details,
        };
        match self.store.accept(new).await? {
            Admission::Stored(id) => Ok(id),
            Admission::Conflict => {
                let (part, key) = key.map_or(("", ""), |(part, key)| (part, key.as_str()));
                let detail = format!(
                    "{part} {} was used for a request with other content",
                    quoted(key)
                );
                Err(FaultKind::DuplicateCorrelator.with(&[key, part], detail))
            }
            Admission::OverQuota { needed, left } => {
                let detail = format!(
                    "in parts, this needs {needed}, and the daily quota has {left} left until midnight UTC"
                );
                Err(FaultKind::QuotaExceeded.with(&["quota"], detail))
            }
        }
    }

    /// The partner's own spelling of a sender that it asks for, or its default.
    pub fn sender(&self, partner: &Partner, asked: Option<&str>) -> Result<Address, Fault> {
        let senders = &partner.profile.senders;
        let refuse = |detail: String| FaultKind::NotAllowed.with(&["sender"], detail);
        let Some(asked) = asked else {
            return senders
                .first()
                .cloned()
                .ok_or_else(|| refuse("the operator has given this partner no sender".into()));
        };
        let own = self
            .country
            .sender(asked)
            .ok()
            .and_then(|asked| senders.iter().find(|own| own.is_same(&asked)));
        own.cloned().ok_or_else(|| {
            refuse(format!(
                "{} is not one of this partner's senders",
                quoted(asked)
            ))
        })
    }

    /// When to send, and the state in which each recipient starts.
    fn plan(
        &self,
        partner: &Partner,
        options: &SendOptions,
        wants_receipt: bool,
    ) -> Result<(Timestamp, Delivery), Fault> {
        let now = Timestamp::now();
        let (send_at, validity) = (
            options.send_at.unwrap_or(now).max(now),
            options.validity.unwrap_or(self.settings.validity),
        );
        if send_at > now + MAX_DELAY {
            return Err(Fault::invalid(
                "sendAt",
                "a message can be sent 90 days ahead at most",
            ));
        }
        if validity.is_zero() || validity > MAX_VALIDITY {
            return Err(Fault::invalid(
                "validity",
                "the validity must be more than nothing and 30 days at most",
            ));
        }
        let expires_at = send_at + validity;
        let mut delivery = Delivery::waiting(
            options.priority,
            expires_at,
            expires_at + self.settings.receipt_grace,
        );
        delivery.in_mailbox = partner.profile.paradigm == Paradigm::Mailbox;
        if wants_receipt {
            self.check_receipts()?;
        }
        let is_heard_of = wants_receipt
            || self
                .store
                .directory()
                .routes(&partner.id, SubscriptionKind::Receipts)
                .len()
                > 0;
        (delivery.needs_receipts, delivery.sandbox) = (is_heard_of, partner.profile.sandbox);
        Ok((send_at, delivery))
    }

    /// Gives the payload back with its content and its number of parts, if that is not too many.
    async fn convert(&self, payload: Payload) -> Result<(Payload, Content, u8), Fault> {
        let (network, is_image) = (
            self.settings.operator_logo_network,
            matches!(payload, Payload::Logo(..)),
        );
        let convert = move || payload.content(network).map(|content| (payload, content));
        let (payload, content) = if is_image {
            // Decoding takes time and memory, so it is done off the async threads and only a few at once.
            let _turn = self.decoders.acquire().await;
            let failed =
                |_| FaultKind::UnknownFormat.with(&["image"], "the image cannot be decoded");
            tokio::task::spawn_blocking(convert)
                .await
                .map_err(failed)??
        } else {
            convert()?
        };
        let (segments, most) = (
            content.segments(None, DefaultAlphabet::Gsm),
            self.settings.max_parts,
        );
        if segments.count() > most {
            let (parts, limit) = (segments.count(), segments.capacity(most));
            let detail = format!(
                "the message needs {parts} SMS, and {most} are allowed: {limit} characters of its kind"
            );
            return Err(FaultKind::TooLong.with(&[&limit.to_string()], detail));
        }
        Ok((
            payload,
            content,
            u8::try_from(segments.count()).unwrap_or(u8::MAX),
        ))
    }

    pub(super) fn check_receipts(&self) -> Result<(), Fault> {
        let refusal = || {
            FaultKind::NoReceipts.with(
                &[],
                "the network gives no receipts, so none can be asked for",
            )
        };
        self.store
            .routing()
            .table()
            .has_receipts()
            .then_some(())
            .ok_or_else(refusal)
    }

    /// Counts a send against the partner's rate. A repeat is let through, since its client accepts only the replay.
    async fn check_rate(&self, partner: &Partner, request: &SendRequest) -> Result<(), Fault> {
        let Err(refusal) = self.shares.admit(partner, Instant::now()) else {
            return Ok(());
        };
        match request
            .client_correlator
            .as_ref()
            .or(request.options.idempotency_key.as_ref())
        {
            Some(key) if self.store.request_with_key(partner, key).await?.is_some() => Ok(()),
            _ => Err(refusal),
        }
    }
}

fn check_charging(partner: &Partner, charging: &Charging) -> Result<(), Fault> {
    if !partner.profile.charging {
        return Err(FaultKind::ChargingNotAllowed
            .with(&[], "this partner may not pass charging information"));
    }
    charging
        .check()
        .map_err(|why| FaultKind::InvalidCharging.with(&[], why))
}
