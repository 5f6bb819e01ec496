//! `parlayd subscriber`

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::client::{Client, Connection};
use super::spreadsheet;
use super::terminal::{fields, plain, read_secret, table};

const SUBSCRIBERS: &str = "subscribers";
const IMPORTS: [&str; 1] = ["subscriber-imports"];
/// How many rows are checked in one call.
const STEP: usize = 2000;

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
    Add(Account),
    /// Change the given settings of a subscriber and keep the rest; "" unsets one
    Set(Account),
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
        /// The UID is a greeting's
        #[arg(long)]
        greeting: bool,
    },
    /// Delete one message
    Discard { number: String, uid: String },
    /// Create or change subscribers from a CSV file, all or none
    ///
    /// The columns are number, and any of pin, visual, blocked, hosted_by, identities, sip_password, language,
    /// initialized, unsolicited and waiting_sms. An empty cell changes nothing.
    Import {
        file: PathBuf,
        /// Check the file, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// The file's encoding, if it is not UTF-8 or UTF-16
        #[arg(long)]
        encoding: Option<String>,
        /// A column to pass over; repeat for more
        #[arg(long, value_name = "COLUMN")]
        ignore: Vec<String>,
    },
}

/// Serialises to the fields of the admin API.
#[derive(Args, Serialize)]
#[command(about = None, long_about = None)]
struct Account {
    /// As in +15555550101
    number: String,
    /// The telephone interface's password, or - to read it from standard input
    #[arg(long)]
    pin: Option<String>,
    /// Whether it is provisioned for visual voicemail
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    visual: Option<bool>,
    /// Whether its phone is shut out
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    blocked: Option<bool>,
    /// Whether it was set up through the telephone interface
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    initialized: Option<bool>,
    /// The partner whose own platform holds the mailbox
    #[arg(long, value_name = "PARTNER")]
    hosted_by: Option<String>,
    /// A further SIP or tel URI; repeat for more, and give them all
    #[arg(long = "identity", value_name = "URI")]
    identities: Option<Vec<String>>,
    /// For SIP digest authentication, or - to read it from standard input
    #[arg(long)]
    sip_password: Option<String>,
    /// What a phone gets that registers over SIP
    #[arg(long, value_parser = ["none", "notify", "message"])]
    unsolicited: Option<String>,
    /// When it gets the SMS that sets the voicemail icon
    #[arg(long, value_parser = ["inactive", "always", "never"])]
    waiting_sms: Option<String>,
    /// One of voicemail.languages
    #[arg(long)]
    language: Option<String>,
}

impl Account {
    async fn save(mut self, client: &Client, is_new: bool) -> anyhow::Result<Value> {
        for (secret, name) in [
            (&mut self.pin, "PIN"),
            (&mut self.sip_password, "SIP password"),
        ] {
            if secret.as_deref() == Some("-") {
                *secret = Some(read_secret(name)?);
            }
        }
        self.identities
            .iter_mut()
            .for_each(|all| all.retain(|uri| !uri.is_empty()));
        let mut row = json!(self);
        row["label"] = self.number.clone().into();
        let would_create = import(client, std::slice::from_ref(&row), true).await?["created"] == 1;
        ensure!(
            would_create || !is_new,
            "{} exists; change it with `parlayd subscriber set`",
            self.number
        );
        ensure!(
            !would_create || is_new,
            "there is no subscriber {}; create it with `parlayd subscriber add`",
            self.number
        );
        import(client, &[row], false).await?;
        client.get(&[SUBSCRIBERS, &self.number]).await
    }
}

async fn import(client: &Client, rows: &[Value], dry_run: bool) -> anyhow::Result<Value> {
    client
        .call(
            Method::POST,
            &IMPORTS,
            &[],
            Some(&json!({ "subscribers": rows, "dry_run": dry_run })),
        )
        .await
}

/// Checks in steps, which shows progress, and then hands over the whole file as one change.
async fn import_file(client: &Client, rows: &[Value], dry_run: bool) -> anyhow::Result<Value> {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {pos}/{len} rows, {elapsed}")?;
    let (progress, mut problems) = (
        ProgressBar::new(rows.len() as u64)
            .with_style(style)
            .with_message("checking"),
        Vec::new(),
    );
    for step in rows.chunks(STEP).take_while(|_| rows.len() > STEP) {
        problems.extend(
            import(client, step, true)
                .await
                .err()
                .map(|error| error.to_string()),
        );
        progress.inc(step.len() as u64);
        if problems.len() >= 3 {
            break;
        }
    }
    progress.set_message(if dry_run { "comparing" } else { "saving" });
    progress.enable_steady_tick(std::time::Duration::from_millis(200));
    problems.dedup();
    let result = if problems.is_empty() {
        import(client, rows, dry_run).await
    } else {
        Err(anyhow::anyhow!(problems.join("\n")))
    };
    progress.finish_and_clear();
    result
}

/// A subscriber with the fields of its `phone` among its own.
fn flat(mut subscriber: Value) -> Value {
    if let Some(fields) = subscriber.as_object_mut()
        && let Some(Value::Object(phone)) = fields.shift_remove("phone")
    {
        fields.extend(phone);
    }
    subscriber
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let (value, text) = self.command.run(&client).await?;
        self.connection.print(&value, &text);
        Ok(())
    }
}

impl Command {
    /// The result as JSON and as text.
    async fn run(self, client: &Client) -> anyhow::Result<(Value, String)> {
        let listed = |value: Value| (value.clone(), fields(&flat(value)));
        let read = |file: &PathBuf| {
            std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))
        };
        Ok(match self {
            Self::List => {
                let all = client.all_pages(&[SUBSCRIBERS], SUBSCRIBERS, &[]).await?;
                let rows: Value = all[SUBSCRIBERS]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .cloned()
                    .map(flat)
                    .collect();
                (
                    all,
                    table(&rows, &["number", "state", "client_type", "hosted_by"]),
                )
            }
            Self::Show { number } => {
                let (mut subscriber, mut text) = listed(client.get(&[SUBSCRIBERS, &number]).await?);
                for (folder, columns) in [
                    (
                        "messages",
                        &[
                            "uid",
                            "type",
                            "from",
                            "received_at",
                            "length",
                            "heard",
                            "report",
                        ][..],
                    ),
                    ("greetings", &["uid", "greeting", "length", "on"]),
                    ("watchers", &["kind", "account", "contact", "expires_at"]),
                ] {
                    subscriber[folder] =
                        client.get(&[SUBSCRIBERS, &number, folder]).await?["items"].take();
                    text += &format!("\n\nIts {folder}:\n{}", table(&subscriber[folder], columns));
                }
                (subscriber, text)
            }
            Self::Add(account) => listed(account.save(client, true).await?),
            Self::Set(account) => listed(account.save(client, false).await?),
            Self::Remove { number } => (
                client.delete(&[SUBSCRIBERS, &number]).await?,
                format!("Removed {number}."),
            ),
            Self::Deposit {
                number,
                file,
                from,
                urgent,
            } => {
                let bytes = read(&file)?;
                let is_mail = bytes
                    .split(|byte| *byte == b'\n')
                    .next()
                    .is_some_and(|line| line.is_ascii() && line.contains(&b':'));
                let query: Vec<_> = from
                    .iter()
                    .map(|from| ("from", from.as_str()))
                    .chain(urgent.then_some(("urgent", "true")))
                    .collect();
                let added = client
                    .upload(
                        &[SUBSCRIBERS, &number, "messages"],
                        &query,
                        if is_mail { "message/rfc822" } else { "audio/*" },
                        bytes,
                    )
                    .await?;
                (
                    added.clone(),
                    format!("Deposited with the UID {}.", plain(&added["uid"])),
                )
            }
            Self::Mark { number, uid, new } => listed(
                client
                    .call(
                        Method::PATCH,
                        &[SUBSCRIBERS, &number, "messages", &uid],
                        &[],
                        Some(&json!({ "heard": !new })),
                    )
                    .await?,
            ),
            Self::Save {
                number,
                uid,
                file,
                greeting,
            } => {
                let folder = if greeting { "greetings" } else { "messages" };
                let media = client
                    .download(&[SUBSCRIBERS, &number, folder, &uid, "media"], &[])
                    .await?;
                std::fs::write(&file, &media)
                    .with_context(|| format!("cannot write {}", file.display()))?;
                (
                    json!({ "bytes": media.len() }),
                    format!("Wrote {}.", file.display()),
                )
            }
            Self::Discard { number, uid } => (
                client
                    .delete(&[SUBSCRIBERS, &number, "messages", &uid])
                    .await?,
                format!("Deleted {uid}."),
            ),
            Self::Import {
                file,
                dry_run,
                encoding,
                ignore,
            } => {
                let imported = async {
                    import_file(
                        client,
                        &spreadsheet::subscribers(&read(&file)?, encoding.as_deref(), &ignore)?,
                        dry_run,
                    )
                    .await
                };
                let counts = imported.await.map_err(|error| {
                    anyhow::anyhow!("{} was not imported:\n{error:#}", file.display())
                })?;
                let done = if dry_run {
                    "A dry run, which changed nothing. It would create"
                } else {
                    "Created"
                };
                (
                    counts.clone(),
                    format!(
                        "{done} {} and update{} {}.",
                        counts["created"],
                        if dry_run { "" } else { "d" },
                        counts["updated"]
                    ),
                )
            }
        })
    }
}
