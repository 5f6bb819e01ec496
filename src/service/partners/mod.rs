//! Partners' accounts: provisioning them, rotating their secrets, and authenticating their calls.

mod authentication;
mod digest_time;
mod passwordless;
mod policy;
mod relaxations;
mod secrets;
pub mod token;

use std::sync::Arc;

pub use self::authentication::{AuthFailure, Caller, Credentials, Proof};
pub use self::policy::OptOutInput;
use crate::engine::Engine;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::{Partner, Profile, is_valid_name};
use crate::model::secret::Secret;
use crate::model::sms::address::Country;
use crate::store::Store;

/// A partner's account as the operator wrote it. Nothing in it has been checked.
pub struct AccountInput {
    /// The partner's password. `None` keeps the password of an existing account.
    pub password: Option<Secret>,
    /// The password with which the gateway authenticates its notifications in the `huawei` dialect.
    /// With `None`, an existing account keeps the password that it has.
    pub notify_password: Option<Secret>,
    pub senders: Vec<String>,
    pub numbers: Vec<String>,
    pub opt_out: Vec<OptOutInput>,
    /// The account's other settings. The profile's own `senders`, `numbers` and `opt_out` are
    /// ignored, and are filled in from the fields of this struct that have the same names.
    pub profile: Profile,
}

/// The service that manages and authenticates partners.
///
/// Accounts are read from the `Directory`, the in-memory copy of all partners and subscriptions. A
/// change returns after it is both on disk and in that copy.
pub struct Partners {
    engine: Arc<Engine>,
    store: Arc<Store>,
    country: Country,
}

impl Partners {
    pub fn new(engine: Arc<Engine>, country: Country) -> Self {
        Self {
            store: engine.store().clone(),
            engine,
            country,
        }
    }

    /// Lists the partners in the order of their ids.
    pub fn all(&self) -> Vec<Arc<Partner>> {
        self.engine.directory().partners().cloned().collect()
    }

    pub fn get(&self, id: &str) -> Result<Arc<Partner>, Fault> {
        self.engine
            .directory()
            .partner(id)
            .cloned()
            .ok_or_else(|| Fault::unknown("partner", id))
    }

    /// Creates or replaces an account. Returns the partner, and whether the partner is new.
    pub async fn put(
        &self,
        id: &str,
        account: AccountInput,
    ) -> Result<(Arc<Partner>, bool), Fault> {
        check_name("id", id)?;
        if let Some(password) = &account.password {
            secrets::check_password(password)?;
        }
        let profile = policy::validate_profile(
            self.country,
            account.profile,
            &account.senders,
            &account.numbers,
            account.opt_out,
        )?;

        let provisioning = self.engine.begin_provisioning().await?;
        let existing = self.get(id).ok();
        let secrets = match &existing {
            Some(existing) => {
                secrets::update(&existing.secrets, account.password, account.notify_password)
            }
            None => secrets::create(account.password, account.notify_password)?,
        };
        let since = match &existing {
            Some(existing) => existing.first_id,
            None => self.store.new_id(),
        };
        let partner = Arc::new(Partner {
            id: id.into(),
            first_id: since,
            secrets,
            profile,
        });

        self.check_dormant_subscriptions(&partner)?;
        provisioning.put_partner(partner.clone()).await?;
        tracing::info!(partner = id, "partner saved");
        Ok((partner, existing.is_none()))
    }

    /// Ends every recipient of a suspended partner that still waits for an SMSC.
    ///
    /// Those recipients become `DeliveryImpossible`. Returns how many they are.
    pub async fn drop_backlog(&self, id: &str) -> Result<usize, Fault> {
        let partner = self.get(id)?;
        if !partner.profile.suspended {
            return Err(Fault::invalid("suspended", "suspend the partner first"));
        }
        Ok(self.engine.drop_backlog(&partner.id).await?)
    }

    /// Deletes an account. The messages that the partner has queued are still sent, unless the
    /// partner is suspended.
    pub async fn delete(&self, id: &str) -> Result<(), Fault> {
        if self.get(id)?.profile.suspended {
            self.drop_backlog(id).await?;
        }

        let provisioning = self.engine.begin_provisioning().await?;
        let partner = self.get(id)?;
        provisioning.delete_partner(&partner.id).await?;
        tracing::info!(partner = id, "partner deleted");
        Ok(())
    }

    /// Checks that saving `partner` does not make two subscriptions overlap.
    ///
    /// When a partner loses a number, its subscriptions on that number become dormant, and another
    /// partner may take their keywords. Giving the number back makes them active again.
    fn check_dormant_subscriptions(&self, partner: &Partner) -> Result<(), Fault> {
        let directory = self.engine.directory();

        for subscription in directory.all_subscriptions(&partner.id) {
            for number in &subscription.numbers {
                if partner.profile.listens_on(number)
                    && directory.find_overlap(subscription, number).is_some()
                {
                    let detail = format!(
                        "the partner's {} {} would overlap another on {number}; remove one of them",
                        subscription.kind.name(),
                        quoted(&subscription.name)
                    );
                    return Err(FaultKind::Overlap.with(&["numbers"], detail));
                }
            }
        }
        Ok(())
    }
}

/// Checks the name of a partner or a registration, which was given in the message part `part`.
pub fn check_name(part: &str, name: &str) -> Result<(), Fault> {
    if !is_valid_name(name) {
        let detail = format!(
            "{} must be 1 to 64 ASCII letters, digits and the marks . _ - @ +",
            quoted(name)
        );
        return Err(Fault::invalid(part, detail));
    }
    Ok(())
}
