//! Turning the `addresses` of a send into recipients.

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU8, Ordering};

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::Recipient;
use crate::model::partner::Partner;
use crate::model::sms::address::{Address, AddressError};

/// The longest address that a partner may write. Even an invalid address is stored, because the
/// delivery status echoes it.
const MAX_ADDRESS_BYTES: usize = 256;
/// The Parlay X message part that the faults of this file name.
const ADDRESSES_PART: &str = "addresses";
const REFERENCE_COUNTERS: usize = 1 << 16;

/// Hands out the 8-bit reference numbers by which a phone joins the parts of a concatenated SMS.
///
/// Two long messages in a row to one phone need different references. A single counter would wrap
/// after 256 messages to other phones, so each MSISDN is hashed to one of many counters.
pub struct ConcatReferences {
    hasher: RandomState,
    counters: Vec<AtomicU8>,
}

impl Default for ConcatReferences {
    fn default() -> Self {
        Self {
            hasher: RandomState::new(),
            counters: (0..REFERENCE_COUNTERS)
                .map(|_| AtomicU8::new(rand::random()))
                .collect(),
        }
    }
}

impl ConcatReferences {
    fn next(&self, recipient: &Address) -> u8 {
        let index = self.hasher.hash_one(recipient) as usize % self.counters.len();
        self.counters[index].fetch_add(1, Ordering::Relaxed)
    }
}

impl Mmm {
    /// Makes a recipient of each address. Each recipient's delivery starts as a copy of `template`.
    ///
    /// An invalid or forbidden address among usable ones does not fail the request. That recipient
    /// is accepted, and is `DeliveryImpossible` from the start.
    pub(super) fn parse_recipients(
        &self,
        partner: &Partner,
        addresses: Vec<String>,
        template: &Delivery,
    ) -> Result<Vec<Recipient>, Fault> {
        let count = addresses.len();
        let max_recipients = self.settings.max_recipients;
        if count > max_recipients {
            return Err(FaultKind::TooManyAddresses.with(
                &[ADDRESSES_PART],
                format_args!("{count} addresses given; {max_recipients} are allowed"),
            ));
        }

        let mut recipients = Vec::with_capacity(count);
        for written in addresses {
            recipients.push(self.parse_recipient(partner, written, template)?);
        }

        check_any_reachable(&recipients)?;
        Ok(recipients)
    }

    /// Makes a recipient of one address.
    ///
    /// Returns an error only if the address is too long or is a group, which fails the whole
    /// request. Any other unusable address gives a recipient that is `DeliveryImpossible`.
    fn parse_recipient(
        &self,
        partner: &Partner,
        written: String,
        template: &Delivery,
    ) -> Result<Recipient, Fault> {
        if written.len() > MAX_ADDRESS_BYTES {
            let reason = format!("it is over {MAX_ADDRESS_BYTES} bytes long");
            return Err(Fault::invalid(
                ADDRESSES_PART,
                cannot_send_to(&written, reason),
            ));
        }

        let number = self.country.parse_number(&written);
        let mut delivery = template.clone();
        match &number {
            Ok(number) if partner.profile.may_send_to(number) => {
                delivery.concat_reference = self.concat_references.next(number);
            }
            Ok(_) => delivery
                .reject("the number is not among this partner's allowed destinations".to_owned()),
            Err(error @ AddressError::Group) => {
                let detail = cannot_send_to(&written, error);
                return Err(FaultKind::GroupAddress.with(&[ADDRESSES_PART], detail));
            }
            // The reason is logged, so it leaves out the address, which may be a message's text.
            Err(error) => delivery.reject(format!("cannot send to this address: {error}")),
        }

        Ok(Recipient {
            written,
            number: number.ok(),
            delivery,
        })
    }
}

fn cannot_send_to(address: &str, reason: impl Display) -> String {
    format!("cannot send to {}: {reason}", quoted(address))
}

/// Fails a request in which every address is invalid or outside the partner's destinations.
fn check_any_reachable(recipients: &[Recipient]) -> Result<(), Fault> {
    let first_valid_number = recipients
        .iter()
        .find_map(|recipient| recipient.number.as_ref());
    let Some(number) = first_valid_number else {
        let detail = match recipients.first() {
            Some(first) => {
                let reason = first.delivery.reason.as_deref().unwrap_or_default();
                format!(
                    "no valid address, starting with {}: {reason}",
                    quoted(&first.written)
                )
            }
            None => "no valid address: none was given".to_owned(),
        };
        return Err(FaultKind::NoValidAddress.with(&[ADDRESSES_PART], detail));
    };

    let all_are_impossible = recipients
        .iter()
        .all(|recipient| recipient.delivery.status.is_final());
    if all_are_impossible {
        let detail = format!("{number} is not among this partner's allowed destinations");
        return Err(FaultKind::NotAllowed.with(&["destination"], detail));
    }
    Ok(())
}
