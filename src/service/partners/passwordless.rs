//! Authenticating a request that has no password: by its client certificate, or by its source
//! address. Each needs a relaxation.

use super::relaxations::{require_relaxation, suggest_relaxation};
use super::{Caller, Credentials, Partners, Proof};
use crate::model::partner::{Partner, PartnerId, Relaxation};

pub(super) const WRONG_CERTIFICATE: &str =
    "the client certificate is missing, or not among the partner's certificates";

/// Why a client certificate does not stand in for the credentials that a request lacks.
pub struct InsufficientCertificate {
    /// The partner that lists the certificate, if exactly one partner does.
    pub partner: Option<PartnerId>,
    /// The reason, for the operator.
    pub reason: String,
}

impl Partners {
    /// Returns the credentials that a client certificate stands for, in a request that has none.
    /// They have yet to be authenticated.
    ///
    /// A certificate that several partners list stands for none of them, even if only one has the
    /// relaxation. The caller may be waiting for a challenge to send another partner's password.
    pub fn credentials_of_certificate(
        &self,
        certificate: [u8; 32],
    ) -> Result<Credentials, InsufficientCertificate> {
        let fingerprint = hex::encode(certificate);
        let directory = self.engine.directory();
        let mut holders = directory
            .partners()
            .filter(|partner| partner.profile.certificates.contains(&fingerprint));

        let first = holders.next();
        let has_several = holders.next().is_some();
        match first {
            Some(partner) if !has_several => {
                require_relaxation(
                    partner,
                    Relaxation::CertificateOnly,
                    "there is only a client certificate",
                )
                .map_err(|reason| InsufficientCertificate {
                    partner: Some(partner.id.clone()),
                    reason,
                })?;
                Ok(Credentials {
                    user: partner.id.to_string(),
                    proof: Proof::Certificate,
                })
            }
            _ => {
                let holders = if has_several {
                    "several partners"
                } else {
                    "no partner"
                };
                Err(InsufficientCertificate {
                    partner: None,
                    reason: format!(
                        "there is only a client certificate, {fingerprint}, \
                         which is among the certificates of {holders}"
                    ),
                })
            }
        }
    }
}

/// Checks that a relaxation admits a request without a password. The error says why none does.
pub(super) fn check_without_password(
    partner: &Partner,
    proof: &Proof,
    caller: Caller,
) -> Result<(), String> {
    let is_sp_id_alone = matches!(proof, Proof::TimestampDigest { .. });
    if is_sp_id_alone && partner.profile.allows(Relaxation::NoPassword) {
        return Ok(());
    }

    if presents_listed_certificate(partner, caller) {
        let reason = "there is a client certificate but no password";
        return require_relaxation(partner, Relaxation::CertificateOnly, reason);
    }
    if partner.profile.allows(Relaxation::CertificateOnly) {
        return Err(WRONG_CERTIFICATE.to_owned());
    }
    if is_sp_id_alone {
        return Err(suggest_relaxation(
            "there is no spPassword",
            Relaxation::NoPassword,
        ));
    }
    Err("there is no password".to_owned())
}

/// Returns whether the caller has presented one of the partner's `certificates`.
pub(super) fn presents_listed_certificate(partner: &Partner, caller: Caller) -> bool {
    let fingerprints = &partner.profile.certificates;
    caller
        .certificate
        .is_some_and(|presented| fingerprints.contains(&hex::encode(presented)))
}
