//! `parlayd partner`: managing partners' accounts, keywords, opt-outs and credentials.

mod options;

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use self::options::{AccountOptions, RegistrationOptions, StopWordOptions};
use super::client::{Client, query_from_flags};
use super::connection::Connection;
use super::terminal::{Output, Table, field_list, resolve_secret};
use crate::api_types::opt_out::{OptOutPage, OptOutRule};
use crate::api_types::partner::{
    NewPassword, NewSigningSecret, PartnerDocument, PartnerList, PasswordRotation,
    SigningSecretRotation, parse_overlap,
};
use crate::api_types::registration::RegistrationList;
use crate::api_types::subscription::{KeywordPage, SubscriptionList};
use crate::api_types::{copy_changes, read_document};
use crate::model::secret::Secret;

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
    Add(AccountOptions),
    /// Change the given settings of a partner and keep the rest; a list that is given replaces the
    /// whole list, and "" empties it
    Set(AccountOptions),
    /// Delete a partner with its subscriptions, registrations and waiting callbacks
    Remove { id: String },
    /// Create or replace an off-line registration
    Register(RegistrationOptions),
    /// Delete an off-line registration
    Unregister { id: String, registration: String },
    /// End one of a partner's subscriptions, which frees its keyword
    Unsubscribe { id: String, subscription: String },
    /// Cancel all queued messages of a suspended partner
    DropBacklog { id: String },
    /// List the keywords of all partners, or of one partner
    Keywords { id: Option<String> },
    /// Set the words with which phones stop and resume a sender's messages
    StopWords(StopWordOptions),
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
    /// Change the password, and keep the old one valid for a while; without a password, one is
    /// generated and shown once
    RotatePassword {
        id: String,
        /// The password, or - to read it from standard input
        #[arg(long)]
        password: Option<String>,
        /// How long the old password stays valid
        #[arg(long, default_value = "24h")]
        overlap: String,
    },
    /// Issue a new secret for signing callbacks, and show it once
    RotateSecret {
        id: String,
        /// How long callbacks are also signed with the old secret
        #[arg(long, default_value = "24h")]
        overlap: String,
    },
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
            Self::Show { id } => show(client, &id).await,
            Self::Add(options) => add(client, options).await,
            Self::Set(options) => {
                let current = client.get(&["partners", &options.id]).await?;
                let saved = save(client, options, current).await?;
                Ok(Output::with_field_list(saved))
            }
            Self::Remove { id } => {
                let json = client.delete(&["partners", &id]).await?;
                Ok(Output::new(json, format!("Removed {id}.")))
            }
            Self::Register(options) => register(client, options).await,
            Self::Unregister { id, registration } => {
                let path = ["partners", &id, "registrations", &registration];
                let json = client.delete(&path).await?;
                Ok(Output::new(json, format!("Removed {registration}.")))
            }
            Self::Unsubscribe { id, subscription } => {
                let path = ["partners", &id, "subscriptions", &subscription];
                let json = client.delete(&path).await?;
                Ok(Output::new(json, format!("Ended {subscription}.")))
            }
            Self::DropBacklog { id } => {
                let json = client.delete(&["partners", &id, "backlog"]).await?;
                Ok(Output::with_field_list(json))
            }
            Self::Keywords { id } => list_keywords(client, id).await,
            Self::StopWords(options) => set_stop_words(client, options).await,
            Self::OptOuts { id, sender } => list_opt_outs(client, &id, &sender).await,
            Self::OptOut { id, sender, number } => {
                let path = ["partners", &id, "opt-outs", &sender, &number];
                let json = client.put(&path, &json!({})).await?;
                Ok(Output::new(json, format!("{number} has opted out.")))
            }
            Self::OptIn { id, sender, number } => {
                let path = ["partners", &id, "opt-outs", &sender, &number];
                let json = client.delete(&path).await?;
                Ok(Output::new(json, format!("{number} has opted in.")))
            }
            Self::RotatePassword {
                id,
                password,
                overlap,
            } => rotate_password(client, &id, password, &overlap).await,
            Self::RotateSecret { id, overlap } => rotate_secret(client, &id, &overlap).await,
        }
    }
}

async fn list(client: &Client) -> anyhow::Result<Output> {
    let json = client.get(&["partners"]).await?;
    let PartnerList { partners } = read_document(&json)?;

    let table = Table::new(&partners)
        .column("id", |partner| &partner.id)
        .column("senders", |partner| &partner.senders)
        .column("numbers", |partner| &partner.numbers)
        .column("paradigm", |partner| partner.paradigm)
        .column("dialect", |partner| partner.dialect)
        .column("suspended", |partner| partner.suspended)
        .column("sandbox", |partner| partner.sandbox);
    Ok(Output::new(json, table))
}

async fn show(client: &Client, id: &str) -> anyhow::Result<Output> {
    let mut json = client.get(&["partners", id]).await?;
    let account = field_list(&json);

    let mut registrations_json = client.get(&["partners", id, "registrations"]).await?;
    let RegistrationList { registrations } = read_document(&registrations_json)?;
    let registrations = Table::new(&registrations)
        .column("id", |registration| &registration.id)
        .column("number", |registration| &registration.number)
        .column("criteria", |registration| &registration.criteria)
        .column("replies", |registration| registration.replies)
        .column("endpoint", |registration| &registration.endpoint)
        .column("generation", |registration| registration.generation)
        .column("correlator", |registration| &registration.correlator);

    let mut subscriptions_json = client.get(&["partners", id, "subscriptions"]).await?;
    let SubscriptionList { subscriptions } = read_document(&subscriptions_json)?;
    let subscriptions = Table::new(&subscriptions)
        .column("id", |subscription| &subscription.id)
        .column("kind", |subscription| &subscription.kind)
        .column("numbers", |subscription| &subscription.numbers)
        .column("criteria", |subscription| &subscription.criteria)
        .column("endpoint", |subscription| &subscription.endpoint);

    // `--json` prints the partner with its registrations and subscriptions as one object.
    json["registrations"] = registrations_json["registrations"].take();
    json["subscriptions"] = subscriptions_json["subscriptions"].take();
    let text = format!(
        "{account}\n\n\
         Registrations:\n{registrations}\n\n\
         Subscriptions:\n{subscriptions}"
    );
    Ok(Output::new(json, text))
}

async fn add(client: &Client, mut options: AccountOptions) -> anyhow::Result<Output> {
    // Check that the id is free, because `PUT` would silently replace an existing partner.
    let PartnerList { partners } = read_document(&client.get(&["partners"]).await?)?;
    ensure!(
        partners.iter().all(|partner| partner.id != options.id),
        "partner {} exists; change it with `parlayd partner set`",
        options.id
    );

    let mut generated_password = None;
    if options.password.is_none() {
        generated_password = Some(Secret::generate().expose().to_owned());
        options.password = generated_password.clone();
    }

    let mut saved = save(client, options, json!({})).await?;

    // The API never returns a password, so a generated password is shown here or not at all.
    if let Some(password) = generated_password {
        saved["password"] = password.into();
    }
    Ok(Output::with_field_list(saved))
}

/// Writes `options` over `json`, which is the partner as the daemon returned it, and saves the
/// result. Returns the daemon's response.
async fn save(
    client: &Client,
    mut options: AccountOptions,
    mut json: Value,
) -> anyhow::Result<Value> {
    let id = options.id.clone();
    options.password = resolve_secret(options.password, "Password")?;

    let current: PartnerDocument = read_document(&json)?;
    let edited = options.apply_to(current.clone())?;
    copy_changes(&current, &edited, &mut json)?;

    client.put(&["partners", &id], &json).await
}

async fn register(client: &Client, options: RegistrationOptions) -> anyhow::Result<Output> {
    let partner_id = options.id.clone();
    let registration = options.into_document()?;

    let path = ["partners", &partner_id, "registrations", &registration.id];
    let json = client.put(&path, &registration).await?;
    Ok(Output::with_field_list(json))
}

async fn list_keywords(client: &Client, partner_id: Option<String>) -> anyhow::Result<Output> {
    let query = query_from_flags(&[("partner", &partner_id)]);
    let json = client
        .get_all_pages(&["keywords"], &query, "keywords")
        .await?;
    let page: KeywordPage = read_document(&json)?;

    let table = Table::new(&page.keywords)
        .column("number", |entry| &entry.number)
        .column("keyword", |entry| &entry.keyword)
        .column("partner", |entry| &entry.partner)
        .column("kind", |entry| &entry.kind)
        .column("id", |entry| &entry.id)
        .column("endpoint", |entry| &entry.endpoint);
    Ok(Output::new(json, table))
}

/// Replaces or removes the opt-out rule of one sender.
async fn set_stop_words(client: &Client, options: StopWordOptions) -> anyhow::Result<Output> {
    let id = options.id.clone();
    let mut partner = client.get(&["partners", &id]).await?;

    // The opt-out rules of the partner's other senders are left as raw JSON, so that they keep any
    // fields that this version of the command does not know.
    let rules = partner
        .get_mut("opt_out")
        .and_then(Value::as_array_mut)
        .context("the admin API's answer has no opt_out")?;
    rules.retain(|rule| !is_rule_for(rule, &options.sender));
    if let Some(new_rule) = options.into_rule() {
        rules.push(json!(new_rule));
    }

    let json = client.put(&["partners", &id], &partner).await?;
    let saved: PartnerDocument = read_document(&json)?;
    let table = Table::new(&saved.opt_out)
        .column("sender", |rule| &rule.sender)
        .column("number", |rule| &rule.number)
        .column("stop", |rule| &rule.stop)
        .column("start", |rule| &rule.start);
    Ok(Output::new(json, table))
}

fn is_rule_for(rule: &Value, sender: &str) -> bool {
    read_document::<OptOutRule>(rule).is_ok_and(|rule| rule.sender.eq_ignore_ascii_case(sender))
}

async fn list_opt_outs(client: &Client, id: &str, sender: &str) -> anyhow::Result<Output> {
    let path = ["partners", id, "opt-outs", sender];
    let json = client.get_all_pages(&path, &[], "opt_outs").await?;
    let page: OptOutPage = read_document(&json)?;

    let table = Table::new(&page.opt_outs)
        .column("number", |entry| &entry.number)
        .column("since", |entry| &entry.since);
    Ok(Output::new(json, table))
}

async fn rotate_password(
    client: &Client,
    id: &str,
    password: Option<String>,
    overlap: &str,
) -> anyhow::Result<Output> {
    let rotation = PasswordRotation {
        password: resolve_secret(password, "Password")?,
        overlap: Some(parse_overlap(overlap)?),
    };
    let json = client
        .post(&["partners", id, "password"], &rotation)
        .await?;

    let NewPassword {
        password: generated,
    } = read_document(&json)?;
    Ok(Output::new(
        json,
        generated.as_deref().unwrap_or("Changed."),
    ))
}

async fn rotate_secret(client: &Client, id: &str, overlap: &str) -> anyhow::Result<Output> {
    let rotation = SigningSecretRotation {
        secret: None,
        overlap: Some(parse_overlap(overlap)?),
    };
    let path = ["partners", id, "signing-secret"];
    let json = client.post(&path, &rotation).await?;

    let NewSigningSecret { secret } = read_document(&json)?;
    Ok(Output::new(json, secret))
}
