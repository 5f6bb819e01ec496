//! A voicemail subscriber's phone, with its visual voicemail (VVM) client.

use std::cell::Cell;

use super::*;

/// The IMAP and SMTP user name of the subscriber [`PHONE`].
pub const VVM_USER: &str = "15555550101@vvm.example.net";
/// A second MSISDN, from which voicemail is left. The simulator delivers to it too.
pub const CALLER: &str = "+15555550102";
/// The SMS with which Android's dialler activates visual voicemail.
pub const ANDROID_ACTIVATE: &str = "Activate:pv=11;ct=Google.Pixel_8_Pro.14";

/// The short code to which a phone sends its VVM commands.
const VVM_SHORT_CODE: &str = "9990";

impl Setup {
    /// Turns voicemail on. `lines` are further keys of the `[voicemail]` section.
    pub fn voicemail(self, lines: &str) -> Self {
        let defaults = format!(
            "[voicemail]\n\
             domain = 'vvm.example.net'\n\
             host = 'mail.example.net'\n\
             sms_number = '{VVM_SHORT_CODE}'\n\
             imap_listen = '127.0.0.1:0'\n\
             smtp_listen = '127.0.0.1:0'"
        );
        self.config(&defaults)
            .config(&format!("[voicemail]\n{lines}"))
    }
}

/// A subscriber's phone, together with the admin API's view of that subscriber.
pub struct Phone<'a> {
    gateway: &'a TestGateway,
    pub number: &'a str,
    /// The IMAP and SMTP password from the STATUS message. Empty unless the phone is activated.
    pub password: String,
    /// How many of the phone's SMS [`Self::next_sms`] has returned.
    read_count: Cell<usize>,
}

impl TestGateway {
    /// The phone with this number. It creates no subscriber.
    pub fn phone<'a>(&'a self, number: &'a str) -> Phone<'a> {
        Phone {
            gateway: self,
            number,
            password: String::new(),
            read_count: Cell::new(0),
        }
    }

    /// Creates a subscriber, whose PIN is 2580 unless `fields` says otherwise.
    pub async fn add_subscriber<'a>(&'a self, number: &'a str, fields: Value) -> Phone<'a> {
        let phone = self.phone(number);
        phone.put_subscriber(fields).await.assert_ok();
        phone
    }

    /// Creates a subscriber whose phone sends this Activate SMS, and so learns its password.
    pub async fn activated_phone<'a>(&'a self, number: &'a str, activate_sms: &str) -> Phone<'a> {
        let mut phone = self.add_subscriber(number, json!({})).await;
        let status = phone.send_vvm_command(activate_sms).await;
        phone.password = vvm_field(&status, "pw");
        phone
    }

    /// An IMAP session that has not logged in.
    pub async fn imap(&self) -> ImapClient {
        ImapClient::read_greeting(LineStream::connect(&self.address("imap")).await).await
    }
}

impl Phone<'_> {
    /// The subscriber's IMAP and SMTP user name.
    pub fn user(&self) -> String {
        let digits = &self.number["+".len()..];
        format!("{digits}@vvm.example.net")
    }

    fn admin_path(&self, path: &str) -> String {
        format!("/subscribers/{}{path}", self.number)
    }

    /// Calls the admin API at `/subscribers/{number}` followed by `path`.
    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        let path = self.admin_path(path);
        self.gateway.admin(method, &path, body).await
    }

    /// Creates or replaces the subscriber. The PIN is 2580 unless `fields` says otherwise.
    pub async fn put_subscriber(&self, fields: Value) -> Reply {
        let subscriber = merged(json!({"pin": "2580"}), fields);
        self.admin("PUT", "", subscriber).await
    }

    /// The subscriber's VVM provisioning state, as the admin API shows it.
    pub async fn state(&self) -> Value {
        let mut subscriber = self.gateway.admin_get(&self.admin_path("")).await;
        subscriber["phone"]["state"].take()
    }

    /// The messages in the voicemail box, as the admin API lists them.
    pub async fn messages(&self) -> Vec<Value> {
        let mut list = self.gateway.admin_get(&self.admin_path("/messages")).await;
        serde_json::from_value(list["items"].take()).unwrap()
    }

    /// Sends an SMS to the voicemail short code, and returns the next SMS that the phone gets.
    pub async fn send_vvm_command(&self, text: &str) -> String {
        let message = json!({"from": self.number, "to": VVM_SHORT_CODE, "text": text});
        self.gateway.smsc.deliver_mo(message).await;
        self.next_sms().await
    }

    /// Waits for the oldest SMS to this phone that the test has not read yet.
    pub async fn next_sms(&self) -> String {
        let index = self.read_count.get();
        self.read_count.set(index + 1);
        wait_for("an SMS", async || {
            let received = self.gateway.smsc.handset(self.number).await;
            received.into_iter().nth(index)
        })
        .await
    }

    /// Proves that no unread SMS is on its way, by sending STATUS and checking that the answer is
    /// the next SMS.
    pub async fn assert_no_sms_pending(&self) {
        assert_contains(&self.send_vvm_command("STATUS").await, ":STATUS:");
    }

    /// Posts a file to the admin API at `/subscribers/{number}` followed by `path`.
    pub async fn upload(
        &self,
        path: &str,
        media_type: &str,
        body: impl Into<reqwest::Body>,
    ) -> Reply {
        let request = self.gateway.admin_request("POST", &self.admin_path(path));
        Reply::fetch(request.header("content-type", media_type).body(body)).await
    }

    /// Deposits a message of two seconds from [`CALLER`], and returns its IMAP UID.
    pub async fn deposit(&self) -> u64 {
        let path = format!("/messages?from={CALLER}");
        let reply = self.upload(&path, "audio/wav", wav(8000, 2)).await;
        reply.assert_ok().json()["uid"].as_u64().unwrap()
    }

    /// Gets a file from the admin API at `/subscribers/{number}` followed by `path`.
    pub async fn download(&self, path: &str) -> Vec<u8> {
        let request = self.gateway.admin_request("GET", &self.admin_path(path));
        let response = request.send().await.unwrap().error_for_status().unwrap();
        response.bytes().await.unwrap().into()
    }

    /// An IMAP session that has logged in as this subscriber and selected `folder`.
    pub async fn imap(&self, folder: &str) -> ImapClient {
        let mut imap = self.gateway.imap().await;
        let login = imap.authenticate(&self.user(), &self.password).await;
        assert_eq!(login, "a OK login successful\r\n");
        imap.assert_ok(&format!("SELECT {folder}")).await;
        imap
    }

    /// An SMTP session that has logged in as this subscriber.
    pub async fn smtp(&self) -> SmtpClient {
        let mut smtp = SmtpClient::connect(self.gateway).await;
        let login = smtp.authenticate(&self.user(), &self.password).await;
        assert_contains(&login, "235 ");
        smtp
    }
}

/// The value of one field of a SYNC or STATUS SMS.
#[track_caller]
pub fn vvm_field(vvm_sms: &str, name: &str) -> String {
    let (_, fields) = vvm_sms
        .split_once("SYNC:")
        .or(vvm_sms.split_once("STATUS:"))
        .unwrap();
    fields
        .split(';')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
        .unwrap_or_else(|| panic!("no {name} in {vvm_sms}"))
        .to_owned()
}
