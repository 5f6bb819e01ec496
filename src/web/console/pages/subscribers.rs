//! The list of voicemail subscribers, the page of one subscriber, and the media in its mailbox.

use axum::extract::Path;
use axum::http::HeaderValue;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::Response;
use serde::{Deserialize, Serialize};

use crate::api_types::subscriber::{SipWatcherList, SubscriberDocument, SubscriberPage};
use crate::api_types::voicemail::{VoicemailChange, VoicemailList};
use crate::web::console::failure::Failure;
use crate::web::console::fields::{Fields, url_escape};
use crate::web::console::request::{AfterAction, ConsoleRequest, Notice};

/// The admin API's path of a subscriber.
fn subscriber_path(number: &str) -> String {
    format!("/subscribers/{}", url_escape(number))
}

pub async fn list(request: ConsoleRequest) -> Response {
    request
        .act_and_show("subscribers", add(&request), load_list(&request))
        .await
}

/// Loads a page of subscribers, or only the subscriber whose whole number is in the search box.
async fn load_list(request: &ConsoleRequest) -> Result<SubscriberPage, Failure> {
    let Some(number) = request.query.optional("find") else {
        let after = request.query.to_query(&["after"]);
        return request.api.get(&format!("/subscribers?{after}")).await;
    };

    let subscribers = match request.api.get(&subscriber_path(number)).await {
        Ok(subscriber) => vec![subscriber],
        Err(_) => Vec::new(),
    };
    Ok(SubscriberPage {
        subscribers,
        next: None,
    })
}

async fn add(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let Some(number) = request.form.optional("number") else {
        return Err(Failure::bad_request("give the subscriber's number"));
    };
    let path = subscriber_path(number);
    if request.api.exists(&path).await {
        return Err(Failure::conflict(format!(
            "there is a subscriber {number} already"
        )));
    }

    let subscriber = read_new_subscriber(&request.form);
    request.api.put(&path, &subscriber).await?;

    let details_page = Notice::Saved.on_page(&format!("/console{path}"));
    Ok(AfterAction::Redirect(details_page))
}

/// Reads the "New subscriber" form.
fn read_new_subscriber(form: &Fields) -> SubscriberDocument {
    SubscriberDocument {
        number: form.optional("number").map(str::to_owned),
        pin: form.optional("pin").map(str::to_owned),
        // The "New subscriber" form has no inputs for the remaining fields.
        visual: None,
        blocked: None,
        hosted_by: None,
        identities: None,
        sip_password: None,
        unsolicited: None,
        waiting_sms: None,
        language: None,
        initialized: None,
        label: None,
        phone: None,
    }
}

#[derive(Serialize)]
struct DetailsPage {
    subscriber: SubscriberDocument,
    messages: VoicemailList,
    greetings: VoicemailList,
    watchers: SipWatcherList,
}

pub async fn details(Path(number): Path<String>, request: ConsoleRequest) -> Response {
    let path = subscriber_path(&number);
    let action = run_action(&request, &path);
    request
        .act_and_show("subscriber", action, load_details(&request, &path))
        .await
}

async fn load_details(request: &ConsoleRequest, path: &str) -> Result<DetailsPage, Failure> {
    let api = &request.api;
    Ok(DetailsPage {
        subscriber: api.get(path).await?,
        messages: api.get(&format!("{path}/messages")).await?,
        greetings: api.get(&format!("{path}/greetings")).await?,
        watchers: api.get(&format!("{path}/watchers")).await?,
    })
}

async fn run_action(request: &ConsoleRequest, path: &str) -> Result<AfterAction, Failure> {
    let api = &request.api;
    let message_path = format!("{path}/messages/{}", url_escape(request.form.text("uid")));

    match request.action() {
        "save" => {
            let current = api.get(path).await?;
            api.put(path, &read_account(&request.form, current)).await?;
            Ok(AfterAction::Reload(Notice::Saved))
        }
        action @ ("heard" | "new") => {
            let change = VoicemailChange {
                heard: Some(action == "heard"),
                on: None,
            };
            api.patch(&message_path, &change).await?;
            Ok(AfterAction::Reload(Notice::Saved))
        }
        "discard" => {
            api.delete(&message_path).await?;
            Ok(AfterAction::Reload(Notice::Deleted))
        }
        "delete" => {
            api.delete(path).await?;
            let list_page = Notice::Deleted.on_page("/console/subscribers");
            Ok(AfterAction::Redirect(list_page))
        }
        _ => Err(Failure::unknown_action()),
    }
}

/// Reads the "Account" form. `current` supplies the settings that the form does not have.
fn read_account(form: &Fields, current: SubscriberDocument) -> SubscriberDocument {
    SubscriberDocument {
        pin: form.optional("pin").map(str::to_owned),
        visual: Some(form.is_checked("visual")),
        blocked: Some(form.is_checked("blocked")),
        // The "Account" form has no inputs for the remaining fields, so they keep their values.
        number: current.number,
        hosted_by: current.hosted_by,
        identities: current.identities,
        sip_password: current.sip_password,
        unsolicited: current.unsolicited,
        waiting_sms: current.waiting_sms,
        language: current.language,
        initialized: current.initialized,
        label: current.label,
        phone: current.phone,
    }
}

#[derive(Deserialize)]
pub struct MediaPath {
    number: String,
    folder: String,
    uid: String,
}

/// Serves the media of a message or a greeting.
///
/// Sound is transcoded to PCM, which browsers can play. Anything else is a file from an unknown
/// caller, so the browser is told to download it instead of opening it.
pub async fn media(Path(path): Path<MediaPath>, request: ConsoleRequest) -> Response {
    let target = format!(
        "{}/{}/{}/media",
        subscriber_path(&path.number),
        url_escape(&path.folder),
        url_escape(&path.uid)
    );
    if let Ok(sound) = request.api.download(&format!("{target}?codec=pcm")).await {
        return sound;
    }

    match request.api.download(&target).await {
        Ok(mut file) => {
            let attachment = HeaderValue::from_static("attachment");
            file.headers_mut().insert(CONTENT_DISPOSITION, attachment);
            file
        }
        Err(failure) => request.failure_page(failure),
    }
}
