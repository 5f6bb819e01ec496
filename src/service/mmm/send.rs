//! Accepting a message for sending (TR 102 397-4-2, 6.1.1).

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use super::Mmm;
use crate::model::address::{Address, AddressError};
use crate::model::alphabet::DefaultAlphabet;
use crate::model::charging::Charging;
use crate::model::delivery::Delivery;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::Id;
use crate::model::message::{Content, Message, NewRequest, Priority, Recipient};
use crate::model::notification::Target;
use crate::model::partner::Partner;
use crate::model::segment::Segments;
use crate::model::time::Timestamp;

/// The longest address that is stored to be reported back.
const MAX_WRITTEN: usize = 256;

/// A send as a partner asked for it.
pub struct SendRequest {
    pub addresses: Vec<String>,
    pub sender: Option<String>,
    pub content: Content,
    pub charging: Option<Charging>,
    pub receipt: Option<Target>,
}

/// Concatenation references. Each recipient draws on one of many counters, so that two long messages in a row differ
/// however many others went out between them.
pub struct References {
    hasher: RandomState,
    counters: Vec<AtomicU8>,
}

impl Default for References {
    fn default() -> Self {
        Self { hasher: RandomState::new(), counters: (0..1 << 16).map(|_| AtomicU8::new(rand::random())).collect() }
    }
}

impl References {
    fn next(&self, recipient: &Address) -> u8 {
        self.counters[self.hasher.hash_one(recipient) as usize % self.counters.len()].fetch_add(1, Ordering::Relaxed)
    }
}

impl Mmm {
    /// Returns the request's id once the message is on disk. After a fault, nothing is sent.
    pub async fn send(&self, partner: &Partner, request: SendRequest) -> Result<Id, Fault> {
        self.rates.admit(partner, std::time::Instant::now())?;
        let sender = self.sender(partner, request.sender.as_deref())?;
        self.check_length(&request.content)?;
        if let Some(charging) = &request.charging {
            check_charging(partner, charging)?;
        }
        let receipt = request.receipt.map(|target| self.target("receiptRequest", target)).transpose()?;
        let wanted_smsc = if receipt.is_some() { self.smsc_with_receipts()? } else { None };
        let send_at = Timestamp::now();
        let expires_at = send_at + self.settings.validity;
        let recipients = self.recipients(request.addresses, |number| {
            let (reference, deadline) = (self.references.next(number), expires_at + self.settings.receipt_grace);
            let mut delivery = Delivery::waiting(Priority::Normal, reference, expires_at, deadline);
            delivery.wanted_smsc.clone_from(&wanted_smsc);
            delivery
        })?;
        let message = Arc::new(Message { sender, content: request.content });
        let (partner, charging) = (partner.id.clone(), request.charging);
        Ok(self.store.accept(NewRequest { partner, message, recipients, receipt, charging, send_at }).await?)
    }

    fn sender(&self, partner: &Partner, asked: Option<&str>) -> Result<Address, Fault> {
        let senders = &partner.profile.senders;
        let refuse = |detail: String| FaultKind::NotAllowed.with(&["sender"], detail);
        let Some(asked) = asked else {
            return senders
                .first()
                .cloned()
                .ok_or_else(|| refuse("the operator has given this partner no sender".into()));
        };
        let own = self.country.sender(asked).ok().and_then(|asked| senders.iter().find(|own| own.is_same(&asked)));
        own.cloned().ok_or_else(|| refuse(format!("{} is not one of this partner's senders", quoted(asked))))
    }

    fn check_length(&self, content: &Content) -> Result<(), Fault> {
        let (segments, most) = (Segments::cut(content, DefaultAlphabet::Gsm), self.settings.max_parts);
        if segments.count() <= most {
            return Ok(());
        }
        let (parts, limit) = (segments.count(), segments.capacity(most));
        let detail =
            format!("the message needs {parts} SMS, and {most} are allowed: {limit} characters of its alphabet");
        Err(FaultKind::TooLong.with(&[&limit.to_string()], detail))
    }

    /// The SMSC that a message must take to get a receipt, or `None` if any will do.
    fn smsc_with_receipts(&self) -> Result<Option<String>, Fault> {
        if self.smscs.iter().all(|smsc| smsc.has_receipts) {
            return Ok(None);
        }
        let able = self.smscs.iter().find(|smsc| smsc.has_receipts).map(|smsc| Some(smsc.name.clone()));
        able.ok_or_else(|| {
            FaultKind::NoReceipts.with(&[], "the network gives no receipts; send without receiptRequest")
        })
    }

    /// A bad address among good ones is accepted and is at once impossible.
    fn recipients(
        &self,
        addresses: Vec<String>,
        waiting: impl Fn(&Address) -> Delivery,
    ) -> Result<Vec<Recipient>, Fault> {
        const PART: &[&str] = &["addresses"];
        let (count, most) = (addresses.len(), self.settings.max_recipients);
        if count > most {
            return Err(
                FaultKind::TooManyAddresses.with(PART, format_args!("{count} addresses given; {most} are allowed"))
            );
        }
        let mut recipients = Vec::with_capacity(count);
        for written in addresses {
            let unusable = |why: &dyn std::fmt::Display| format!("cannot send to {}: {why}", quoted(&written));
            if written.len() > MAX_WRITTEN {
                return Err(Fault::invalid(
                    "addresses",
                    unusable(&format_args!("it is over {MAX_WRITTEN} bytes long")),
                ));
            }
            let (delivery, number) = match self.country.number(&written) {
                Ok(number) => (waiting(&number), Some(number)),
                Err(error @ AddressError::Group) => return Err(FaultKind::GroupAddress.with(PART, unusable(&error))),
                Err(error) => (Delivery::impossible(unusable(&error)), None),
            };
            recipients.push(Recipient { written, number, delivery });
        }
        if recipients.iter().all(|recipient| recipient.number.is_none()) {
            let first = recipients.first().and_then(|recipient| recipient.delivery.reason.as_deref());
            let detail = format!("no valid address: {}", first.unwrap_or("none was given"));
            return Err(FaultKind::NoValidAddress.with(PART, detail));
        }
        Ok(recipients)
    }
}

fn check_charging(partner: &Partner, charging: &Charging) -> Result<(), Fault> {
    if !partner.profile.charging {
        return Err(FaultKind::ChargingNotAllowed.with(&[], "this partner may not pass charging information"));
    }
    charging.check().map_err(|why| FaultKind::InvalidCharging.with(&[], why))
}
