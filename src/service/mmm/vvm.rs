//! The rules for partners that send the SYNC and STATUS SMS of visual voicemail (VVM).

use std::fmt::Display;

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted, without_parameters};
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::message::Content;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::priority::Priority;
use crate::model::messaging::request::Recipient;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::partner::Partner;
use crate::model::sms::alphabet::Charset;
use crate::model::sms::raw::RawSms;
use crate::model::sms::readings;
use crate::model::vvm::raw_signalling::{self, RawSignalling};
use crate::model::vvm::sms::{VvmSms, VvmSmsKind, looks_like_vvm_sms};

impl Mmm {
    /// Returns the channel for visual voicemail (VVM) SMS. Fails unless voicemail is configured and
    /// the partner has been granted the use of the channel.
    pub fn vvm_channel(&self, partner: &Partner) -> Result<&VvmChannel, Fault> {
        match self.engine.vvm_channel() {
            Some(channel) if partner.profile.voicemail => Ok(channel),
            _ => Err(not_allowed(
                "this is voicemail signalling, which a partner may not send \
                 without the voicemail grant",
            )),
        }
    }

    /// Turns any payload that a phone would read as a visual voicemail (VVM) SYNC or STATUS into a
    /// `Payload::VvmSms`, so that the checks on VVM SMS apply to it. Other payloads are unchanged.
    ///
    /// Without this, any partner could send a text that points a phone at another IMAP server.
    pub(super) fn detect_vvm_sms(
        &self,
        partner: &Partner,
        payload: Payload,
    ) -> Result<Payload, Fault> {
        let decoded;
        let text = match &payload {
            Payload::Text(text) | Payload::Flash(text) => match readings::byte_swapped(text) {
                Some(swapped) if looks_like_vvm_sms(&swapped) => {
                    decoded = swapped;
                    &decoded
                }
                _ => text,
            },
            Payload::Raw(raw) => {
                let sms = self.detect_raw_vvm_sms(partner, raw)?;
                return Ok(sms.map_or(payload, Payload::VvmSms));
            }
            Payload::Binary(data) => {
                // Zero bytes are removed so that a prefix such as `//VVM` is also found in UTF-16.
                decoded = Charset::Binary.decode(data).replace('\0', "");
                &decoded
            }
            Payload::VvmSms(_) => {
                self.vvm_channel(partner)?;
                return Ok(payload);
            }
            Payload::Logo(..) | Payload::Ringtone(..) => return Ok(payload),
        };
        if !looks_like_vvm_sms(text) {
            return Ok(payload);
        }

        self.vvm_channel(partner)?;
        Ok(Payload::VvmSms(parse_vvm_sms(text)?))
    }

    /// Returns the SYNC or STATUS that a raw message holds, if any.
    ///
    /// Fails if the message needs the voicemail grant and the partner lacks it. A piece of a SYNC
    /// or STATUS fails even with the grant, because its fields cannot be checked.
    fn detect_raw_vvm_sms(&self, partner: &Partner, raw: &RawSms) -> Result<Option<VvmSms>, Fault> {
        if !partner.profile.voicemail {
            check_needs_no_grant(raw)?;
        }

        match raw_signalling::find(raw) {
            None => Ok(None),
            Some(RawSignalling::Piece) => Err(piece_not_allowed()),
            Some(RawSignalling::Whole(text)) => {
                self.vvm_channel(partner)?;
                let sms = parse_vvm_sms(&text)?;

                let detail = "the header, ports, protocol id and coding of a SYNC or STATUS were \
                              ignored, because each phone's client type decides them";
                let incident = Incident::new(IncidentKind::IgnoredField, detail);
                self.record_incident(incident.with_partner(&partner.id));
                Ok(Some(sms))
            }
        }
    }

    /// Gives each recipient of a VVM SMS high priority, and the prefix and port of its VVM client.
    ///
    /// A STATUS fails the whole request unless the partner hosts every recipient's mailbox. A SYNC
    /// is impossible for a recipient whose VVM is not active, or whom another partner hosts.
    pub(super) async fn prepare_vvm_recipients(
        &self,
        partner: &Partner,
        sms: &VvmSms,
        recipients: &mut [Recipient],
    ) -> Result<(), Fault> {
        let channel = self.vvm_channel(partner)?;
        let is_status = sms.kind == VvmSmsKind::Status;

        for recipient in recipients {
            recipient.delivery.priority = Priority::High;
            let Some(number) = &recipient.number else {
                continue;
            };

            let subscriber = self.store.subscriber(number.bare()).await?;
            let host = subscriber
                .as_ref()
                .and_then(|subscriber| subscriber.record.hosted_by.as_ref());
            if is_status && host != Some(&partner.id) {
                return Err(not_allowed(format_args!(
                    "STATUS is only for subscribers that this partner hosts, and {} is not one",
                    quoted(without_parameters(&recipient.written))
                )));
            }

            let has_other_host = host.is_some_and(|host| *host != partner.id);
            if let Some(subscriber) = &subscriber
                && !has_other_host
                && (is_status || channel.state(subscriber).is_active())
            {
                let framing = channel.framing(sms, &subscriber.record.client);
                recipient.delivery.framing = Some(Box::new(framing));
            } else {
                recipient.delivery.reject(
                    "visual voicemail is not active for this number, or another platform holds it"
                        .to_owned(),
                );
            }
        }
        Ok(())
    }
}

/// Fails if a raw message sets the voicemail icon, is an iPhone's voicemail signalling, or acts on
/// the phone or its SIM unseen by the user.
fn check_needs_no_grant(raw: &RawSms) -> Result<(), Fault> {
    let reason = if let Some(field) = raw.message_waiting_field() {
        format!("{field} indicates waiting messages. This is voicemail signalling")
    } else if let Some(effect) = raw.hidden_effect() {
        format!("{effect}. This is signalling to the phone")
    } else if raw_signalling::is_for_iphone(raw) {
        "an iPhone could read this as voicemail signalling".to_owned()
    } else {
        return Ok(());
    };
    Err(not_allowed(format_args!(
        "{reason}, which a partner may not send without the voicemail grant"
    )))
}

/// Fails if a part of a long message could be a piece of a SYNC or STATUS. Such a message fails
/// even with the voicemail grant, because the fields of the joined text cannot be checked.
pub(super) fn check_has_no_vvm_piece(content: &Content, part_count: u8) -> Result<(), Fault> {
    if content.has_signalling_piece(part_count) {
        return Err(piece_not_allowed());
    }
    Ok(())
}

fn piece_not_allowed() -> Fault {
    not_allowed(
        "joined with other parts, a part of this message could be voicemail signalling, which \
         must be sent whole and needs the voicemail grant. If the message is ordinary text, \
         put a space after the first colon of :STATUS: or :SYNC:",
    )
}

fn parse_vvm_sms(text: &str) -> Result<VvmSms, Fault> {
    VvmSms::parse(text).map_err(|reason| {
        Fault::invalid(
            "message",
            format_args!("this is no SYNC or STATUS: {reason}"),
        )
    })
}

fn not_allowed(detail: impl Display) -> Fault {
    FaultKind::NotAllowed.with(&["voicemail"], detail)
}
