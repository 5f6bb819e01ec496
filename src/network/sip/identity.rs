//! Who a request is from, and which account a URI names.

use std::net::IpAddr;
use std::time::Duration;

use md5::{Digest, Md5};

use super::syntax::{host, parameter, uri, user};
use super::{Refused, Request, Sip};
use crate::model::secret::{Secret, same};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, identity};
use crate::network::digest_md5::directives;

const NONCE_LIFETIME: Duration = Duration::from_mins(5);

fn md5(parts: &[&str]) -> String {
    hex::encode(Md5::digest(parts.join(":")))
}

impl Sip {
    /// The account that a request is for. Proxies rewrite the host, so a number counts at any.
    pub(super) async fn account(&self, uri: &str) -> Result<Option<Subscriber>, Refused> {
        Ok(self
            .voicemail
            .account(identity(uri).as_deref(), user(uri).as_deref())
            .await?)
    }

    /// The accounts that the sender has shown to be its own. An asserted identity may belong to none.
    pub(super) async fn senders(&self, request: &Request) -> Result<Vec<Subscriber>, Refused> {
        let asserted = request.list("p-asserted-identity");
        if !request.is_trusted || asserted.is_empty() {
            return Ok(vec![self.authenticate(request).await?]);
        }
        let mut accounts = Vec::new();
        for uri in asserted.into_iter().take(2).map(uri) {
            // Another domain's or context's user who has the same digits is someone else.
            let is_ours = host(uri).0.eq_ignore_ascii_case(&self.settings.domain)
                || host(uri).0.parse() == Ok(self.address.ip());
            let is_local = uri.contains(";phone-context=")
                && !user(uri).is_some_and(|user| user.starts_with('+'));
            let is_number = !is_local
                && (is_ours || !uri.contains('@') || parameter(uri, "user") == Some("phone"));
            accounts.extend(
                self.voicemail
                    .account(
                        identity(uri).as_deref(),
                        user(uri).as_deref().filter(|_| is_number),
                    )
                    .await?,
            );
        }
        Ok(accounts)
    }

    /// Digest authentication (RFC 3261, 22). The user is a subscriber's number, or the user of one of its identities.
    pub(super) async fn authenticate(&self, request: &Request) -> Result<Subscriber, Refused> {
        let (realm, peer) = (&self.settings.domain, request.peer.address.ip());
        let offered = request.lines("authorization").filter_map(|line| {
            line.split_once(' ')
                .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("digest"))
        });
        let Some(all) = offered
            .map(|(_, rest)| directives(rest))
            .find(|all| all.get("realm") == Some(realm))
        else {
            return Err(self.challenge(peer, false));
        };
        let get = |name: &str| all.get(name).map_or("", String::as_str);
        let start = get("nonce").rsplit_once('.').map_or("", |(start, _)| start);
        let issued_at = start
            .split('.')
            .next()
            .and_then(|time| time.parse().ok())
            .map(Timestamp)
            .unwrap_or_default();
        // The password is not judged with such a nonce, so a forged source address learns nothing.
        if !same(self.nonce(peer, start).as_bytes(), get("nonce").as_bytes())
            || Timestamp::now().since(issued_at) > NONCE_LIFETIME
        {
            return Err(self.challenge(peer, true));
        }
        let proves = |password: &Secret| {
            let (secret, asked) = (
                md5(&[get("username"), realm, password.expose()]),
                md5(&[&request.method, get("uri")]),
            );
            let wanted = match get("qop") {
                "" => md5(&[&secret, get("nonce"), &asked]),
                qop => md5(&[&secret, get("nonce"), get("nc"), get("cnonce"), qop, &asked]),
            };
            same(
                wanted.as_bytes(),
                get("response").to_ascii_lowercase().as_bytes(),
            )
        };
        let name = if get("username").contains('@') {
            format!("sip:{}", get("username"))
        } else {
            format!("sip:{}@{realm}", get("username"))
        };
        match self.account(&name).await? {
            Some(subscriber)
                if self
                    .voicemail
                    .knows_sip_password(&subscriber, peer, proves)
                    .await? =>
            {
                let is_fresh = self
                    .voicemail
                    .is_fresh(
                        &get("response").to_ascii_lowercase(),
                        issued_at + NONCE_LIFETIME * 2,
                    )
                    .await?;
                if is_fresh {
                    Ok(subscriber)
                } else {
                    Err(self.challenge(peer, true))
                }
            }
            known => {
                if let Some(Subscriber {
                    number, secrets, ..
                }) = known
                {
                    let why = if secrets.sip_password.expose().is_empty() {
                        "no sip_password is set"
                    } else {
                        "wrong password"
                    };
                    tracing::warn!(%number, %peer, why, "a SIP login failed");
                }
                Err(Refused::new(403, "the user name or the password is wrong"))
            }
        }
    }

    fn challenge(&self, peer: IpAddr, is_stale: bool) -> Refused {
        let nonce = self.nonce(
            peer,
            &format!("{}.{:x}", Timestamp::now().0, rand::random::<u64>()),
        );
        let (realm, stale) = (
            &self.settings.domain,
            if is_stale { ", stale=true" } else { "" },
        );
        let challenge = format!(
            "Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm=MD5, qop=\"auth\"{stale}"
        );
        Refused::new(401, "").with("WWW-Authenticate", challenge)
    }

    /// `start` is a time and a salt. The nonce holds for one address, and needs no memory.
    fn nonce(&self, peer: IpAddr, start: &str) -> String {
        let seal = ring::hmac::sign(&self.nonce_key, format!("{peer} {start}").as_bytes());
        format!("{start}.{}", hex::encode(&seal.as_ref()[..16]))
    }
}
