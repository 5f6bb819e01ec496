//! The SMS that the gateway itself sends to voicemail subscribers: the SYNC and STATUS SMS of
//! visual voicemail (OMTP VVM 1.2, 8.1), and message waiting indications (MWI).

use std::sync::Arc;
use std::time::Duration;

use super::delivery::Delivery;
use super::message::{Content, Message};
use super::priority::Priority;
use super::request::{NewRequest, Recipient, RequestDetails};
use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, VvmClient};
use crate::model::voicemail::{Folder, StoredMessage};
use crate::model::vvm::provisioning::{ProvisioningState, ReturnCode};
use crate::model::vvm::settings::{Settings, TutorialRecordings};
use crate::model::vvm::sms::{Framing, VvmSms, VvmSmsKind};

/// The partner id under which the gateway's own SMS are stored. No real partner can have this id,
/// because a partner's name cannot contain an asterisk.
const GATEWAY_PARTNER_ID: &str = "*voicemail";

/// Composes the SMS of visual voicemail (VVM), and wraps them as ordinary send requests.
///
/// The daemon builds the channel from the `[voicemail]` section. The channel sends nothing itself:
/// its caller commits each request together with the change that the SMS reports.
pub struct VvmChannel {
    pub settings: Settings,
    /// The voicemail number (`sms_number`). Phones send their commands to this number, and the
    /// gateway's SMS come from it.
    pub number: Address,
    /// The IMAP port that a STATUS SMS announces to the phone.
    pub imap_port: u16,
    /// The SMTP port that a STATUS SMS announces to the phone.
    pub smtp_port: u16,
    /// How long an SMS may take to reach the phone (`messaging.validity`).
    pub validity: Duration,
    /// How long after the end of an SMS's validity the gateway still waits for its receipt
    /// (`messaging.receipt_grace`).
    pub receipt_grace: Duration,
}

impl VvmChannel {
    /// Returns a subscriber's mail address, which is also its user name for IMAP and SMTP.
    pub fn mail_address(&self, number: &Address) -> String {
        format!("{}@{}", number.bare(), self.settings.domain)
    }

    /// Returns a subscriber's VVM provisioning state.
    pub fn state(&self, subscriber: &Subscriber) -> ProvisioningState {
        ProvisioningState::of(&subscriber.record, &self.settings)
    }

    /// Composes the STATUS that reports a failure with the return code `code`.
    pub fn error_status(&self, code: ReturnCode) -> VvmSms {
        let mut sms = SmsBuilder::new(VvmSmsKind::Status);
        sms.add("st", ProvisioningState::Unknown.letter());
        sms.add("rc", code as u8);
        if code == ReturnCode::NotProvisioned
            && let Some(signup_url) = &self.settings.signup_url
        {
            sms.add("rs", signup_url);
        }
        sms.finish()
    }

    /// Composes the STATUS SMS that gives a subscriber's provisioning state and, unless the
    /// subscriber is unknown or blocked, the settings with which the phone reaches the mailbox
    /// (OMTP VVM 1.2, 8.1.5).
    pub fn status(&self, subscriber: &Subscriber) -> VvmSms {
        let state = self.state(subscriber);
        let mut sms = SmsBuilder::new(VvmSmsKind::Status);
        sms.add("st", state.letter());
        sms.add("rc", ReturnCode::Success as u8);

        match state {
            ProvisioningState::Unknown => return self.error_status(ReturnCode::NotProvisioned),
            ProvisioningState::Blocked => {}
            ProvisioningState::Provisioned | ProvisioningState::Ready => {
                self.add_account_fields(&mut sms, subscriber)
            }
            ProvisioningState::New => {
                self.add_account_fields(&mut sms, subscriber);
                self.add_tutorial_fields(&mut sms, subscriber);
            }
        }
        sms.finish()
    }

    /// Adds the servers, the credentials and the limits that a VVM client needs.
    fn add_account_fields(&self, sms: &mut SmsBuilder, subscriber: &Subscriber) {
        let settings = &self.settings;
        let tui_number = settings.tui_number.as_deref().unwrap_or(self.number.bare());
        let user = self.mail_address(&subscriber.number);
        let password = subscriber.secrets.password.expose();
        let pin_lengths = format!("{}-{}", settings.min_pin_length, settings.max_pin_length);

        // These STATUS fields give the server (`srv`), the number to call for voicemail (`tui`),
        // the number to which the client sends its SMS (`dn`), and the IMAP and SMTP ports.
        sms.add("srv", &settings.host);
        sms.add("tui", tui_number);
        sms.add("dn", &self.number);
        sms.add("ipt", self.imap_port);
        sms.add("spt", self.smtp_port);

        sms.add("u", &user);
        if !settings.login_with_pin {
            sms.add("pw", password);
        }

        // These STATUS fields give the languages, and the allowed lengths of a greeting, a voice
        // signature and a PIN.
        sms.add("lang", settings.languages.join("|"));
        sms.add("g_len", settings.max_greeting_seconds);
        sms.add("vs_len", settings.max_signature_seconds);
        sms.add("pw_len", pin_lengths);

        sms.add("smtp_u", &user);
        if !settings.login_with_pin {
            sms.add("smtp_pw", password);
        }
    }

    /// Adds what the new user tutorial asks of the subscriber: a PIN (`pm`) and recordings (`gm`).
    fn add_tutorial_fields(&self, sms: &mut SmsBuilder, subscriber: &Subscriber) {
        let must_set_pin = !subscriber.record.initialized;
        sms.add("pm", if must_set_pin { "Y" } else { "N" });

        let recordings = match self.settings.tutorial_recordings {
            TutorialRecordings::Neither => "N",
            TutorialRecordings::Greeting => "G",
            TutorialRecordings::Signature => "V",
            TutorialRecordings::Both => "B",
        };
        sms.add("gm", recordings);
    }

    /// Composes the SYNC that announces a new message. `new_count` counts the unheard messages.
    pub fn new_message_sync(message: &StoredMessage, new_count: usize) -> VvmSms {
        let mail = &message.mail;
        let deposited_at = message.received_at.utc().format("%d/%m/%Y %H:%M +0000");

        let mut sms = SmsBuilder::new(VvmSmsKind::Sync);
        sms.add("ev", "NM");
        sms.add("id", message.uid);
        sms.add("c", new_count);
        sms.add("t", mail.context.sync_letter());
        if let Some(Address::International(caller) | Address::Short(caller)) = &mail.from {
            sms.add("s", caller);
        }
        sms.add("dt", deposited_at);
        sms.add("l", mail.length());
        sms.finish()
    }

    /// Composes the SYNC SMS for a change to a folder other than a new message: a mailbox update
    /// (`MBU`) or a greetings update (`GU`). `new_count` counts the unheard messages.
    pub fn update_sync(folder: Folder, new_count: usize) -> VvmSms {
        let event = if folder == Folder::Inbox { "MBU" } else { "GU" };

        let mut sms = SmsBuilder::new(VvmSmsKind::Sync);
        sms.add("ev", event);
        sms.add("c", new_count);
        sms.finish()
    }

    /// Returns the text prefix and the application port with which the phone's VVM `client` expects
    /// to get `sms`.
    pub fn framing(&self, sms: &VvmSms, client: &VvmClient) -> Framing {
        Framing::new(sms, client, &self.settings.client_type(&client.client_type))
    }

    /// Makes the request that sends a SYNC or STATUS to a subscriber's phone.
    ///
    /// A STATUS and the SYNC for a new message go ahead of all partners' messages. The SYNC for an
    /// update, such as a purge of old messages, is not urgent and takes turns with the partners.
    pub fn vvm_request(
        &self,
        to: &Address,
        client: &VvmClient,
        sms: VvmSms,
        now: Timestamp,
    ) -> NewRequest {
        let priority = match sms.field("ev") {
            None | Some("NM") => Priority::Voicemail,
            Some(_) => Priority::Normal,
        };
        let framing = self.framing(&sms, client);
        self.gateway_request(to, Content::VvmSms(sms), framing, priority, now)
    }

    /// Makes the request that sends an MWI SMS, which sets a phone's voicemail icon to `count`.
    pub fn mwi_request(&self, to: &Subscriber, count: u8, now: Timestamp) -> NewRequest {
        let framing = Framing::for_mwi(&self.settings.client_type(&to.record.client.client_type));
        let content = Content::Mwi(count);
        self.gateway_request(&to.number, content, framing, Priority::Voicemail, now)
    }

    /// Makes a send request for an SMS that the gateway itself sends, from the voicemail number to
    /// one phone.
    fn gateway_request(
        &self,
        to: &Address,
        content: Content,
        framing: Framing,
        priority: Priority,
        now: Timestamp,
    ) -> NewRequest {
        let expires_at = now + self.validity;
        let receipt_deadline = expires_at + self.receipt_grace;
        let segments = content.segments(Some(&framing), DefaultAlphabet::Gsm.into());

        let mut delivery = Delivery::waiting(priority, expires_at, receipt_deadline);
        delivery.concat_reference = rand::random();
        delivery.framing = Some(Box::new(framing));
        delivery.usage_parts = u8::try_from(segments.count()).unwrap_or(u8::MAX);

        NewRequest {
            partner: GATEWAY_PARTNER_ID.into(),
            message: Arc::new(Message {
                sender: self.number.clone(),
                content,
            }),
            listed_sender: self.number.clone(),
            recipients: vec![Recipient {
                written: to.uri(),
                number: Some(to.clone()),
                delivery,
            }],
            receipt_target: None,
            charging: None,
            send_at: Timestamp::default(),
            idempotency: None,
            details: RequestDetails::default(),
        }
    }
}

/// Collects the `name=value` fields of a SYNC or STATUS, in the order in which they are sent.
struct SmsBuilder {
    kind: VvmSmsKind,
    fields: Vec<(String, String)>,
}

impl SmsBuilder {
    fn new(kind: VvmSmsKind) -> Self {
        Self {
            kind,
            fields: Vec::new(),
        }
    }

    fn add(&mut self, name: &str, value: impl ToString) {
        self.fields.push((name.to_owned(), value.to_string()));
    }

    fn finish(self) -> VvmSms {
        VvmSms {
            kind: self.kind,
            fields: self.fields,
        }
    }
}
