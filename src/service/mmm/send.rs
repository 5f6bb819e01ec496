//! Accepting a mobile-terminated (MT) message: `sendSms`, `sendSmsLogo` and `sendSmsRingtone`
//! (TR 102 397-4-2, 6.1.1 to 6.1.3 and 6.2.1 to 6.2.3).

mod idempotency;
mod length;

use std::sync::Arc;
use std::time::{Duration, Instant};

use percent_encoding::percent_decode_str;

pub(super) use self::idempotency::suggest_reused_correlator;
use self::idempotency::{ClientKey, fingerprint};
use super::vvm::check_has_no_vvm_piece;
use super::{Mmm, check_key};
use crate::model::fault::{Fault, FaultKind, OMITTED, quoted, without_parameters};
use crate::model::id::RequestId;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::message::{Content, Message};
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::priority::Priority;
use crate::model::messaging::request::{Admission, Idempotency, NewRequest, RequestDetails};
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::charging::Charging;
use crate::model::partner::{Paradigm, Partner};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How far ahead a message may be scheduled.
const MAX_SCHEDULE_AHEAD: Duration = Duration::from_hours(90 * 24);
const MAX_VALIDITY: Duration = Duration::from_hours(30 * 24);

/// A request to send, as the partner wrote it. Nothing in it has been checked.
pub struct SendRequest {
    /// The recipients.
    pub addresses: Vec<String>,
    /// The sender in the path of a REST request. The request is filed under this sender when the
    /// partner lists its requests.
    pub listed_sender: Option<String>,
    /// The sender address that the phone shows, if it is not `listed_sender` or the default sender.
    pub sender: Option<String>,
    pub payload: Payload,
    pub charging: Option<Charging>,
    /// Parlay X `receiptRequest`: where to notify each recipient's final status.
    pub receipt_target: Option<CallbackTarget>,
    /// An idempotency key that is also echoed to the partner. It overrides the key in `options`.
    /// For a partner with the relaxation `reused_correlator`, it is only echoed.
    pub client_correlator: Option<String>,
    pub options: SendOptions,
}

/// The options of a send that go beyond the parameters of Parlay X.
#[derive(Default)]
pub struct SendOptions {
    /// A request that repeats this key gets the id of the first request, and sends nothing.
    pub idempotency_key: Option<String>,
    /// When to submit the message. `None`, or a time in the past, means at once.
    pub send_at: Option<Timestamp>,
    /// How long the message may take to reach the phone. `None` means the configured validity.
    pub validity: Option<Duration>,
    pub priority: Priority,
}

/// The two senders of a request. They differ when a partner shows a name in place of its number.
struct Senders {
    /// The sender that the phone shows.
    shown: Address,
    /// The sender under which the request is filed when the partner lists its requests.
    listed: Address,
}

/// When a message is to be submitted, and when its validity ends.
struct Schedule {
    /// When to submit the message. `None` means at once.
    send_at: Option<Timestamp>,
    expires_at: Timestamp,
}

impl Mmm {
    /// Checks a request, stores it, and returns its id once it is on disk.
    ///
    /// After a fault, nothing is sent. An SMSC link submits the stored message later.
    pub async fn send(&self, partner: &Partner, request: SendRequest) -> Result<RequestId, Fault> {
        self.check_rate(partner, &request).await?;
        let _commit_share = self
            .limiter
            .acquire_commit_share(partner, request.addresses.len())
            .await?;

        let options = &request.options;
        self.check_length(&request.payload)?;
        let payload = self.detect_vvm_sms(partner, request.payload)?;
        let senders = self.choose_senders(
            partner,
            request.listed_sender.as_deref(),
            request.sender.as_deref(),
            &payload,
        )?;
        if let Some(charging) = &request.charging {
            check_charging(partner, charging)?;
        }
        let receipt_target = match request.receipt_target {
            Some(target) => Some(self.validate_target("receiptRequest", target)?),
            None => None,
        };

        let schedule = self.schedule(options)?;
        let template =
            self.initial_delivery(partner, options, &schedule, receipt_target.as_ref())?;
        let mut recipients = self.parse_recipients(partner, request.addresses, &template)?;
        if let Payload::VvmSms(sms) = &payload {
            self.prepare_vvm_recipients(partner, sms, &mut recipients)
                .await?;
        }

        let (payload, content) = self.convert_payload(payload).await?;
        let part_count = self.count_parts(&content)?;
        check_has_no_vvm_piece(&content, part_count)?;
        for recipient in &mut recipients {
            // A recipient that is `DeliveryImpossible` from the start adds no parts to the
            // partner's usage figures.
            if !recipient.delivery.status.is_final() {
                recipient.delivery.usage_parts = part_count;
            }
        }

        let client_correlator = request.client_correlator.as_deref();
        if let Some(correlator) = client_correlator {
            check_key("clientCorrelator", correlator)?;
        }
        let client_key = ClientKey::choose(partner, client_correlator, options);
        let mut idempotency = None;
        if let Some(key) = client_key {
            check_key(key.part, key.value)?;
            idempotency = Some(Idempotency {
                key: Idempotency::scoped_key(partner, key.value),
                fingerprint: fingerprint(
                    &senders.shown,
                    &recipients,
                    &payload,
                    request.charging.as_ref(),
                    receipt_target.as_ref(),
                    options,
                ),
            });
        }

        let new_request = NewRequest {
            partner: partner.id.clone(),
            message: Arc::new(Message {
                sender: senders.shown,
                content,
            }),
            listed_sender: senders.listed,
            recipients,
            receipt_target,
            charging: request.charging,
            send_at: schedule.send_at.unwrap_or_default(),
            idempotency,
            details: RequestDetails {
                client_correlator: request.client_correlator.clone(),
                original: if payload.is_text() {
                    None
                } else {
                    Some(payload)
                },
            },
        };
        let admission = self.engine.accept(new_request).await?;

        // Only a request with an idempotency key can repeat another request or conflict with it, so
        // the default key is never shown.
        let client_key = client_key.unwrap_or_default();
        match admission {
            Admission::Stored(id) => {
                self.record_overridden_key(partner, client_key, options);
                Ok(id)
            }
            Admission::Repeated(id) => {
                self.record_repeat(partner, client_key, id);
                Ok(id)
            }
            Admission::Conflict => Err(client_key.conflict()),
            Admission::OverQuota { needed, left } => Err(over_quota(needed, left)),
        }
    }

    /// Finds `requested` among the partner's senders, and returns it as the account spells it.
    ///
    /// Without a requested sender, returns the partner's default sender. Clients URL-encode a
    /// sender even inside JSON, so `My%20Shop` and `My+Shop` both find `My Shop`, unless the
    /// partner has a sender with exactly that spelling.
    pub fn resolve_sender(
        &self,
        partner: &Partner,
        requested: Option<&str>,
    ) -> Result<Address, Fault> {
        let senders = &partner.profile.senders;
        let Some(requested) = requested else {
            return senders.first().cloned().ok_or_else(|| {
                FaultKind::NotAllowed
                    .with(&["sender"], "the operator has given this partner no sender")
            });
        };

        let find = |spelling: &str| {
            let address = self.country.parse_sender(spelling).ok()?;
            senders.iter().find(|sender| sender.is_same(&address))
        };
        let find_decoded = |spelling: &str| find(&percent_decode_str(spelling).decode_utf8().ok()?);
        let found = find(requested)
            .or_else(|| find_decoded(requested))
            .or_else(|| find_decoded(&requested.replace('+', " ")));

        if let Some(sender) = found {
            return Ok(sender.clone());
        }

        // A value that is no sender may be a message's text in the wrong field.
        let recorded = match self.country.parse_sender(without_parameters(requested)) {
            Ok(sender) => quoted(&String::from(sender)),
            Err(_) => OMITTED.to_owned(),
        };
        let describe = |sender: String| format!("{sender} is not one of this partner's senders");
        let fault = FaultKind::NotAllowed.with(&["sender"], describe(quoted(requested)));
        Err(fault.recorded_as(describe(recorded)))
    }

    /// Checks a request's two senders, and chooses a default for either if it is missing. `listed`
    /// is the sender in a REST request's path, under which the partner can later list the request.
    /// `shown` is the source address that the phone shows.
    fn choose_senders(
        &self,
        partner: &Partner,
        listed: Option<&str>,
        shown: Option<&str>,
        payload: &Payload,
    ) -> Result<Senders, Fault> {
        let listed = match listed {
            Some(_) => Some(self.resolve_sender(partner, listed)?),
            None => None,
        };

        let shown = if shown.is_some() {
            self.resolve_sender(partner, shown)?
        } else if matches!(payload, Payload::VvmSms(_)) {
            self.vvm_channel(partner)?.number.clone()
        } else if let Some(listed) = &listed {
            listed.clone()
        } else {
            self.resolve_sender(partner, None)?
        };

        Ok(Senders {
            listed: listed.unwrap_or_else(|| shown.clone()),
            shown,
        })
    }

    /// Checks the requested send time and validity, and applies their defaults.
    fn schedule(&self, options: &SendOptions) -> Result<Schedule, Fault> {
        let now = Timestamp::now();
        let send_at = options.send_at.filter(|send_at| *send_at > now);
        let starts_at = send_at.unwrap_or(now);
        if starts_at > now + MAX_SCHEDULE_AHEAD {
            return Err(Fault::invalid(
                "sendAt",
                "a message can be sent 90 days ahead at most",
            ));
        }

        let validity = options.validity.unwrap_or(self.settings.validity);
        if validity.is_zero() || validity > MAX_VALIDITY {
            return Err(Fault::invalid(
                "validity",
                "the validity must be more than nothing and 30 days at most",
            ));
        }

        Ok(Schedule {
            send_at,
            expires_at: starts_at + validity,
        })
    }

    /// Returns the state in which each recipient of a request starts.
    fn initial_delivery(
        &self,
        partner: &Partner,
        options: &SendOptions,
        schedule: &Schedule,
        receipt_target: Option<&CallbackTarget>,
    ) -> Result<Delivery, Fault> {
        if receipt_target.is_some() {
            self.check_receipts_supported()?;
        }

        let deadline = schedule.expires_at + self.settings.receipt_grace;
        let mut delivery = Delivery::waiting(options.priority, schedule.expires_at, deadline);
        delivery.send_at = schedule.send_at;
        delivery.is_in_mailbox = partner.profile.paradigm == Paradigm::Mailbox;
        delivery.needs_receipts =
            receipt_target.is_some() || self.has_receipt_subscription(partner);
        delivery.is_sandbox = partner.profile.sandbox;
        Ok(delivery)
    }

    fn has_receipt_subscription(&self, partner: &Partner) -> bool {
        let directory = self.engine.directory();
        let mut subscriptions = directory.subscriptions(&partner.id, SubscriptionKind::Receipts);
        subscriptions.next().is_some()
    }

    /// Converts a payload (such as a text, a logo or a ringtone) to SMS content, and returns both.
    ///
    /// The payload is taken and given back because a logo moves to another thread for decoding.
    async fn convert_payload(&self, payload: Payload) -> Result<(Payload, Content), Fault> {
        let is_logo = matches!(payload, Payload::Logo(..));
        let network = self.settings.operator_logo_network;
        let convert = move || {
            let content = payload.to_content(network)?;
            Ok((payload, content))
        };
        if !is_logo {
            return convert();
        }

        // Decoding an image takes time and memory, so it runs off the async threads, and only a
        // few images are decoded at once.
        let _permit = self.image_decoders.acquire().await;
        match tokio::task::spawn_blocking(convert).await {
            Ok(converted) => converted,
            Err(_) => Err(FaultKind::UnknownFormat.with(&["image"], "the image cannot be decoded")),
        }
    }

    /// Fails with SVC0283 unless some SMSC gives delivery receipts (DLRs).
    pub(super) fn check_receipts_supported(&self) -> Result<(), Fault> {
        if !self.engine.has_receipts() {
            return Err(FaultKind::NoReceipts.with(
                &[],
                "the network gives no receipts, so none can be asked for",
            ));
        }
        Ok(())
    }

    /// Counts a send against the partner's rate limit.
    ///
    /// The repeat of a stored request passes even above the limit. Its message is already
    /// accepted, so the only right answer for the client is the first request's id.
    async fn check_rate(&self, partner: &Partner, request: &SendRequest) -> Result<(), Fault> {
        let Err(rate_exceeded) = self.limiter.count_send(partner, Instant::now()) else {
            return Ok(());
        };

        let client_correlator = request.client_correlator.as_deref();
        if let Some(key) = ClientKey::choose(partner, client_correlator, &request.options) {
            let first_request = self.store.request_with_key(partner, key.value).await?;
            if first_request.is_some() {
                return Ok(());
            }
        }
        Err(rate_exceeded)
    }
}

fn check_charging(partner: &Partner, charging: &Charging) -> Result<(), Fault> {
    if !partner.profile.charging {
        return Err(FaultKind::ChargingNotAllowed
            .with(&[], "this partner may not pass charging information"));
    }
    charging
        .check()
        .map_err(|reason| FaultKind::InvalidCharging.with(&[], reason))
}

fn over_quota(needed: usize, left: usize) -> Fault {
    let detail = format!(
        "in parts, this needs {needed}, and the daily quota has {left} left until midnight UTC"
    );
    FaultKind::QuotaExceeded.with(&["quota"], detail)
}
