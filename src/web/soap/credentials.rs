//! The credentials in a SOAP header.

use crate::model::fault::{Fault, FaultKind};
use crate::model::secret::Secret;
use crate::service::partners::{Credentials, Proof};
use crate::web::request::base64;
use crate::web::xml::Element;

const MAX_SERVICE_ID: usize = 64;

fn header<'a>(root: &'a Element, name: &str) -> Option<&'a Element> {
    root.search(name, "Body").into_iter().next()
}

/// The first that the request has of: a UsernameToken, a `RequestSOAPHeader` with a password, HTTP Basic, and a
/// `RequestSOAPHeader` without one.
pub fn read(root: &Element, basic: Option<Credentials>) -> Result<Option<Credentials>, Fault> {
    if let Some(token) = header(root, "UsernameToken")
        && let Some(user) = token.value_of("Username")
    {
        return Ok(Some(Credentials {
            user: user.to_owned(),
            proof: token_proof(token)?,
        }));
    }
    let stamped = header(root, "RequestSOAPHeader").and_then(|header| {
        let value = |name| header.value_of(name).map(str::to_owned);
        Some((value("spId")?, value("spPassword"), value("timeStamp")))
    });
    Ok(match stamped {
        Some((user, digest, stamp)) if digest.is_some() || basic.is_none() => Some(Credentials {
            user,
            proof: Proof::StampDigest { digest, stamp },
        }),
        _ => basic,
    })
}

fn token_proof(token: &Element) -> Result<Proof, Fault> {
    let password = token.all("Password").next();
    let text = password.and_then(Element::value).unwrap_or_default();
    if !password
        .and_then(|password| password.attribute("Type"))
        .is_some_and(|kind| kind.ends_with("PasswordDigest"))
    {
        return Ok(Proof::Password(Secret::new(text)));
    }
    let nonce = base64(token.value_of("Nonce").unwrap_or_default());
    let nonce = nonce.ok_or_else(|| {
        FaultKind::Unauthenticated.with(&["authentication"], "the Nonce is not Base64")
    })?;
    Ok(Proof::NonceDigest {
        digest: text.to_owned(),
        nonce,
        created: token.value_of("Created").map(str::to_owned),
    })
}

/// The `serviceId` that notifications in the `huawei` dialect give back.
pub fn service_id(root: &Element) -> Option<String> {
    header(root, "RequestSOAPHeader")?
        .value_of("serviceId")
        .map(|id| id.chars().take(MAX_SERVICE_ID).collect())
}
