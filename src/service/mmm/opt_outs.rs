//! The operator's access to the lists of phones that have opted out of a sender's messages.
//!
//! Phones change these lists themselves by sending STOP and START words.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::Partner;
use crate::model::partner::opt_out::OptedOutPhone;
use crate::model::sms::address::Address;
use crate::store::tables::opt_outs::OptOutKey;

impl Mmm {
    /// Returns a page of the phones that have opted out of `sender`, in the order of their numbers.
    pub async fn opt_outs(
        &self,
        partner: &Partner,
        sender: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<OptedOutPhone>, Fault> {
        let sender = self.sender_with_opt_out(partner, sender)?;
        let phones = self
            .store
            .opt_outs(&partner.id, sender, after, limit)
            .await?;
        Ok(phones)
    }

    /// Adds a phone to a sender's opt-out list, or removes it. Returns whether the list changed.
    pub async fn set_opt_out(
        &self,
        partner: &Partner,
        sender: &str,
        phone: &str,
        is_opted_out: bool,
    ) -> Result<bool, Fault> {
        let sender = self.sender_with_opt_out(partner, sender)?;
        let phone = self.parse_msisdn(phone)?;
        let key = OptOutKey {
            partner: partner.id.clone(),
            sender: sender.clone(),
            phone,
        };
        let has_changed = self.engine.set_opt_out(key, is_opted_out).await?;
        Ok(has_changed)
    }

    /// Reads an MSISDN that the operator has written.
    ///
    /// A leading space is read as a plus sign, since an unescaped plus in a URL's query arrives as
    /// a space.
    pub fn parse_msisdn(&self, written: &str) -> Result<Address, Fault> {
        let number = match written.strip_prefix(' ') {
            Some(digits) => self.country.parse_number(&format!("+{digits}")),
            None => self.country.parse_number(written),
        };
        number
            .map_err(|error| Fault::invalid("number", format_args!("{}: {error}", quoted(written))))
    }

    /// Finds the partner's opt-out rule for the sender `written`, and returns the sender's address
    /// as that rule spells it.
    fn sender_with_opt_out<'a>(
        &self,
        partner: &'a Partner,
        written: &str,
    ) -> Result<&'a Address, Fault> {
        if let Ok(sender) = self.country.parse_sender(written)
            && let Some(rule) = partner.profile.opt_out_rule(&sender)
        {
            return Ok(&rule.sender);
        }

        let detail = format!(
            "{} has no opt_out for the sender {}",
            partner.id,
            quoted(written)
        );
        Err(FaultKind::Unknown.with(&["sender"], detail))
    }
}
