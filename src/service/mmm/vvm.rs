//! The voicemail SMS channel as partners use it.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::Recipient;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::partner::Partner;
use crate::model::sms::alphabet::Charset;
use crate::model::vvm::sms as signal;
use crate::model::vvm::sms::{Kind, VvmSms};

fn refuse(detail: impl std::fmt::Display) -> Fault {
    FaultKind::NotAllowed.with(&["voicemail"], detail)
}

impl Mmm {
    /// The channel, if this partner may use it.
    pub fn channel(&self, partner: &Partner) -> Result<&VvmChannel, Fault> {
        let channel = self.store.channel().filter(|_| partner.profile.voicemail);
        channel.ok_or_else(|| {
            refuse("this is voicemail signalling, which a partner may not send without the voicemail grant")
        })
    }

    /// Makes a signal of whatever a phone would take for one. Unchecked, it could point the phone at another server.
    pub(super) fn screen(&self, partner: &Partner, payload: Payload) -> Result<Payload, Fault> {
        let decoded;
        let text = match &payload {
            Payload::Text(text) | Payload::Flash(text) => text,
            Payload::Binary(data) => {
                // Leaving out the zero bytes also finds it in UTF-16.
                decoded = Charset::Binary.decode(data).replace('\0', "");
                &decoded
            }
            Payload::Signal(_) => return self.channel(partner).map(|_| payload),
            Payload::Logo(..) | Payload::Ringtone(..) => return Ok(payload),
        };
        if !signal::is_signalling(text) {
            return Ok(payload);
        }
        self.channel(partner)?;
        VvmSms::parse(text).map(Payload::Signal).map_err(|why| {
            Fault::invalid("message", format_args!("this is no SYNC or STATUS: {why}"))
        })
    }

    /// Gives each recipient its own prefix and port, or rules it out.
    pub(super) async fn frame(
        &self,
        partner: &Partner,
        signal: &VvmSms,
        recipients: &mut [Recipient],
    ) -> Result<(), Fault> {
        let channel = self.channel(partner)?;
        for Recipient {
            written,
            number,
            delivery,
        } in recipients
        {
            let Some(number) = number else { continue };
            let subscriber = self.store.subscriber(number.bare()).await?;
            let host = subscriber
                .as_ref()
                .and_then(|subscriber| subscriber.record.hosted_by.as_ref());
            if signal.kind == Kind::Status && host != Some(&partner.id) {
                return Err(refuse(format_args!(
                    "STATUS is only for subscribers that this partner hosts, and {} is not one",
                    quoted(written)
                )));
            }
            let is_open = host.is_none_or(|host| *host == partner.id);
            match subscriber.filter(|subscriber| {
                signal.kind == Kind::Status || (is_open && channel.state(subscriber).is_active())
            }) {
                Some(subscriber) => {
                    delivery.framing =
                        Some(Box::new(channel.framing(signal, &subscriber.record.client)))
                }
                None => delivery.rule_out(
                    "visual voicemail is not active for this number, or another platform holds it"
                        .to_owned(),
                ),
            }
        }
        Ok(())
    }
}
