//! Partners' accounts and credentials.

mod authentication;
mod policy;
pub mod token;

use std::sync::Arc;
use std::time::Duration;

use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::signing::{SigningKey, SigningKeys};
use crate::model::partner::{FormerPassword, Partner, Profile, Relaxation, Secrets, is_name};
use crate::model::secret::Secret;
use crate::model::sms::address::{Address, AddressError, Country};
use crate::model::time::Timestamp;
use crate::store::Store;

pub use self::authentication::{Caller, Credentials, Proof};
pub use self::policy::Words;

const MAX_PASSWORD: usize = 256;
const MAX_FORMER: usize = 4;
const MAX_OVERLAP: Duration = Duration::from_hours(366 * 24);

/// An account as the operator describes it. The addresses of `profile` are filled in from the other fields.
pub struct Account {
    /// `None` keeps the password of an existing account.
    pub password: Option<Secret>,
    /// `None` keeps that too.
    pub notify_password: Option<Secret>,
    pub senders: Vec<String>,
    pub numbers: Vec<String>,
    pub opt_out: Vec<Words>,
    pub profile: Profile,
}

pub struct Partners {
    store: Arc<Store>,
    country: Country,
}

impl Partners {
    pub fn new(store: Arc<Store>, country: Country) -> Self {
        Self { store, country }
    }

    pub fn all(&self) -> Vec<Arc<Partner>> {
        self.store.directory().partners().cloned().collect()
    }

    pub fn get(&self, id: &str) -> Result<Arc<Partner>, Fault> {
        self.store
            .directory()
            .partner(id)
            .cloned()
            .ok_or_else(|| Fault::unknown("partner", id))
    }

    /// Creates or replaces an account, and says whether it is new.
    pub async fn put(&self, id: &str, account: Account) -> Result<(Arc<Partner>, bool), Fault> {
        check_name("id", id)?;
        account.password.as_ref().map(check_password).transpose()?;
        if account.profile.allows(Relaxation::NoPassword)
            && account.profile.source_networks.is_empty()
        {
            return Err(Fault::invalid(
                "relaxations",
                "no_password needs source_networks, or anyone could be this partner",
            ));
        }
        let mut profile = Profile {
            senders: addresses("senders", &account.senders, |written| {
                self.country.sender(written)
            })?,
            numbers: addresses("numbers", &account.numbers, |written| {
                self.country.number(written)
            })?,
            certificates: account
                .profile
                .certificates
                .iter()
                .map(|digest| policy::certificate(digest))
                .collect::<Result<_, _>>()?,
            ..account.profile
        };
        profile.opt_out = policy::opt_out(self.country, &profile, account.opt_out)?;
        let provisioning = self.store.provision().await?;
        let old = self.get(id).ok();
        let kept = old.as_ref().map(|old| old.secrets.clone());
        // Setting another password outright is how a leaked one is stopped.
        let is_kept = |kept: &&Secrets| {
            account
                .password
                .as_ref()
                .is_none_or(|new| *new == kept.password)
        };
        let former = kept
            .as_ref()
            .filter(is_kept)
            .into_iter()
            .flat_map(Secrets::former)
            .cloned()
            .collect();
        let password = account
            .password
            .or_else(|| kept.as_ref().map(|kept| kept.password.clone()));
        let notify_password = account
            .notify_password
            .or_else(|| kept.as_ref().map(|kept| kept.notify_password.clone()));
        let secrets = Secrets {
            password: password
                .ok_or_else(|| Fault::invalid("password", "a new partner needs a password"))?,
            former,
            notify_password: notify_password.unwrap_or_default(),
            token_key: kept
                .as_ref()
                .map_or_else(Secret::generate, |kept| kept.token_key.clone()),
            signing: kept.map_or_else(
                || SigningKeys::new(SigningKey::generate()),
                |kept| kept.signing,
            ),
        };
        let since = old
            .as_ref()
            .map_or_else(|| self.store.new_ids(1), |old| old.since);
        let partner = Arc::new(Partner {
            id: id.into(),
            since,
            secrets,
            profile,
        });
        self.check_waking_routes(&partner)?;
        provisioning.put_partner(partner.clone()).await?;
        tracing::info!(partner = id, "partner saved");
        Ok((partner, old.is_none()))
    }

    /// Replaces the secret that signs the partner's callbacks, with `chosen` or a fresh one, and returns it this once.
    /// The old one signs too for `overlap`.
    pub async fn rotate_signing_secret(
        &self,
        id: &str,
        chosen: Option<Secret>,
        overlap: Duration,
    ) -> Result<Secret, Fault> {
        let key = chosen
            .as_ref()
            .map(SigningKey::parse)
            .transpose()
            .map_err(|why| Fault::invalid("secret", why))?;
        let key = key.unwrap_or_else(SigningKey::generate);
        let provisioning = self.store.provision().await?;
        let mut partner = Partner::clone(&*self.get(id)?);
        partner.secrets.signing = partner
            .secrets
            .signing
            .rotated(key.clone(), Timestamp::now() + overlap);
        provisioning.put_partner(Arc::new(partner)).await?;
        tracing::info!(partner = id, "signing secret rotated");
        Ok(key.shown())
    }

    /// Replaces the password with `chosen` or a fresh one, and returns it. The old one holds too for `overlap`.
    pub async fn rotate_password(
        &self,
        id: &str,
        chosen: Option<Secret>,
        overlap: Duration,
    ) -> Result<Secret, Fault> {
        let password = chosen.unwrap_or_else(Secret::generate);
        check_password(&password)?;
        if overlap > MAX_OVERLAP {
            return Err(Fault::invalid(
                "overlap",
                "the overlap may be a year at most",
            ));
        }
        let provisioning = self.store.provision().await?;
        let mut partner = Partner::clone(&*self.get(id)?);
        // A repeat of the call must not push the old password out.
        if password != partner.secrets.password {
            let old = std::mem::replace(&mut partner.secrets.password, password.clone());
            let until = Timestamp::now() + overlap;
            let older = partner.secrets.former().map(|former| FormerPassword {
                until: former.until.min(until),
                ..former.clone()
            });
            partner.secrets.former = [FormerPassword {
                password: old,
                until,
            }]
            .into_iter()
            .chain(older)
            .collect();
            if partner.secrets.former().count() > MAX_FORMER {
                return Err(Fault::invalid(
                    "overlap",
                    format_args!(
                        "{MAX_FORMER} former passwords still hold; wait, or give no overlap"
                    ),
                ));
            }
            provisioning.put_partner(Arc::new(partner)).await?;
            tracing::info!(partner = id, "password rotated");
        }
        Ok(password)
    }

    /// Makes all that a suspended partner has waiting impossible, and returns how many recipients those were.
    pub async fn drop_backlog(&self, id: &str) -> Result<usize, Fault> {
        let partner = self.get(id)?;
        if !partner.profile.suspended {
            return Err(Fault::invalid("suspended", "suspend the partner first"));
        }
        Ok(self.store.drop_backlog(&partner.id).await?)
    }

    pub async fn delete(&self, id: &str) -> Result<(), Fault> {
        if self.get(id)?.profile.suspended {
            self.drop_backlog(id).await?;
        }
        let provisioning = self.store.provision().await?;
        provisioning.delete_partner(&self.get(id)?.id).await?;
        tracing::info!(partner = id, "partner deleted");
        Ok(())
    }

    /// Giving a number back wakes the partner's routes on it, whose keywords another may have taken since.
    fn check_waking_routes(&self, partner: &Partner) -> Result<(), Fault> {
        let directory = self.store.directory();
        for route in directory.all_routes(&partner.id) {
            let mut own = route
                .numbers
                .iter()
                .filter(|number| partner.profile.listens_on(number));
            if let Some(number) = own.find(|number| directory.overlap(route, number).is_some()) {
                let (kind, name) = (route.kind.name(), quoted(&route.name));
                let detail = format!(
                    "the partner's {kind} {name} would overlap another on {number}; remove one of them"
                );
                return Err(FaultKind::Overlap.with(&["numbers"], detail));
            }
        }
        Ok(())
    }
}

fn check_password(password: &Secret) -> Result<(), Fault> {
    let refusal = || {
        Fault::invalid(
            "password",
            format_args!("the password must have 1 to {MAX_PASSWORD} bytes"),
        )
    };
    (1..=MAX_PASSWORD)
        .contains(&password.expose().len())
        .then_some(())
        .ok_or_else(refusal)
}

pub fn check_name(part: &str, name: &str) -> Result<(), Fault> {
    let rule = "1 to 64 ASCII letters, digits and the marks . _ - @ +";
    is_name(name)
        .then_some(())
        .ok_or_else(|| Fault::invalid(part, format_args!("{} must be {rule}", quoted(name))))
}

fn addresses(
    part: &str,
    written: &[String],
    read: impl Fn(&str) -> Result<Address, AddressError>,
) -> Result<Vec<Address>, Fault> {
    let invalid = |text: &str, error| {
        Fault::invalid(
            part,
            format_args!("{} cannot be in {part}: {error}", quoted(text)),
        )
    };
    written
        .iter()
        .map(|text| read(text).map_err(|error| invalid(text, error)))
        .collect()
}
