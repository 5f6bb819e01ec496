//! The operator's hand on the lists of phones that have opted out.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::Partner;
use crate::model::partner::opt_out::OptedOutPhone;
use crate::model::sms::address::Address;

impl Mmm {
    fn heeding_sender<'a>(
        &self,
        partner: &'a Partner,
        written: &str,
    ) -> Result<&'a Address, Fault> {
        let rule = self
            .country
            .sender(written)
            .ok()
            .and_then(|sender| partner.profile.opt_out_of(&sender));
        let detail = || {
            format!(
                "{} has no opt_out for the sender {}",
                partner.id,
                quoted(written)
            )
        };
        rule.map(|rule| &rule.sender)
            .ok_or_else(|| FaultKind::Unknown.with(&["sender"], detail()))
    }

    /// In the order of their numbers.
    pub async fn opt_outs(
        &self,
        partner: &Partner,
        sender: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<OptedOutPhone>, Fault> {
        Ok(self
            .store
            .opt_outs(
                &partner.id,
                self.heeding_sender(partner, sender)?,
                after,
                limit,
            )
            .await?)
    }

    /// Returns whether that is a change.
    pub async fn set_opt_out(
        &self,
        partner: &Partner,
        sender: &str,
        phone: &str,
        is_barred: bool,
    ) -> Result<bool, Fault> {
        Ok(self
            .store
            .set_opt_out(
                &partner.id,
                self.heeding_sender(partner, sender)?,
                &self.phone(phone)?,
                is_barred,
            )
            .await?)
    }

    /// Reads a number that the operator has written. In a query, a plus that was not escaped has become a space.
    pub fn phone(&self, written: &str) -> Result<Address, Fault> {
        let number = self.country.number(
            &written
                .strip_prefix(' ')
                .map_or_else(|| written.to_owned(), |rest| format!("+{rest}")),
        );
        number
            .map_err(|error| Fault::invalid("number", format_args!("{}: {error}", quoted(written))))
    }
}
