//! Learning in which number base an SMSC writes the message ids of its receipts.
//!
//! With `message_ids = "auto"`, a receipt for id 10 may be about the part 10, `a` or 16. If all
//! readings stayed allowed, a repeat of that receipt would deliver part 16. So the reading that
//! matches is remembered for the SMSC's account, and is then the only one for short ids.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::batch::BatchTx;
use crate::model::id::DeliveryId;
use crate::model::messaging::receipt::{IdForm, Receipt};
use crate::model::routing::Accounts;
use crate::store::StoreError;
use crate::store::tables::id_forms::{self, LearntForm};

/// A form that no receipt has confirmed for this long is forgotten, in case the SMSC has changed.
const FORGET_AFTER: Duration = Duration::from_hours(1);
/// A form that receipts keep confirming is stored again this often.
const CONFIRM_EVERY: Duration = Duration::from_mins(1);

/// One reading of a receipt's id, with the delivery that has a part with that id.
type Match<'a> = (&'a String, DeliveryId);

/// The learnt forms of message ids, as far as one transaction has needed them.
pub struct IdForms {
    accounts: Arc<Accounts>,
    /// By account: the form, or `None` if the account has none that is recent enough.
    known: HashMap<String, Option<LearntForm>>,
    /// By account: the forms that this transaction must store.
    changed: HashMap<String, LearntForm>,
}

impl IdForms {
    pub fn new(accounts: Arc<Accounts>) -> Self {
        Self {
            accounts,
            known: HashMap::new(),
            changed: HashMap::new(),
        }
    }

    /// Chooses among the readings of a receipt's id that match a message, and learns from the
    /// choice. `matches` is in the order of the receipt's keys.
    pub async fn choose<'a>(
        &mut self,
        tx: &mut BatchTx<'_>,
        receipt: &Receipt,
        matches: Vec<Match<'a>>,
    ) -> Result<Option<Match<'a>>, StoreError> {
        if matches.is_empty() {
            return Ok(None);
        }
        let account = self.accounts.representative(&receipt.smsc).to_owned();
        let learnt = self.load(tx, &account).await?;

        let chosen = match learnt {
            Some(learnt) => matches
                .iter()
                .find(|(key, _)| receipt.form_of(key) == learnt.form),
            None => likeliest(receipt, &matches),
        };
        let Some(&(key, delivery)) = chosen else {
            return Ok(None);
        };

        if learnt.is_none_or(|learnt| tx.now.since(learnt.confirmed_at) >= CONFIRM_EVERY) {
            let confirmed = LearntForm {
                form: receipt.form_of(key),
                confirmed_at: tx.now,
            };
            self.known.insert(account.clone(), Some(confirmed));
            self.changed.insert(account, confirmed);
        }
        Ok(Some((key, delivery)))
    }

    /// Stores the forms that [`Self::choose`] has learnt or confirmed.
    pub async fn save(&self, tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
        for (account, learnt) in &self.changed {
            id_forms::save(tx.connection, account, *learnt).await?;
        }
        Ok(())
    }

    async fn load(
        &mut self,
        tx: &mut BatchTx<'_>,
        account: &str,
    ) -> Result<Option<LearntForm>, StoreError> {
        if let Some(known) = self.known.get(account) {
            return Ok(*known);
        }

        let stored = id_forms::load(tx.connection, account).await?;
        let recent = stored.filter(|learnt| tx.now.since(learnt.confirmed_at) < FORGET_AFTER);
        self.known.insert(account.to_owned(), recent);
        Ok(recent)
    }
}

/// Chooses a reading for an SMSC about which nothing is known. That is normally the id as given.
///
/// But if the receipt says 10 while the part `a` still awaits its receipt, the SMSC probably
/// converts to decimal. An SMSC that kept to hexadecimal would have reported on `a` before 10.
fn likeliest<'m, 'a>(receipt: &Receipt, matches: &'m [Match<'a>]) -> Option<&'m Match<'a>> {
    let is_hex_with_letters = |key: &str| {
        receipt.form_of(key) == IdForm::HexThenDecimal
            && key.bytes().any(|byte| byte.is_ascii_alphabetic())
    };
    let converted = matches.iter().find(|(key, _)| is_hex_with_letters(key));
    converted.or(matches.first())
}
