//! The bodies of the SIP requests that tell a phone its message counts.

use crate::model::sms::address::Address;
use crate::model::voicemail::StoredMessage;
use crate::model::voicemail::render::{encode_header_text, rfc2822};
use crate::model::voicemail::summary::{MessageClass, MessageSummary};

impl MessageSummary {
    /// Writes the `application/simple-message-summary` body of a NOTIFY (RFC 3842). `account` is
    /// the URI of the mailbox.
    pub fn notify_body(&self, account: &str) -> String {
        let waiting = if self.total_new() > 0 { "yes" } else { "no" };
        let mut body = format!("Messages-Waiting: {waiting}\r\nMessage-Account: {account}\r\n");

        // Phones look for the voice line, so it is written even if all its counts are zero.
        let mut by_class = self.by_class().clone();
        by_class.entry(MessageClass::Voice).or_default();
        for (class, count) in by_class {
            body.push_str(&format!(
                "{}: {}/{} ({}/{})\r\n",
                summary_line_name(class),
                count.new,
                count.old,
                count.urgent_new,
                count.urgent_old
            ));
        }
        body
    }

    /// Writes the text of a SIP MESSAGE for a person to read, such as "You have 2 new voice
    /// messages in sip:alice@example.com."
    pub fn plain_text(&self, account: &str) -> String {
        let mut phrases = Vec::new();
        for (class, count) in self.by_class() {
            if count.new == 0 {
                continue;
            }
            let plural = if count.new == 1 { "" } else { "s" };
            phrases.push(format!(
                "{} new {} message{plural}",
                count.new,
                class.name()
            ));
        }
        format!("You have {} in {account}.\r\n", phrases.join(", "))
    }
}

/// The name of the line that gives a class's counts in a message summary.
fn summary_line_name(class: MessageClass) -> &'static str {
    match class {
        MessageClass::Voice => "Voice-Message",
        MessageClass::Video => "Video-Message",
        MessageClass::Fax => "Fax-Message",
        MessageClass::Pager => "Pager-Message",
        MessageClass::Multimedia => "Multimedia-Message",
        MessageClass::Text => "Text-Message",
    }
}

/// Writes the block of headers that describes one new message, to be appended to a message
/// summary. The block starts with an empty line. It has no `From` if the caller is withheld.
pub fn new_message_headers(message: &StoredMessage, owner: &Address, domain: &str) -> String {
    let mail = &message.mail;
    let mut headers = Vec::new();
    if let Some(to) = mail_address(mail.to_uri.as_deref(), Some(owner), domain) {
        headers.push(format!("To: {to}"));
    }
    if let Some(from) = mail_address(mail.from_uri.as_deref(), mail.from.as_ref(), domain) {
        headers.push(format!("From: {from}"));
    }
    if let Some(subject) = &mail.subject {
        headers.push(format!("Subject: {}", encode_header_text(subject)));
    }

    let priority = if mail.urgent { "urgent" } else { "normal" };
    let class = MessageClass::of(mail.context);
    headers.push(format!("Date: {}", rfc2822(message.received_at)));
    headers.push(format!("Priority: {priority}"));
    headers.push(format!("Message-ID: <{}@{domain}>", message.id));
    headers.push(format!("Message-Context: {}-message", class.name()));

    format!("\r\n{}\r\n", headers.join("\r\n"))
}

/// Writes a party to a call as `<user@host>`: from its SIP URI if it has one, and otherwise from
/// its number and `domain`.
fn mail_address(uri: Option<&str>, number: Option<&Address>, domain: &str) -> Option<String> {
    match uri.and_then(|uri| uri.strip_prefix("sip:")) {
        Some(user_at_host) => Some(format!("<{user_at_host}>")),
        None => number.map(|number| format!("<{number}@{domain}>")),
    }
}
