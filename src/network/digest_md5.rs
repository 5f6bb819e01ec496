//! The server's side of SASL DIGEST-MD5 (RFC 2831), for authentication only.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};

use crate::model::secret::{Secret, same};

pub struct Challenge {
    realm: String,
    nonce: String,
}

/// The directives of a digest, by their names in lower case. Quotes and spaces are as each client likes them.
pub fn directives(text: &str) -> HashMap<String, String> {
    let (mut all, mut characters) = (HashMap::new(), text.chars().peekable());
    while characters.peek().is_some() {
        let name: String = characters.by_ref().take_while(|c| *c != '=').collect();
        while characters.next_if(|c| c.is_whitespace()).is_some() {}
        let mut value = String::new();
        if characters.next_if_eq(&'"').is_some() {
            while let Some(c) = characters.next().filter(|c| *c != '"') {
                value.extend(if c == '\\' {
                    characters.next()
                } else {
                    Some(c)
                });
            }
        } else {
            value = characters
                .by_ref()
                .take_while(|c| *c != ',')
                .collect::<String>()
                .trim()
                .to_owned();
        }
        all.entry(
            name.trim_matches(|c: char| c == ',' || c.is_whitespace())
                .to_ascii_lowercase(),
        )
        .or_insert(value);
    }
    all
}

impl Challenge {
    pub fn new(realm: &str) -> Self {
        Self {
            realm: realm.to_owned(),
            nonce: Secret::generate().expose().to_owned(),
        }
    }

    /// In Base64. Any other quoting or spacing breaks one of Android, curl and gsasl.
    pub fn encoded(&self) -> String {
        let Self { realm, nonce } = self;
        BASE64_STANDARD.encode(format!(
            "realm=\"{realm}\",nonce=\"{nonce}\",qop=\"auth\",charset=utf-8,algorithm=md5-sess"
        ))
    }

    /// Reads the client's line. `None` if it is not a response to this challenge.
    pub fn response(&self, line: &[u8]) -> Option<Response> {
        let response = Response(directives(&String::from_utf8_lossy(
            &BASE64_STANDARD.decode(line.trim_ascii()).ok()?,
        )));
        let is_complete = ["username", "cnonce", "nc", "digest-uri", "response"]
            .iter()
            .all(|name| response.0.contains_key(*name));
        (is_complete
            && response.get("nonce") == self.nonce
            && response.qop().eq_ignore_ascii_case("auth"))
        .then_some(response)
    }
}

pub struct Response(HashMap<String, String>);

impl Response {
    fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    fn qop(&self) -> &str {
        self.0.get("qop").map_or("auth", String::as_str)
    }

    pub fn user(&self) -> &str {
        self.get("username")
    }

    /// If the client knows the password: the `rspauth` that shows that we do too, in Base64.
    pub fn verify(&self, password: &Secret) -> Option<String> {
        let is_right = same(
            self.digest(password, "AUTHENTICATE").as_bytes(),
            self.get("response").to_ascii_lowercase().as_bytes(),
        );
        is_right.then(|| BASE64_STANDARD.encode(format!("rspauth={}", self.digest(password, ""))))
    }

    /// `digest-uri` is hashed as it was sent, whatever its host.
    fn digest(&self, password: &Secret, method: &str) -> String {
        let secret = Md5::digest([self.user(), self.get("realm"), password.expose()].join(":"));
        let acting_as = self
            .0
            .get("authzid")
            .map(|id| format!(":{id}"))
            .unwrap_or_default();
        let session = Md5::new().chain_update(secret).chain_update(format!(
            ":{}:{}{acting_as}",
            self.get("nonce"),
            self.get("cnonce")
        ));
        let (session, request) = (
            hex::encode(session.finalize()),
            hex::encode(Md5::digest(format!("{method}:{}", self.get("digest-uri")))),
        );
        hex::encode(Md5::digest(
            [
                &session,
                self.get("nonce"),
                self.get("nc"),
                self.get("cnonce"),
                self.qop(),
                &request,
            ]
            .join(":"),
        ))
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz(input: &[u8]) {
    let challenge = Challenge {
        realm: "vvm.example.net".to_owned(),
        nonce: "n".to_owned(),
    };
    for response in [
        challenge.response(input),
        challenge.response(BASE64_STANDARD.encode(input).as_bytes()),
    ]
    .into_iter()
    .flatten()
    {
        assert!(response.verify(&Secret::new("never guessed")).is_none());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_values_of_the_rfc_are_reproduced_in_any_spelling() {
        let challenge = Challenge {
            realm: "elwood.innosoft.com".into(),
            nonce: "OA6MG9tEQGm2hh".into(),
        };
        let line = BASE64_STANDARD.encode(
            "CHARSET=utf-8, Username = chris,realm=\"elwood.innosoft.com\" ,nonce=\"OA6MG9tEQGm2hh\",nc=\"00000001\",,cnonce=OA6MHXh6VqTrRk,\
             digest-uri=\"imap/elwood.innosoft.com\",response=D388DAD90D4BBD760A152321F2143AF7,qop=auth",
        );
        let response = challenge.response(line.as_bytes()).unwrap();
        assert_eq!(
            response.verify(&Secret::new("secret")),
            Some(BASE64_STANDARD.encode("rspauth=ea40f60335c427b5527b84dbabcdfffd"))
        );
        assert_eq!(response.verify(&Secret::new("other")), None);
        assert!(
            Challenge::new("elwood.innosoft.com")
                .response(line.as_bytes())
                .is_none()
        );
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_quoted_value_comes_back_whatever_it_holds(value in "(,|=|\"|\\\\| |\\PC){0,12}") {
            let all = directives(&format!("a=\"{}\", b=2", value.replace('\\', "\\\\").replace('"', "\\\"")));
            prop_assert_eq!((&all["a"], all["b"].as_str()), (&value, "2"));
        }
    }
}
