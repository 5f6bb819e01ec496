//! `parlayd subscriber`: managing voicemail subscribers and their mailboxes.

mod import;
mod options;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use self::import::{ImportMode, ImportOptions, import_file, post_import};
use self::options::AccountOptions;
use super::client::Client;
use super::connection::Connection;
use super::terminal::{Output, Table, field_list};
use crate::api_types::read_document;
use crate::api_types::subscriber::{ImportCounts, SipWatcherList, SubscriberPage};
use crate::api_types::voicemail::{AddedVoicemail, VoicemailChange, VoicemailList};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// List all subscribers
    List,
    /// Show a subscriber with its messages, greetings and SIP watchers
    Show { number: String },
    /// Create a subscriber
    Add(AccountOptions),
    /// Change the given settings of a subscriber and keep the rest; an empty value ("") unsets a
    /// setting
    Set(AccountOptions),
    /// Delete a subscriber with its messages and greetings
    Remove { number: String },
    /// Deposit a sound file or an e-mail message
    Deposit {
        number: String,
        file: PathBuf,
        /// The caller's number
        #[arg(long)]
        from: Option<String>,
        #[arg(long)]
        urgent: bool,
    },
    /// Mark a message as heard, or with --new as new
    Mark {
        number: String,
        uid: String,
        #[arg(long)]
        new: bool,
    },
    /// Write a message's audio, video or fax to a file
    Save {
        number: String,
        uid: String,
        file: PathBuf,
        /// Read the UID as that of a greeting, not of a message
        #[arg(long)]
        greeting: bool,
    },
    /// Delete one message
    Discard { number: String, uid: String },
    /// Create or change subscribers from a CSV file, all or none
    ///
    /// The columns are number, and any of pin, visual, blocked, hosted_by, identities,
    /// sip_password, language, initialized, unsolicited and waiting_sms. An empty cell changes
    /// nothing.
    Import(ImportOptions),
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let output = self.command.run(&client).await?;
        self.connection.print(&output);
        Ok(())
    }
}

impl Command {
    async fn run(self, client: &Client) -> anyhow::Result<Output> {
        match self {
            Self::List => list(client).await,
            Self::Show { number } => show(client, &number).await,
            Self::Add(options) => save_account(client, options, Expected::New).await,
            Self::Set(options) => save_account(client, options, Expected::Existing).await,
            Self::Remove { number } => {
                let json = client.delete(&["subscribers", &number]).await?;
                Ok(Output::new(json, format!("Removed {number}.")))
            }
            Self::Deposit {
                number,
                file,
                from,
                urgent,
            } => deposit(client, &number, &file, from.as_deref(), urgent).await,
            Self::Mark { number, uid, new } => {
                let change = VoicemailChange {
                    heard: Some(!new),
                    on: None,
                };
                let path = ["subscribers", &number, "messages", &uid];
                let json = client.patch(&path, &change).await?;
                Ok(Output::with_field_list(json))
            }
            Self::Save {
                number,
                uid,
                file,
                greeting,
            } => {
                let folder = if greeting { "greetings" } else { "messages" };
                let path = ["subscribers", &number, folder, &uid, "media"];
                download_media(client, &path, &file).await
            }
            Self::Discard { number, uid } => {
                let path = ["subscribers", &number, "messages", &uid];
                let json = client.delete(&path).await?;
                Ok(Output::new(json, format!("Deleted {uid}.")))
            }
            Self::Import(options) => import_file(client, &options).await,
        }
    }
}

async fn list(client: &Client) -> anyhow::Result<Output> {
    let json = client
        .get_all_pages(&["subscribers"], &[], "subscribers")
        .await?;
    let page: SubscriberPage = read_document(&json)?;

    let table = Table::new(&page.subscribers)
        .column("number", |subscriber| &subscriber.number)
        .column("state", |subscriber| {
            subscriber.phone.as_ref().map(|phone| phone.state)
        })
        .column("client_type", |subscriber| {
            subscriber.phone.as_ref().map(|phone| &phone.client_type)
        })
        .column("hosted_by", |subscriber| &subscriber.hosted_by);
    Ok(Output::new(json, table))
}

async fn show(client: &Client, number: &str) -> anyhow::Result<Output> {
    let mut json = client.get(&["subscribers", number]).await?;
    let account = account_field_list(&json);

    let mut messages_json = client.get(&["subscribers", number, "messages"]).await?;
    let messages: VoicemailList = read_document(&messages_json)?;
    let messages = Table::new(&messages.items)
        .column("uid", |message| message.uid)
        .column("type", |message| message.r#type)
        .column("from", |message| &message.from)
        .column("received_at", |message| &message.received_at)
        .column("length", |message| message.length)
        .column("heard", |message| message.heard)
        .column("report", |message| message.report);

    let mut greetings_json = client.get(&["subscribers", number, "greetings"]).await?;
    let greetings: VoicemailList = read_document(&greetings_json)?;
    let greetings = Table::new(&greetings.items)
        .column("uid", |greeting| greeting.uid)
        .column("greeting", |greeting| greeting.greeting)
        .column("length", |greeting| greeting.length)
        .column("on", |greeting| greeting.on);

    let mut watchers_json = client.get(&["subscribers", number, "watchers"]).await?;
    let watchers: SipWatcherList = read_document(&watchers_json)?;
    let watchers = Table::new(&watchers.items)
        .column("kind", |watcher| &watcher.kind)
        .column("account", |watcher| &watcher.account)
        .column("contact", |watcher| &watcher.contact)
        .column("expires_at", |watcher| &watcher.expires_at);

    // `--json` prints the subscriber with its messages, greetings and watchers as one object.
    json["messages"] = messages_json["items"].take();
    json["greetings"] = greetings_json["items"].take();
    json["watchers"] = watchers_json["items"].take();
    let text = format!(
        "{account}\n\n\
         Its messages:\n{messages}\n\n\
         Its greetings:\n{greetings}\n\n\
         Its watchers:\n{watchers}"
    );
    Ok(Output::new(json, text))
}

/// Lists the fields of a subscriber, followed by the fields of its nested `phone` object.
fn account_field_list(subscriber: &Value) -> String {
    let mut flattened = subscriber.clone();
    if let Some(fields) = flattened.as_object_mut()
        && let Some(Value::Object(phone_fields)) = fields.shift_remove("phone")
    {
        fields.extend(phone_fields);
    }
    field_list(&flattened)
}

/// Whether a command is meant to create its subscriber or to change an existing subscriber.
enum Expected {
    New,
    Existing,
}

/// Runs `add` or `set` as an import of one row, which keeps the settings that were not given.
async fn save_account(
    client: &Client,
    options: AccountOptions,
    expected: Expected,
) -> anyhow::Result<Output> {
    let number = options.number.clone();
    let rows = [options.into_import_row()?];

    let dry_run = post_import(client, &rows, ImportMode::DryRun).await?;
    let counts: ImportCounts = read_document(&dry_run)?;
    let exists = counts.created == 0;
    match expected {
        Expected::New => ensure!(
            !exists,
            "{number} exists; change it with `parlayd subscriber set`"
        ),
        Expected::Existing => ensure!(
            exists,
            "there is no subscriber {number}; create it with `parlayd subscriber add`"
        ),
    }

    post_import(client, &rows, ImportMode::Save).await?;

    let json = client.get(&["subscribers", &number]).await?;
    let text = account_field_list(&json);
    Ok(Output::new(json, text))
}

async fn deposit(
    client: &Client,
    number: &str,
    file: &Path,
    caller: Option<&str>,
    is_urgent: bool,
) -> anyhow::Result<Output> {
    let contents = read_file(file)?;
    let media_type = if starts_with_mail_header(&contents) {
        "message/rfc822"
    } else {
        "audio/*"
    };

    let mut query = Vec::new();
    if let Some(caller) = caller {
        query.push(("from", caller));
    }
    if is_urgent {
        query.push(("urgent", "true"));
    }

    let path = ["subscribers", number, "messages"];
    let json = client.upload(&path, &query, media_type, contents).await?;
    let AddedVoicemail { uid } = read_document(&json)?;
    Ok(Output::new(json, format!("Deposited with the UID {uid}.")))
}

/// Returns whether a file is an e-mail message and not a sound file. The first line of an e-mail
/// message is ASCII text with a colon.
fn starts_with_mail_header(contents: &[u8]) -> bool {
    let first_line = contents.split(|byte| *byte == b'\n').next();
    first_line.is_some_and(|line| line.is_ascii() && line.contains(&b':'))
}

async fn download_media(client: &Client, api_path: &[&str], file: &Path) -> anyhow::Result<Output> {
    let media = client.download(api_path, &[]).await?;
    std::fs::write(file, &media).with_context(|| format!("cannot write {}", file.display()))?;

    let json = json!({ "bytes": media.len() });
    Ok(Output::new(json, format!("Wrote {}.", file.display())))
}

fn read_file(file: &Path) -> anyhow::Result<Vec<u8>> {
    std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))
}
