//! What the gateway itself says to phones.

use std::sync::Arc;
use std::time::Duration;

use super::delivery::Delivery;
use super::message::{Content, Message, Priority};
use super::request::{Details, NewRequest, Recipient};
use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Client, Subscriber};
use crate::model::voicemail::{Folder, StoredMessage};
use crate::model::vvm::provisioning::{Code, State};
use crate::model::vvm::settings::Settings;
use crate::model::vvm::sms::{Framing, Kind, VvmSms};

/// Whose requests these are. No partner can have this name.
const OWNER: &str = "*voicemail";

pub struct VvmChannel {
    pub settings: Settings,
    /// `sms_number`
    pub number: Address,
    pub imap_port: u16,
    pub smtp_port: u16,
    /// As for any SMS: its validity, and how much longer its receipt is waited for.
    pub lifetime: (Duration, Duration),
}

fn signal(kind: Kind, fields: Vec<(&str, Option<String>)>) -> VvmSms {
    VvmSms {
        kind,
        fields: fields
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)))
            .collect(),
    }
}

fn given(value: impl ToString) -> Option<String> {
    Some(value.to_string())
}

impl VvmChannel {
    /// A subscriber's mail address, which is also its user name.
    pub fn address(&self, number: &Address) -> String {
        format!("{}@{}", number.bare(), self.settings.domain)
    }

    pub fn state(&self, subscriber: &Subscriber) -> State {
        State::of(&subscriber.record, &self.settings)
    }

    /// The STATUS that reports a failure.
    pub fn refusal(&self, code: Code) -> VvmSms {
        let signup = self
            .settings
            .signup_url
            .clone()
            .filter(|_| code == Code::NotProvisioned);
        signal(
            Kind::Status,
            vec![
                ("st", given(State::Unknown.letter())),
                ("rc", given(code as u8)),
                ("rs", signup),
            ],
        )
    }

    pub fn status(&self, subscriber: &Subscriber) -> VvmSms {
        let (settings, state) = (&self.settings, self.state(subscriber));
        let mut fields = vec![
            ("st", given(state.letter())),
            ("rc", given(Code::Success as u8)),
        ];
        match state {
            State::Unknown => return self.refusal(Code::NotProvisioned),
            State::Blocked => return signal(Kind::Status, fields),
            State::Provisioned | State::New | State::Ready => {}
        }
        let user = given(self.address(&subscriber.number));
        let password =
            given(subscriber.secrets.password.expose()).filter(|_| !settings.login_with_pin);
        let in_tutorial = |value: &str| given(value).filter(|_| state == State::New);
        fields.extend([
            ("srv", given(&settings.host)),
            (
                "tui",
                given(settings.tui_number.as_deref().unwrap_or(self.number.bare())),
            ),
            ("dn", given(&self.number)),
            ("ipt", given(self.imap_port)),
            ("spt", given(self.smtp_port)),
            ("u", user.clone()),
            ("pw", password.clone()),
            ("lang", given(settings.languages.join("|"))),
            ("g_len", given(settings.max_greeting_seconds)),
            ("vs_len", given(settings.max_signature_seconds)),
            (
                "pw_len",
                given(format_args!(
                    "{}-{}",
                    settings.min_pin_length, settings.max_pin_length
                )),
            ),
            ("smtp_u", user),
            ("smtp_pw", password),
            (
                "pm",
                in_tutorial(if subscriber.record.initialized {
                    "N"
                } else {
                    "Y"
                }),
            ),
            (
                "gm",
                in_tutorial(["N", "G", "V", "B"][settings.tutorial_recordings as usize]),
            ),
        ]);
        signal(Kind::Status, fields)
    }

    /// The SYNC for a deposit. `new` counts the unheard messages.
    pub fn new_message(message: &StoredMessage, new: usize) -> VvmSms {
        let mail = &message.mail;
        let caller = mail
            .from
            .as_ref()
            .filter(|from| !matches!(from, Address::Name(_)));
        let fields = vec![
            ("ev", given("NM")),
            ("id", given(message.uid)),
            ("c", given(new)),
            ("t", given(mail.context.letter())),
            ("s", caller.map(|number| number.bare().to_owned())),
            (
                "dt",
                given(message.received_at.utc().format("%d/%m/%Y %H:%M +0000")),
            ),
            ("l", given(mail.length())),
        ];
        signal(Kind::Sync, fields)
    }

    /// The SYNC for any other change to a folder.
    pub fn update(folder: Folder, new: usize) -> VvmSms {
        signal(
            Kind::Sync,
            vec![
                (
                    "ev",
                    given(if folder == Folder::Inbox { "MBU" } else { "GU" }),
                ),
                ("c", given(new)),
            ],
        )
    }

    pub fn framing(&self, signal: &VvmSms, client: &Client) -> Framing {
        Framing::new(signal, client, &self.settings.client_type(&client.kind))
    }

    /// A signal as a send like any other. Only the news of a purge or the like waits its turn among partners.
    pub fn request(
        &self,
        to: &Address,
        client: &Client,
        signal: VvmSms,
        now: Timestamp,
    ) -> NewRequest {
        let priority = if signal.get("ev").is_none_or(|event| event == "NM") {
            Priority::Signal
        } else {
            Priority::Normal
        };
        let framing = self.framing(&signal, client);
        self.send(to, Content::Signal(signal), Some(framing), priority, now)
    }

    /// The message-waiting SMS.
    pub fn icon(&self, to: &Subscriber, count: u8, now: Timestamp) -> NewRequest {
        let framing = Framing::of_icon(&self.settings.client_type(&to.record.client.kind));
        self.send(
            &to.number,
            Content::Icon(count),
            Some(framing),
            Priority::Signal,
            now,
        )
    }

    /// An SMS of the gateway's own, from the voicemail number.
    fn send(
        &self,
        to: &Address,
        content: Content,
        framing: Option<Framing>,
        priority: Priority,
        now: Timestamp,
    ) -> NewRequest {
        let mut delivery = Delivery::waiting(
            priority,
            now + self.lifetime.0,
            now + self.lifetime.0 + self.lifetime.1,
        );
        (delivery.reference, delivery.framing) = (rand::random(), framing.map(Box::new));
        delivery.size = u8::try_from(
            content
                .segments(delivery.framing.as_deref(), DefaultAlphabet::Gsm)
                .count(),
        )
        .unwrap_or(u8::MAX);
        NewRequest {
            partner: OWNER.into(),
            message: Arc::new(Message {
                sender: self.number.clone(),
                content,
            }),
            account: self.number.clone(),
            recipients: vec![Recipient {
                written: to.uri(),
                number: Some(to.clone()),
                delivery,
            }],
            receipt: None,
            charging: None,
            send_at: now,
            identity: None,
            details: Details::default(),
        }
    }
}
