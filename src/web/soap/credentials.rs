//! Reading a partner's credentials from the SOAP header.

use crate::model::fault::{Fault, FaultKind};
use crate::model::secret::Secret;
use crate::service::partners::{Credentials, Proof};
use crate::web::request::decode_base64;
use crate::web::xml::Element;

/// A longer `serviceId` is cut to this many characters.
const MAX_SERVICE_ID_CHARS: usize = 64;

/// Returns a request's credentials. If it has several kinds, the first of these counts:
///
/// 1. a WS-Security `UsernameToken`;
/// 2. Huawei's `RequestSOAPHeader` with a password;
/// 3. HTTP Basic, which the caller passes as `basic`;
/// 4. a `RequestSOAPHeader` without a password.
pub fn read(root: &Element, basic: Option<Credentials>) -> Result<Option<Credentials>, Fault> {
    if let Some(token) = find_header(root, "UsernameToken")
        && let Some(user) = token.child_value("Username")
    {
        return Ok(Some(Credentials {
            user: user.to_owned(),
            proof: read_username_token(token)?,
        }));
    }

    if let Some(header) = find_header(root, "RequestSOAPHeader")
        && let Some(user) = header.child_value("spId")
    {
        let password = header.child_value("spPassword");
        if password.is_some() || basic.is_none() {
            return Ok(Some(Credentials {
                user: user.to_owned(),
                proof: Proof::TimestampDigest {
                    digest: password.map(str::to_owned),
                    timestamp: header.child_value("timeStamp").map(str::to_owned),
                },
            }));
        }
    }

    Ok(basic)
}

/// Returns the user name in a request's SOAP header, however wrong the rest of the request is.
pub fn claimed_user(root: &Element) -> Option<&str> {
    let field = |header, name| find_header(root, header)?.child_value(name);
    field("UsernameToken", "Username").or_else(|| field("RequestSOAPHeader", "spId"))
}

/// Returns the `serviceId` of the `RequestSOAPHeader`, which Huawei-style notifications repeat.
pub fn service_id(root: &Element) -> Option<String> {
    let id = find_header(root, "RequestSOAPHeader")?.child_value("serviceId")?;
    Some(id.chars().take(MAX_SERVICE_ID_CHARS).collect())
}

/// Finds an element at any depth of the envelope, except inside the `Body`.
fn find_header<'a>(root: &'a Element, name: &str) -> Option<&'a Element> {
    root.descendants_named(name, Some("Body")).first().copied()
}

/// Reads the password of a `UsernameToken`. It is plain text unless its `Type` says otherwise.
fn read_username_token(token: &Element) -> Result<Proof, Fault> {
    let password = token.children_named("Password").next();
    let text = password.and_then(Element::value).unwrap_or_default();
    let password_type = password.and_then(|password| password.attribute("Type"));
    if !password_type.is_some_and(|uri| uri.ends_with("PasswordDigest")) {
        return Ok(Proof::Password(Secret::new(text)));
    }

    let Some(nonce) = decode_base64(token.child_value("Nonce").unwrap_or_default()) else {
        let detail = "the Nonce is not Base64";
        return Err(FaultKind::Unauthenticated.with(&["authentication"], detail));
    };
    Ok(Proof::NonceDigest {
        digest: text.to_owned(),
        nonce,
        created: token.child_value("Created").map(str::to_owned),
    })
}
