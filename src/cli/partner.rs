//! `parlayd partner`

use anyhow::ensure;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::client::{Client, Connection, given};
use super::terminal::{fields, plain, read_secret, table};
use crate::model::secret::Secret;

const PARTNERS: &str = "partners";
const OPT_OUTS: &str = "opt-outs";
const SUBSCRIPTIONS: &str = "subscriptions";
const REGISTRATIONS: &str = "registrations";

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// List all partners
    List,
    /// Show a partner with its registrations and subscriptions
    Show { id: String },
    /// Create a partner; without a password, one is generated and shown once
    Add(Account),
    /// Change the given settings of a partner and keep the rest; a list that is given replaces the whole list, and "" empties it
    Set(Account),
    /// Delete a partner with its subscriptions, registrations and waiting callbacks
    Remove { id: String },
    /// Create or replace an off-line registration
    Register(Registration),
    /// Delete an off-line registration
    Unregister { id: String, registration: String },
    /// End one of a partner's subscriptions, which frees its keyword
    Unsubscribe { id: String, subscription: String },
    /// Cancel all that a suspended partner has waiting
    DropBacklog { id: String },
    /// List the keywords of all partners, or of one
    Keywords { id: Option<String> },
    /// Set the words with which phones stop and resume a sender's messages
    StopWords {
        id: String,
        sender: String,
        /// Where the words are heard [default: the sender]
        #[arg(long)]
        number: Option<String>,
        /// Repeat for more [default: STOP]
        #[arg(long, value_name = "WORD")]
        stop: Option<Vec<String>>,
        /// Repeat for more [default: START]
        #[arg(long, value_name = "WORD")]
        start: Option<Vec<String>>,
        /// Neither hear nor enforce opt-outs for this sender any more
        #[arg(long, conflicts_with_all = ["number", "stop", "start"])]
        off: bool,
    },
    /// List the phones that have opted out of a sender
    OptOuts { id: String, sender: String },
    /// Opt a phone out of a sender
    OptOut {
        id: String,
        sender: String,
        number: String,
    },
    /// Opt a phone in again
    OptIn {
        id: String,
        sender: String,
        number: String,
    },
    /// Change the password while the old one still holds; without one, it is generated and shown once
    RotatePassword {
        id: String,
        /// The password, or - to read it from standard input
        #[arg(long)]
        password: Option<String>,
        /// How long the old password holds too
        #[arg(long, default_value = "24h")]
        overlap: String,
    },
    /// Issue a new secret for signing callbacks, and show it once
    RotateSecret {
        id: String,
        /// How long the old secret signs too
        #[arg(long, default_value = "24h")]
        overlap: String,
    },
}

/// Serialises to the fields of the admin API.
#[derive(Args, Serialize)]
#[command(about = None, long_about = None)]
struct Account {
    /// The partner's user name
    #[serde(skip)]
    id: String,
    /// The password, or - to read it from standard input
    #[arg(long)]
    password: Option<String>,
    /// A number or name that it may send as; repeat for more, the default first
    #[arg(long = "sender", value_name = "SENDER")]
    senders: Option<Vec<String>>,
    /// A service number on which it may receive; repeat for more
    #[arg(long = "number", value_name = "NUMBER")]
    numbers: Option<Vec<String>>,
    /// Whether its messages are kept in a mailbox
    #[arg(long, value_parser = ["messaging", "mailbox"])]
    paradigm: Option<String>,
    /// The form of its SOAP faults and notifications
    #[arg(long, value_parser = ["standard", "huawei", "ctcc"])]
    dialect: Option<String>,
    /// Whether it may pass charging information
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    charging: Option<bool>,
    /// Whether it may use the voicemail SMS channel
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    voicemail: Option<bool>,
    /// Sends a second; 0 is no limit
    #[arg(long)]
    rate: Option<u32>,
    /// Parts a day; 0 is no limit
    #[arg(long)]
    quota: Option<u32>,
    /// A prefix that it may send to, as +44 or short:55; repeat for more
    #[arg(long = "destination", value_name = "PREFIX")]
    destinations: Option<Vec<String>>,
    /// Whether its calls are refused and its messages held
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    suspended: Option<bool>,
    /// Whether its messages go to the simulator
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    sandbox: Option<bool>,
    /// The SHA-256 fingerprint of a client certificate that it must show; repeat for more
    #[arg(long = "certificate", value_name = "FINGERPRINT")]
    certificates: Option<Vec<String>>,
    /// any_timestamp, plain_password, no_password or query_token; repeat for more
    #[arg(long = "relax", value_name = "RELAXATION")]
    relaxations: Option<Vec<String>>,
    /// A network that it may call from; repeat for more
    #[arg(long = "source-network", value_name = "NETWORK")]
    source_networks: Option<Vec<String>>,
    /// serviceId in NotifySOAPHeader
    #[arg(long)]
    service_id: Option<String>,
    /// spRevId in NotifySOAPHeader
    #[arg(long)]
    notify_id: Option<String>,
    /// The password behind spRevpassword
    #[arg(long)]
    notify_password: Option<String>,
}

#[derive(Args, Serialize)]
struct Registration {
    /// The partner's user name
    #[serde(skip)]
    id: String,
    /// The name that the partner polls
    #[serde(skip)]
    registration: String,
    /// One of the partner's numbers
    #[arg(long)]
    number: String,
    /// The first word of the messages that it takes [default: those that no keyword takes]
    #[arg(long)]
    criteria: Option<String>,
    /// Where to push each message as well
    #[arg(long)]
    endpoint: Option<String>,
    /// Given back in each notification [default: the registration's name]
    #[arg(long)]
    correlator: Option<String>,
    /// How notifications are written [default: soap]
    #[arg(long, value_parser = ["soap", "json", "xml"])]
    format: Option<String>,
    /// Also take the replies to what the partner sends from this number; without --criteria, only those
    #[arg(long)]
    replies: bool,
}

impl Account {
    /// Puts `document` with the given settings written over it.
    async fn save(mut self, client: &Client, mut document: Value) -> anyhow::Result<Value> {
        if self.password.as_deref() == Some("-") {
            self.password = Some(read_secret("Password")?);
        }
        for (name, value) in json!(self)
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_null())
        {
            document[name] = match value {
                Value::Array(items) => items.iter().filter(|item| *item != "").cloned().collect(),
                unset if *unset == 0 || (*unset == "" && name != "password") => Value::Null,
                other => other.clone(),
            };
        }
        client.put(&[PARTNERS, &self.id], &document).await
    }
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
        let listed = |value: Value| (value.clone(), fields(&value));
        Ok(match self {
            Self::List => {
                let all = client.get(&[PARTNERS]).await?;
                (
                    all.clone(),
                    table(
                        &all[PARTNERS],
                        &[
                            "id",
                            "senders",
                            "numbers",
                            "paradigm",
                            "dialect",
                            "suspended",
                            "sandbox",
                        ],
                    ),
                )
            }
            Self::Show { id } => {
                let mut partner = client.get(&[PARTNERS, &id]).await?;
                let registrations =
                    client.get(&[PARTNERS, &id, REGISTRATIONS]).await?[REGISTRATIONS].take();
                let columns = [
                    "id",
                    "number",
                    "criteria",
                    "replies",
                    "endpoint",
                    "correlator",
                ];
                let text = format!(
                    "{}\n\nRegistrations:\n{}",
                    fields(&partner),
                    table(&registrations, &columns)
                );
                partner[REGISTRATIONS] = registrations;
                partner[SUBSCRIPTIONS] =
                    client.get(&[PARTNERS, &id, SUBSCRIPTIONS]).await?[SUBSCRIPTIONS].take();
                let subscriptions = table(
                    &partner[SUBSCRIPTIONS],
                    &["id", "kind", "numbers", "criteria", "endpoint"],
                );
                let text = format!("{text}\n\nSubscriptions:\n{subscriptions}");
                (partner, text)
            }
            Self::Add(account) => {
                let all = client.get(&[PARTNERS]).await?;
                let exists = all[PARTNERS]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .any(|partner| partner["id"] == account.id);
                ensure!(
                    !exists,
                    "partner {} exists; change it with `parlayd partner set`",
                    account.id
                );
                let generated = account.password.is_none().then(Secret::generate);
                let mut saved = account
                    .save(
                        client,
                        json!({ "password": generated.as_ref().map(Secret::expose) }),
                    )
                    .await?;
                generated
                    .into_iter()
                    .for_each(|password| saved["password"] = password.expose().into());
                listed(saved)
            }
            Self::Set(account) => {
                let current = client.get(&[PARTNERS, &account.id]).await?;
                listed(account.save(client, current).await?)
            }
            Self::Remove { id } => (
                client.delete(&[PARTNERS, &id]).await?,
                format!("Removed {id}."),
            ),
            Self::Register(asked) => listed(
                client
                    .put(
                        &[PARTNERS, &asked.id, REGISTRATIONS, &asked.registration],
                        &json!(asked),
                    )
                    .await?,
            ),
            Self::Unregister { id, registration } => (
                client
                    .delete(&[PARTNERS, &id, REGISTRATIONS, &registration])
                    .await?,
                format!("Removed {registration}."),
            ),
            Self::Unsubscribe { id, subscription } => (
                client
                    .delete(&[PARTNERS, &id, SUBSCRIPTIONS, &subscription])
                    .await?,
                format!("Ended {subscription}."),
            ),
            Self::DropBacklog { id } => listed(client.delete(&[PARTNERS, &id, "backlog"]).await?),
            Self::Keywords { id } => {
                let all = client
                    .all_pages(&["keywords"], "keywords", &given(&[("partner", &id)]))
                    .await?;
                (
                    all.clone(),
                    table(
                        &all["keywords"],
                        &["number", "keyword", "partner", "kind", "id", "endpoint"],
                    ),
                )
            }
            Self::StopWords {
                id,
                sender,
                number,
                stop,
                start,
                off,
            } => {
                let mut partner = client.get(&[PARTNERS, &id]).await?;
                let others = partner["opt_out"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter(|rule| !plain(&rule["sender"]).eq_ignore_ascii_case(&sender));
                let own = (!off).then(
                    || json!({ "sender": sender, "number": number, "stop": stop, "start": start }),
                );
                partner["opt_out"] = others.cloned().chain(own).collect();
                let saved = client.put(&[PARTNERS, &id], &partner).await?;
                (
                    saved.clone(),
                    table(&saved["opt_out"], &["sender", "number", "stop", "start"]),
                )
            }
            Self::OptOuts { id, sender } => {
                let all = client
                    .all_pages(&[PARTNERS, &id, OPT_OUTS, &sender], "opt_outs", &[])
                    .await?;
                (all.clone(), table(&all["opt_outs"], &["number", "since"]))
            }
            Self::OptOut { id, sender, number } => (
                client
                    .put(&[PARTNERS, &id, OPT_OUTS, &sender, &number], &json!({}))
                    .await?,
                format!("{number} has opted out."),
            ),
            Self::OptIn { id, sender, number } => (
                client
                    .delete(&[PARTNERS, &id, OPT_OUTS, &sender, &number])
                    .await?,
                format!("{number} has opted in."),
            ),
            Self::RotatePassword {
                id,
                password,
                overlap,
            } => {
                let password = if password.as_deref() == Some("-") {
                    Some(read_secret("Password")?)
                } else {
                    password
                };
                let body = json!({ "password": password, "overlap": overlap });
                let issued = client
                    .call(Method::POST, &[PARTNERS, &id, "password"], &[], Some(&body))
                    .await?;
                (
                    issued.clone(),
                    issued["password"].as_str().unwrap_or("Changed.").to_owned(),
                )
            }
            Self::RotateSecret { id, overlap } => {
                let (path, body) = (
                    [PARTNERS, &id, "signing-secret"],
                    json!({ "overlap": overlap }),
                );
                let issued = client.call(Method::POST, &path, &[], Some(&body)).await?;
                (issued.clone(), plain(&issued["secret"]))
            }
        })
    }
}
