//! The server's side of SASL DIGEST-MD5 (RFC 2831), for authentication only (`qop=auth`).
//!
//! The server sends a [`Challenge`], and the client answers with a [`Response`] that proves that it
//! knows the password. The server then sends `rspauth` to prove that it knows the password too.

use std::collections::HashMap;
use std::iter::Peekable;
use std::str::Chars;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};

use crate::model::secret::{Secret, constant_time_eq};

const REQUIRED_DIRECTIVES: [&str; 5] = ["username", "cnonce", "nc", "digest-uri", "response"];

/// The `name=value` pairs of a digest response. SIP's `Authorization` header has the same syntax.
pub struct Directives {
    /// The value of each directive, keyed by the directive's name in lower case.
    values: HashMap<String, String>,
}

impl Directives {
    /// Parses a list of `name=value` directives. Parsing is lenient, because clients differ in
    /// case, quoting and spacing. If a name is repeated, its first value counts.
    pub fn parse(text: &str) -> Self {
        let mut values = HashMap::new();
        let mut input = text.chars().peekable();

        while input.peek().is_some() {
            let raw_name: String = input.by_ref().take_while(|c| *c != '=').collect();
            let name = raw_name
                .trim_matches(|c: char| c == ',' || c.is_whitespace())
                .to_ascii_lowercase();
            let value = read_value(&mut input);
            values.entry(name).or_insert(value);
        }

        Self { values }
    }

    /// Returns the value of a directive. `name` must be in lower case.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn get_or_empty(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }
}

/// Reads a directive's value: either a quoted string with `\` escapes, or text up to a comma.
fn read_value(input: &mut Peekable<Chars>) -> String {
    while input.next_if(|c| c.is_whitespace()).is_some() {}

    let is_quoted = input.next_if_eq(&'"').is_some();
    if !is_quoted {
        let bare: String = input.take_while(|c| *c != ',').collect();
        return bare.trim().to_owned();
    }

    let mut value = String::new();
    while let Some(character) = input.next() {
        match character {
            '"' => break,
            '\\' => {
                if let Some(escaped) = input.next() {
                    value.push(escaped);
                }
            }
            _ => value.push(character),
        }
    }
    value
}

/// The server's challenge for one login attempt, with a fresh random nonce.
pub struct Challenge {
    realm: String,
    nonce: String,
}

impl Challenge {
    pub fn new(realm: &str) -> Self {
        Self {
            realm: realm.to_owned(),
            nonce: Secret::generate().expose().to_owned(),
        }
    }

    /// Returns the challenge as it is sent. Any other quoting or spacing breaks at least one of
    /// Android, curl and gsasl.
    pub fn to_base64(&self) -> String {
        let Self { realm, nonce } = self;
        BASE64_STANDARD.encode(format!(
            "realm=\"{realm}\",nonce=\"{nonce}\",qop=\"auth\",charset=utf-8,algorithm=md5-sess"
        ))
    }

    /// Parses the client's Base64 line. Returns `None` unless the line is a complete response to
    /// this challenge.
    pub fn parse_response(&self, line: &[u8]) -> Option<Response> {
        let decoded = BASE64_STANDARD.decode(line.trim_ascii()).ok()?;
        let response = Response {
            directives: Directives::parse(&String::from_utf8_lossy(&decoded)),
        };

        let is_complete = REQUIRED_DIRECTIVES
            .iter()
            .all(|name| response.directives.get(name).is_some());
        let has_our_nonce = response.directives.get_or_empty("nonce") == self.nonce;
        if !is_complete || !has_our_nonce || !response.qop().eq_ignore_ascii_case("auth") {
            return None;
        }
        Some(response)
    }
}

/// A well-formed response to a [`Challenge`], which has yet to be checked against the password.
pub struct Response {
    directives: Directives,
}

impl Response {
    pub fn username(&self) -> &str {
        self.directives.get_or_empty("username")
    }

    /// Checks that the client knows `password`. If so, returns the `rspauth` line in Base64, which
    /// proves to the client that the server knows the password too.
    pub fn verify(&self, password: &Secret) -> Option<String> {
        let expected = self.digest(password, "AUTHENTICATE");
        let received = self
            .directives
            .get_or_empty("response")
            .to_ascii_lowercase();
        if !constant_time_eq(expected.as_bytes(), received.as_bytes()) {
            return None;
        }

        let rspauth = self.digest(password, "");
        Some(BASE64_STANDARD.encode(format!("rspauth={rspauth}")))
    }

    /// The "quality of protection" that the client chose.
    fn qop(&self) -> &str {
        self.directives.get("qop").unwrap_or("auth")
    }

    /// Computes the response value of RFC 2831. `method` is `AUTHENTICATE` for the client's proof,
    /// and empty for the server's proof.
    fn digest(&self, password: &Secret, method: &str) -> String {
        let realm = self.directives.get_or_empty("realm");
        let nonce = self.directives.get_or_empty("nonce");
        let client_nonce = self.directives.get_or_empty("cnonce");
        let nonce_count = self.directives.get_or_empty("nc");
        // The URI is hashed as the client sent it, whatever host it names.
        let digest_uri = self.directives.get_or_empty("digest-uri");

        let credentials = Md5::digest([self.username(), realm, password.expose()].join(":"));
        let mut a1 = Md5::new()
            .chain_update(credentials)
            .chain_update(format!(":{nonce}:{client_nonce}"));
        if let Some(authzid) = self.directives.get("authzid") {
            a1.update(format!(":{authzid}"));
        }

        let ha1 = hex::encode(a1.finalize());
        let ha2 = hex::encode(Md5::digest(format!("{method}:{digest_uri}")));
        let fields = [&ha1, nonce, nonce_count, client_nonce, self.qop(), &ha2];
        hex::encode(Md5::digest(fields.join(":")))
    }
}

/// The fuzz target. No input, whether Base64 or plain, may panic or pass as a valid response.
#[cfg(any(test, fuzzing))]
pub fn fuzz(input: &[u8]) {
    let challenge = Challenge {
        realm: "vvm.example.net".to_owned(),
        nonce: "n".to_owned(),
    };

    let encoded = BASE64_STANDARD.encode(input);
    for line in [input, encoded.as_bytes()] {
        if let Some(response) = challenge.parse_response(line) {
            assert!(response.verify(&Secret::new("never guessed")).is_none());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_example_of_the_rfc_verifies_whatever_its_case_quoting_and_spacing() {
        let challenge = Challenge {
            realm: "elwood.innosoft.com".into(),
            nonce: "OA6MG9tEQGm2hh".into(),
        };
        let line = BASE64_STANDARD.encode(
            "CHARSET=utf-8, Username = chris,realm=\"elwood.innosoft.com\" ,\
             nonce=\"OA6MG9tEQGm2hh\",nc=\"00000001\",,cnonce=OA6MHXh6VqTrRk,\
             digest-uri=\"imap/elwood.innosoft.com\",\
             response=D388DAD90D4BBD760A152321F2143AF7,qop=auth",
        );

        let response = challenge.parse_response(line.as_bytes()).unwrap();
        let rspauth = BASE64_STANDARD.encode("rspauth=ea40f60335c427b5527b84dbabcdfffd");
        assert_eq!(response.verify(&Secret::new("secret")), Some(rspauth));
        assert_eq!(response.verify(&Secret::new("other")), None);

        let other_challenge = Challenge::new("elwood.innosoft.com");
        assert!(other_challenge.parse_response(line.as_bytes()).is_none());
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_quoted_value_may_contain_any_character(value in "(,|=|\"|\\\\| |\\PC){0,12}") {
            let escaped = value.replace('\\', "\\\\").replace('"', "\\\"");
            let directives = Directives::parse(&format!("a=\"{escaped}\", b=2"));

            prop_assert_eq!(directives.get("a"), Some(value.as_str()));
            prop_assert_eq!(directives.get("b"), Some("2"));
        }
    }
}
