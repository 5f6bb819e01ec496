//! The options of `parlayd subscriber add` and `set`, and the document that they become.

use clap::Args;

use crate::api_types::parse_field;
use crate::api_types::subscriber::SubscriberDocument;
use crate::cli::terminal::resolve_secret;

// Each option is `None` if its flag was not given.
#[derive(Args)]
pub struct AccountOptions {
    /// The subscriber's number, such as +15555550101
    pub number: String,
    /// The subscriber's PIN for the telephone user interface, or - to read it from standard input
    #[arg(long)]
    pin: Option<String>,
    /// Whether the subscriber is provisioned for visual voicemail
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    visual: Option<bool>,
    /// Whether the subscriber is blocked from visual voicemail
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    blocked: Option<bool>,
    /// Whether the mailbox has been set up through the telephone interface
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    initialized: Option<bool>,
    /// The partner whose own platform holds the mailbox
    #[arg(long, value_name = "PARTNER")]
    hosted_by: Option<String>,
    /// Another SIP or tel URI of the subscriber; repeatable, and replaces the whole list
    #[arg(long = "identity", value_name = "URI")]
    identities: Option<Vec<String>>,
    /// The password for SIP digest authentication, or - to read it from standard input
    #[arg(long)]
    sip_password: Option<String>,
    /// The message waiting indication for a phone that registers over SIP but does not subscribe
    #[arg(long, value_parser = ["none", "notify", "message"])]
    unsolicited: Option<String>,
    /// When the subscriber gets the message waiting SMS, which sets the phone's voicemail icon;
    /// inactive means while visual voicemail is not active
    #[arg(long, value_parser = ["inactive", "always", "never"])]
    waiting_sms: Option<String>,
    /// The subscriber's language, which must be in voicemail.languages
    #[arg(long)]
    language: Option<String>,
}

impl AccountOptions {
    /// Converts the options into a row of an import, which changes only the fields that are set.
    /// A secret that was given as `-` is read from standard input.
    pub fn into_import_row(self) -> anyhow::Result<SubscriberDocument> {
        let Self {
            number,
            pin,
            visual,
            blocked,
            initialized,
            hosted_by,
            mut identities,
            sip_password,
            unsolicited,
            waiting_sms,
            language,
        } = self;

        // `--identity ""` empties the list.
        if let Some(uris) = &mut identities {
            uris.retain(|uri| !uri.is_empty());
        }
        let unsolicited = unsolicited.map(|text| parse_field("unsolicited", &text));
        let waiting_sms = waiting_sms.map(|text| parse_field("waiting_sms", &text));

        Ok(SubscriberDocument {
            number: Some(number.clone()),
            pin: resolve_secret(pin, "PIN")?,
            visual,
            blocked,
            hosted_by,
            identities,
            sip_password: resolve_secret(sip_password, "SIP password")?,
            unsolicited: unsolicited.transpose()?,
            waiting_sms: waiting_sms.transpose()?,
            language,
            initialized,
            label: Some(number),
            phone: None,
        })
    }
}
