//! Reading the addresses of a send.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU8, Ordering};

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::Recipient;
use crate::model::partner::Partner;
use crate::model::sms::address::{Address, AddressError};

/// The longest address that is stored to be reported back.
const MAX_WRITTEN: usize = 256;
const PART: &[&str] = &["addresses"];

/// Concatenation references. Each recipient draws on one of many counters, so that two long messages in a row differ
/// however many others went out between them.
pub struct References {
    hasher: RandomState,
    counters: Vec<AtomicU8>,
}

impl Default for References {
    fn default() -> Self {
        Self {
            hasher: RandomState::new(),
            counters: (0..1 << 16)
                .map(|_| AtomicU8::new(rand::random()))
                .collect(),
        }
    }
}

impl References {
    fn next(&self, recipient: &Address) -> u8 {
        self.counters[self.hasher.hash_one(recipient) as usize % self.counters.len()]
            .fetch_add(1, Ordering::Relaxed)
    }
}

impl Mmm {
    /// Each starts as a copy of `template`. A bad address among good ones is accepted and is at once impossible.
    pub(super) fn recipients(
        &self,
        partner: &Partner,
        addresses: Vec<String>,
        template: &Delivery,
    ) -> Result<Vec<Recipient>, Fault> {
        let (count, most) = (addresses.len(), self.settings.max_recipients);
        if count > most {
            return Err(FaultKind::TooManyAddresses.with(
                PART,
                format_args!("{count} addresses given; {most} are allowed"),
            ));
        }
        let mut recipients = Vec::with_capacity(count);
        for written in addresses {
            let unusable =
                |why: &dyn std::fmt::Display| format!("cannot send to {}: {why}", quoted(&written));
            if written.len() > MAX_WRITTEN {
                return Err(Fault::invalid(
                    PART[0],
                    unusable(&format_args!("it is over {MAX_WRITTEN} bytes long")),
                ));
            }
            let (number, mut delivery) = (self.country.number(&written), template.clone());
            match &number {
                Ok(number) if !partner.profile.may_send_to(number) => {
                    delivery.rule_out(
                        "the number is not among this partner's allowed destinations".to_owned(),
                    );
                }
                Ok(number) => delivery.reference = self.references.next(number),
                Err(error @ AddressError::Group) => {
                    return Err(FaultKind::GroupAddress.with(PART, unusable(error)));
                }
                Err(error) => delivery.rule_out(unusable(error)),
            }
            recipients.push(Recipient {
                written,
                number: number.ok(),
                delivery,
            });
        }
        if recipients
            .iter()
            .all(|recipient| recipient.number.is_none())
        {
            let first = recipients
                .first()
                .and_then(|recipient| recipient.delivery.reason.as_deref());
            let detail = format!("no valid address: {}", first.unwrap_or("none was given"));
            return Err(FaultKind::NoValidAddress.with(PART, detail));
        }
        if recipients
            .iter()
            .all(|recipient| recipient.delivery.status.is_final())
            && let Some(barred) = recipients
                .iter()
                .find_map(|recipient| recipient.number.as_ref())
        {
            let detail = format!("{barred} is not among this partner's allowed destinations");
            return Err(FaultKind::NotAllowed.with(&["destination"], detail));
        }
        Ok(recipients)
    }
}
