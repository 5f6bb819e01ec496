//! Setting and rotating a partner's password and the secret that signs its callbacks.

use std::sync::Arc;
use std::time::Duration;

use super::Partners;
use crate::model::fault::Fault;
use crate::model::partner::signing::{SigningKey, SigningKeys};
use crate::model::partner::{FormerPassword, Secrets};
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

const MAX_PASSWORD_BYTES: usize = 256;
/// How many former passwords may be valid at the same time.
const MAX_FORMER_PASSWORDS: usize = 4;
/// How long a former password may stay valid after a rotation.
const MAX_OVERLAP: Duration = Duration::from_hours(366 * 24);

impl Partners {
    /// Replaces the secret that signs the partner's callbacks with `chosen`, or with a random one.
    ///
    /// Returns the new secret, which cannot be read again later. For the time `overlap`, callbacks
    /// are signed with the old secret as well.
    pub async fn rotate_signing_secret(
        &self,
        id: &str,
        chosen: Option<Secret>,
        overlap: Duration,
    ) -> Result<Secret, Fault> {
        let key = match &chosen {
            Some(secret) => {
                SigningKey::parse(secret).map_err(|reason| Fault::invalid("secret", reason))?
            }
            None => SigningKey::generate(),
        };

        let provisioning = self.engine.begin_provisioning().await?;
        let mut partner = Arc::unwrap_or_clone(self.get(id)?);
        let overlap_until = Timestamp::now() + overlap;
        partner.secrets.signing = partner.secrets.signing.rotated(key.clone(), overlap_until);
        provisioning.put_partner(Arc::new(partner)).await?;

        tracing::info!(partner = id, "signing secret rotated");
        Ok(key.to_secret())
    }

    /// Replaces the partner's password with `chosen`, or with a random one, and returns it.
    ///
    /// For the time `overlap`, the old password is accepted as well.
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

        let provisioning = self.engine.begin_provisioning().await?;
        let mut partner = Arc::unwrap_or_clone(self.get(id)?);
        // Rotating to the current password changes nothing, so that a repeated call cannot displace
        // the former password that the first call kept valid.
        if password == partner.secrets.password {
            return Ok(password);
        }

        let overlap_until = Timestamp::now() + overlap;
        replace_password(&mut partner.secrets, password.clone(), overlap_until)?;
        provisioning.put_partner(Arc::new(partner)).await?;

        tracing::info!(partner = id, "password rotated");
        Ok(password)
    }
}

pub(super) fn check_password(password: &Secret) -> Result<(), Fault> {
    if !(1..=MAX_PASSWORD_BYTES).contains(&password.expose().len()) {
        return Err(Fault::invalid(
            "password",
            format_args!("the password must have 1 to {MAX_PASSWORD_BYTES} bytes"),
        ));
    }
    Ok(())
}

/// Makes the secrets of a new account.
pub(super) fn create(
    password: Option<Secret>,
    notify_password: Option<Secret>,
) -> Result<Secrets, Fault> {
    let Some(password) = password else {
        return Err(Fault::invalid("password", "a new partner needs a password"));
    };
    Ok(Secrets {
        password,
        notify_password: notify_password.unwrap_or_default(),
        signing: SigningKeys::new(SigningKey::generate()),
        token_key: Secret::generate(),
        former_passwords: Vec::new(),
    })
}

/// Returns a copy of an existing account's secrets, in which each given password replaces the old.
pub(super) fn update(
    existing: &Secrets,
    password: Option<Secret>,
    notify_password: Option<Secret>,
) -> Secrets {
    let mut secrets = existing.clone();
    secrets.former_passwords = existing.valid_former_passwords().cloned().collect();

    if let Some(password) = password
        && password != existing.password
    {
        // Setting a password outright, without a rotation, is how the operator stops a leaked
        // password. So no former password stays valid.
        secrets.password = password;
        secrets.former_passwords.clear();
    }
    if let Some(notify_password) = notify_password {
        secrets.notify_password = notify_password;
    }
    secrets
}

/// Sets a new password, and keeps the present password valid until `overlap_until`.
///
/// No password from an earlier rotation stays valid beyond that time either.
fn replace_password(
    secrets: &mut Secrets,
    password: Secret,
    overlap_until: Timestamp,
) -> Result<(), Fault> {
    let mut former = vec![FormerPassword {
        password: std::mem::replace(&mut secrets.password, password),
        until: overlap_until,
    }];
    for older in secrets.valid_former_passwords() {
        former.push(FormerPassword {
            password: older.password.clone(),
            until: older.until.min(overlap_until),
        });
    }
    secrets.former_passwords = former;

    if secrets.valid_former_passwords().count() > MAX_FORMER_PASSWORDS {
        let detail =
            format!("{MAX_FORMER_PASSWORDS} former passwords still hold; wait, or give no overlap");
        return Err(Fault::invalid("overlap", detail));
    }
    Ok(())
}
