//! The test phone: a handset behind the simulated SMSC, shown as one conversation.

use axum::response::Response;
use serde::Serialize;

use crate::api_types::handset::{HandsetInbox, HandsetText};
use crate::api_types::message::MessagePage;
use crate::api_types::subscription::{KeywordEntry, KeywordPage};
use crate::web::console::failure::Failure;
use crate::web::console::fields::url_escape;
use crate::web::console::request::{AfterAction, ConsoleRequest};

const DEFAULT_MSISDN: &str = "+15555550101";
/// How many of its latest messages the phone shows.
const CONVERSATION_LENGTH: usize = 40;

#[derive(Serialize)]
struct PhonePage {
    number: String,
    /// The SMS that the phone has sent and received, newest first.
    conversation: Vec<Bubble>,
    /// The keywords that the operator could try texting.
    keywords: Vec<KeywordEntry>,
}

/// One SMS on the phone's screen.
#[derive(Serialize)]
struct Bubble {
    /// The gateway's id of an MO message. It is `None` for a message that the phone received.
    mo_id: Option<String>,
    /// The recipient of an MO message, or the sender of an MT message.
    other_party: String,
    at: String,
    /// The text of the SMS, or `None` if the SMS carries 8-bit data.
    text: Option<String>,
}

pub async fn test_phone(request: ConsoleRequest) -> Response {
    let msisdn = request.query.optional("number").unwrap_or(DEFAULT_MSISDN);
    request
        .act_and_show("phone", send(&request, msisdn), load(&request, msisdn))
        .await
}

fn handset_path(msisdn: &str) -> String {
    format!("/handsets/{}/messages", url_escape(msisdn))
}

async fn send(request: &ConsoleRequest, msisdn: &str) -> Result<AfterAction, Failure> {
    let sms = HandsetText {
        to: request.form.text("to").to_owned(),
        text: request.form.untrimmed("text").to_owned(),
    };
    request.api.post(&handset_path(msisdn), &sms).await?;

    // The redirect carries `to`, so that the page offers the same recipient for the next message.
    Ok(AfterAction::Redirect(format!(
        "/console/phone?number={}&to={}",
        url_escape(msisdn),
        url_escape(&sms.to)
    )))
}

async fn load(request: &ConsoleRequest, msisdn: &str) -> Result<PhonePage, Failure> {
    // The messages that the phone sent are read from the gateway's message search, and the messages
    // that it received are read from the simulator.
    let mo_search = format!(
        "/messages?direction=in&limit={CONVERSATION_LENGTH}&number={}",
        url_escape(msisdn)
    );
    let sent: MessagePage = request.api.get(&mo_search).await?;
    let received: HandsetInbox = request.api.get(&handset_path(msisdn)).await?;
    let keyword_page: KeywordPage = request.api.get("/keywords").await?;

    Ok(PhonePage {
        number: msisdn.to_owned(),
        conversation: merge_conversation(sent, received),
        keywords: keyword_page.keywords,
    })
}

fn merge_conversation(sent: MessagePage, received: HandsetInbox) -> Vec<Bubble> {
    let mut conversation = Vec::new();
    for message in sent.messages {
        conversation.push(Bubble {
            mo_id: Some(message.id),
            other_party: message.to,
            at: message.at,
            text: message.text,
        });
    }
    for message in received.messages {
        conversation.push(Bubble {
            mo_id: None,
            other_party: message.from,
            at: message.received_at,
            text: message.text,
        });
    }

    // All times are RFC 3339 in UTC, so their texts sort by time.
    conversation.sort_by(|left, right| right.at.cmp(&left.at));
    conversation.truncate(CONVERSATION_LENGTH);
    conversation
}
