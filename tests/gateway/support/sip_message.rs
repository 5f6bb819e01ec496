//! Reading a SIP message, and writing the answer to it.

use super::*;

/// The whole text of a SIP request or response.
#[derive(Clone, Debug, PartialEq)]
pub struct SipMessage {
    pub text: String,
}

/// Whether the text of a SIP message is a response rather than a request.
pub(super) fn is_sip_response(text: &str) -> bool {
    text.starts_with("SIP/2.0 ")
}

impl SipMessage {
    pub(super) fn is_response(&self) -> bool {
        is_sip_response(&self.text)
    }

    /// The value of each header line with exactly this name, in order.
    pub fn headers(&self, name: &str) -> Vec<&str> {
        let head = self.text.split("\r\n\r\n").next().unwrap();
        head.lines()
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .collect()
    }

    /// The value of the first header line with this name, which must be present.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers(name)
            .first()
            .unwrap_or_else(|| panic!("no {name} in {}", self.text))
    }

    /// The request line or the status line.
    pub fn start_line(&self) -> &str {
        self.text.lines().next().unwrap()
    }

    pub fn body(&self) -> &str {
        let (_, body) = self.text.split_once("\r\n\r\n").unwrap();
        body
    }

    /// The value of the `Voice-Message` line of an MWI summary, such as `1/0 (0/0)`.
    pub fn voice_counts(&self) -> &str {
        self.body()
            .lines()
            .find_map(|line| line.strip_prefix("Voice-Message: "))
            .unwrap()
    }

    /// The sequence number in the `CSeq` header.
    pub fn cseq(&self) -> u32 {
        let number = self.header("CSeq").split(' ').next().unwrap();
        number.parse().unwrap()
    }

    /// Asserts that the message is a response with this status code.
    #[track_caller]
    pub fn assert_status(&self, status: u16) -> &Self {
        let expected_start = format!("SIP/2.0 {status} ");
        assert!(self.text.starts_with(&expected_start), "{}", self.text);
        self
    }

    /// Writes a response to this request. `status` is a code with its reason, such as `200 OK`,
    /// and may be followed by further header lines.
    pub fn response(&self, status: &str) -> String {
        let mut response = format!("SIP/2.0 {status}\r\n");
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            for value in self.headers(name) {
                response += &format!("{name}: {value}\r\n");
            }
        }
        response + "Content-Length: 0\r\n\r\n"
    }

    /// The `Authorization` header line that answers the digest challenge in this 401.
    pub fn authorization(&self, method: &str, user: &str, password: &str) -> String {
        // The challenge's first quoted value is the realm, and its second is the nonce.
        let nonce = self.header("WWW-Authenticate").split('"').nth(3).unwrap();
        let ha1 = md5_hex(format!("{user}:{SIP_DOMAIN}:{password}"));
        let ha2 = md5_hex(format!("{method}:sip:x"));
        let response = md5_hex(format!("{ha1}:{nonce}:00000001:c:auth:{ha2}"));
        format!(
            "Authorization: Digest username=\"{user}\",realm=\"{SIP_DOMAIN}\",nonce=\"{nonce}\",\
             uri=\"sip:x\",nc=00000001,cnonce=\"c\",qop=auth,response=\"{response}\""
        )
    }
}
