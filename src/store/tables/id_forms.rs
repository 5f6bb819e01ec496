//! The table `id_forms`: how each SMSC account was last seen to spell message ids in its delivery
//! receipts (DLRs), compared with its `submit_sm_resp`.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::model::messaging::receipt::IdForm;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{Connection, json, params, statements};

statements! {
    ALL: Statement = "SELECT account, form, confirmed_at FROM id_forms";

    SAVE: Statement = "
        INSERT INTO id_forms (account, form, confirmed_at) VALUES (:account, :form, :confirmed_at)
        ON CONFLICT (account)
        DO UPDATE SET form = excluded.form, confirmed_at = excluded.confirmed_at";
}

/// The form of an account's message ids, and when a receipt last showed that form.
#[derive(Clone, PartialEq)]
pub struct LearntForm {
    pub evidence: FormEvidence,
    pub confirmed_at: Timestamp,
}

/// A form of message ids, with the receipts that speak for it and against it. It is stored as JSON.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FormEvidence {
    pub form: IdForm,
    /// How many receipts have matched in this form. The count stops once it is convincing.
    pub confirmations: u8,
    /// The last digits of each recipient whose receipt has matched only in another form since the
    /// last confirmation.
    pub contradictions: Vec<String>,
}

/// Returns the form of each account that has one.
pub async fn all(connection: &Connection) -> Result<HashMap<String, LearntForm>, StoreError> {
    let rows = connection.run(&ALL, params! {}).await?;
    let forms = rows.readable_rows(|row| {
        let learnt = LearntForm {
            evidence: row.json("form")?,
            confirmed_at: row.get("confirmed_at")?,
        };
        Ok((row.get("account")?, learnt))
    });
    Ok(forms.into_iter().collect())
}

pub async fn save(
    connection: &Connection,
    account: &str,
    learnt: &LearntForm,
) -> Result<(), StoreError> {
    let row = params! { account, form: json(&learnt.evidence)?, confirmed_at: learnt.confirmed_at };
    connection.run(&SAVE, row).await?;
    Ok(())
}
