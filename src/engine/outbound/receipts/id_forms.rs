//! Learning in which number base an SMSC writes the message ids of its receipts.
//!
//! With `message_ids = "auto"`, a receipt for id 10 may be about the part 10, `a` or 16. If all
//! readings stayed allowed, a repeat of that receipt would deliver part 16. So the reading that
//! matches is remembered for the SMSC's account, and is then the only one for short ids.
//!
//! A wrong guess must not last, because it rejects good receipts. So receipts for several phones
//! that match only in another base overturn it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use crate::engine::batch::{BatchTx, LoadedDeliveries};
use crate::model::id::DeliveryId;
use crate::model::messaging::receipt::{IdForm, Receipt};
use crate::model::routing::Accounts;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::id_forms::{self, FormEvidence, LearntForm};

/// A conversion between bases excludes the other readings once this many receipts have shown it.
/// An id that matches as it is given excludes them at once.
const CONVINCING_CONFIRMATIONS: u8 = 3;
/// Receipts for this many different phones that match only in another form overturn a form.
const OVERTURNING_CONTRADICTIONS: usize = 3;
/// How many of a phone's last digits are stored to tell it from other phones.
const PHONE_SUFFIX_DIGITS: usize = 3;
/// A form that no receipt has confirmed for this long is forgotten, in case the SMSC has changed.
const FORGET_AFTER: Duration = Duration::from_hours(1);
/// A form that receipts keep confirming is stored again this often.
const CONFIRM_EVERY: Duration = Duration::from_mins(1);

/// One reading of a receipt's id, with the delivery that has a part with that id.
pub type Match<'a> = (&'a String, DeliveryId);

/// The learnt forms of message ids, as one transaction has read and changed them.
pub struct IdForms {
    accounts: Arc<Accounts>,
    /// By account: the form, if it is recent enough.
    known: HashMap<String, LearntForm>,
    /// By account: the forms that this transaction must store.
    changed: BTreeMap<String, LearntForm>,
}

impl IdForms {
    pub fn new(
        accounts: Arc<Accounts>,
        mut stored: HashMap<String, LearntForm>,
        now: Timestamp,
    ) -> Self {
        stored.retain(|_, learnt| now.since(learnt.confirmed_at) < FORGET_AFTER);
        Self {
            accounts,
            known: stored,
            changed: BTreeMap::new(),
        }
    }

    /// Chooses among the readings of a receipt's id that match a message, and learns from them.
    /// `matches` is in the order of the receipt's keys.
    pub fn choose<'a>(
        &mut self,
        loaded: &LoadedDeliveries,
        receipt: &Receipt,
        matches: &[Match<'a>],
        now: Timestamp,
    ) -> Option<Match<'a>> {
        let first = *matches.first()?;
        let account = self.accounts.representative(&receipt.smsc).to_owned();

        if let Some(mut learnt) = self.known.get(&account).cloned() {
            let is_in_form = |(key, _): &&Match| receipt.form_of(key) == learnt.evidence.form;
            if let Some(&in_form) = matches.iter().find(is_in_form) {
                confirm(&mut learnt, now);
                self.remember(account, learnt);
                return Some(in_form);
            }

            let (_, delivery) = first;
            if withstands(&mut learnt.evidence, phone_suffix(loaded, delivery)) {
                self.remember(account, learnt);
                return None;
            }
        }

        if !is_inconclusive(receipt, matches) {
            let (key, _) = first;
            let evidence = FormEvidence {
                form: receipt.form_of(key),
                confirmations: 1,
                contradictions: Vec::new(),
            };
            self.remember(
                account,
                LearntForm {
                    evidence,
                    confirmed_at: now,
                },
            );
        }
        Some(first)
    }

    /// Stores the forms that [`Self::choose`] has changed.
    pub async fn save(&self, tx: &BatchTx<'_>) -> Result<(), StoreError> {
        for (account, learnt) in &self.changed {
            id_forms::save(tx.connection, account, learnt).await?;
        }
        Ok(())
    }

    fn remember(&mut self, account: String, learnt: LearntForm) {
        let before = self.known.insert(account.clone(), learnt.clone());
        if before.as_ref() != Some(&learnt) {
            self.changed.insert(account, learnt);
        }
    }
}

/// Counts a receipt that has matched in the learnt form.
fn confirm(learnt: &mut LearntForm, now: Timestamp) {
    let evidence = &mut learnt.evidence;
    evidence.confirmations = evidence
        .confirmations
        .saturating_add(1)
        .min(CONVINCING_CONFIRMATIONS);
    evidence.contradictions.clear();

    if now.since(learnt.confirmed_at) >= CONFIRM_EVERY {
        learnt.confirmed_at = now;
    }
}

/// Counts a receipt for `phone` that matches only in another form. Returns whether the learnt form
/// still stands, so that the receipt is taken for a repeat.
fn withstands(evidence: &mut FormEvidence, phone: String) -> bool {
    if evidence.form != IdForm::Same && evidence.confirmations < CONVINCING_CONFIRMATIONS {
        return false;
    }
    if !evidence.contradictions.contains(&phone) {
        evidence.contradictions.push(phone);
    }
    evidence.contradictions.len() < OVERTURNING_CONTRADICTIONS
}

/// Returns the last digits of a delivery's recipient. Unlike the whole number, they need not be
/// erased with the number's messages.
fn phone_suffix(loaded: &LoadedDeliveries, delivery: DeliveryId) -> String {
    let number = loaded
        .get(&delivery)
        .and_then(|record| record.origin.number.as_ref());
    let digits = number.map_or("", |number| number.bare());
    let start = digits.len().saturating_sub(PHONE_SUFFIX_DIGITS);
    digits.get(start..).unwrap_or_default().to_owned()
}

/// Whether a receipt matches both as it is given and as a decimal spelling of a hexadecimal id with
/// letters. A receipt for 10 while the parts `a` and 10 are open fits either kind of SMSC.
fn is_inconclusive(receipt: &Receipt, matches: &[Match]) -> bool {
    let is_hex_with_letters = |key: &str| {
        receipt.form_of(key) == IdForm::HexThenDecimal
            && key.bytes().any(|byte| byte.is_ascii_alphabetic())
    };
    matches
        .iter()
        .skip(1)
        .any(|(key, _)| is_hex_with_letters(key))
}
