//! The voicemail service: subscribers and their mailboxes.
//!
//! The IMAP, SMTP and SIP servers and the HTTP APIs all call [`Voicemail`], which knows none of
//! their protocols. Each file adds the methods for one subject:
//!
//! | File | Subject |
//! |---|---|
//! | `subscribers` | The operator creates, changes and deletes subscribers |
//! | `changes` | One change to a subscriber is checked and applied |
//! | `identities` | A SIP or tel URI has only one owner |
//! | `imports` | An import is previewed, and saved in parts if it is large |
//! | `login`, `throttle` | Phones log in, and password guessing is slowed down |
//! | `account` | A subscriber changes the PIN or the language, or closes the tutorial |
//! | `calls` | A call is answered and recorded |
//! | `deposit`, `greetings` | Messages and greetings go into a mailbox |
//! | `mail` | A mail from SMTP goes to each of its recipients |
//! | `reports` | Delivery reports (DSN) and read receipts (MDN) go back to a sender |
//! | `folders` | Messages are listed, flagged and deleted |
//! | `mwi`, `watchers` | Message waiting indication (MWI), by SMS and by SIP |
//! | `expiry` | Old messages are deleted, and idle activations lapse |
//!
//! Every change is made in one [`MailboxTx`], which also queues the SMS and the SIP notices that
//! the change causes. So a phone is notified if and only if the change is on disk.

mod account;
mod calls;
mod changes;
mod deposit;
mod expiry;
mod folders;
mod greetings;
mod identities;
mod imports;
mod login;
mod mail;
mod mwi;
mod reports;
mod subscribers;
mod throttle;
mod watchers;

use std::sync::Arc;

use tokio::sync::{Mutex, Semaphore};

pub use self::changes::SubscriberChange;
pub use self::folders::ChangedBy;
use self::login::SessionCounts;
pub use self::login::{LoginError, Session};
pub use self::mail::MailRecipient;
pub use self::subscribers::ProvisionMode;
use self::throttle::Throttle;
pub use self::watchers::{IfMissing, NoticeResult};
use crate::engine::{Engine, MailboxTx};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::{Address, Country};
use crate::model::time::Timestamp;
use crate::model::voicemail::StoredMessage;
use crate::model::voicemail::read::DepositParser;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::vvm::settings::Settings;
use crate::model::vvm::sms::VvmSms;
use crate::store::{Store, StoreError};

/// The most bad rows that the error of an import lists. Further bad rows are only counted.
const MAX_LISTED_PROBLEMS: usize = 20;

/// Why a voicemail operation failed. The text of each variant may be shown to the client.
#[derive(Clone, Debug, thiserror::Error)]
pub enum VoicemailError {
    /// The subscriber does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The input is malformed or breaks a rule.
    #[error("{0}")]
    Invalid(String),
    /// The message or greeting is over its limit of length or size.
    #[error("{0}")]
    TooLarge(String),
    /// The mailbox has reached a quota.
    #[error("{0}")]
    MailboxFull(String),
    /// The request conflicts with what is stored: the mailbox is on a partner's platform, or a SIP
    /// or tel URI belongs to another subscriber.
    #[error("{0}")]
    Conflict(String),
    /// The password was not checked, because too many wrong guesses came before it.
    #[error("too many wrong guesses; try again later")]
    Throttled,
    /// The store failed. The same operation may succeed later.
    #[error("{0}")]
    Unavailable(String),
}

impl From<StoreError> for VoicemailError {
    fn from(error: StoreError) -> Self {
        match error {
            // A partner's fault advises an idempotency key, which a voicemail client cannot send.
            StoreError::CommitUnknown => Self::Unavailable(error.to_string()),
            _ => Self::Unavailable(Fault::from(error).detail),
        }
    }
}

/// The voicemail service. The daemon builds one if the configuration has a `[voicemail]` section,
/// and all listeners share it.
///
/// Subscribers and mailboxes are never cached: each method reads them from the store, so the nodes
/// of a cluster agree. Only the login throttle and the session counts are local to a node.
pub struct Voicemail {
    engine: Arc<Engine>,
    store: Arc<Store>,
    channel: Arc<VvmChannel>,
    /// The country whose dialling plan applies to numbers in national form.
    country: Country,
    throttle: Throttle,
    session_counts: Arc<SessionCounts>,
    /// Limits parsing and transcoding to one job for each CPU core.
    blocking_permits: Semaphore,
    /// Held by the one task of this node that applies the parts of accepted imports.
    applying_imports: Mutex<()>,
}

impl Voicemail {
    pub fn new(engine: Arc<Engine>, channel: Arc<VvmChannel>, country: Country) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            store: engine.store().clone(),
            engine,
            channel,
            country,
            throttle: Throttle::default(),
            session_counts: Arc::default(),
            blocking_permits: Semaphore::new(cores),
            applying_imports: Mutex::default(),
        }
    }

    /// The builder of the SYNC, STATUS and MWI SMS that phones are sent.
    pub fn channel(&self) -> &VvmChannel {
        &self.channel
    }

    /// The `[voicemail]` section of the configuration.
    pub fn settings(&self) -> &Settings {
        &self.channel.settings
    }

    /// Parses a subscriber's or a caller's number, in national, international or URI form.
    pub fn parse_number(&self, written: &str) -> Result<Address, VoicemailError> {
        self.country
            .parse_number(written)
            .map_err(|error| VoicemailError::Invalid(format!("{}: {error}", quoted(written))))
    }

    /// Loads the subscriber with this MSISDN, in any of its forms. Fails if there is none.
    pub async fn subscriber(&self, written: &str) -> Result<Subscriber, VoicemailError> {
        self.find_subscriber(written)
            .await?
            .ok_or_else(|| no_such_subscriber(written))
    }

    /// Looks a subscriber up by `written` exactly as it is, and failing that by the normalised
    /// number.
    async fn find_subscriber(&self, written: &str) -> Result<Option<Subscriber>, VoicemailError> {
        if let Some(subscriber) = self.store.subscriber(written).await? {
            return Ok(Some(subscriber));
        }
        match self.country.parse_number(written) {
            Ok(number) if number.bare() != written => {
                Ok(self.store.subscriber(number.bare()).await?)
            }
            _ => Ok(None),
        }
    }

    /// Makes a parser for a mail or a sound file that arrives now.
    fn deposit_parser(&self) -> DepositParser {
        DepositParser {
            country: self.country,
            domain: self.settings().domain.clone(),
            now: Timestamp::now(),
        }
    }

    /// Runs parsing or transcoding on a blocking thread, because it would stall an async one.
    async fn run_blocking<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, VoicemailError> {
        let _permit = self.blocking_permits.acquire().await;
        tokio::task::spawn_blocking(job).await.map_err(|error| {
            tracing::error!(%error, "parsing or transcoding a message did not finish");
            VoicemailError::Invalid("the message cannot be decoded".to_owned())
        })
    }

    /// Queues a SYNC or STATUS SMS, unless visual voicemail is not active on the subscriber's
    /// phone or a partner hosts the mailbox.
    fn queue_vvm_sms_if_active(&self, tx: &mut MailboxTx, subscriber: &Subscriber, sms: VvmSms) {
        let is_hosted_here = subscriber.record.hosted_by.is_none();
        if is_hosted_here && self.channel.state(subscriber).is_active() {
            self.queue_vvm_sms(tx, subscriber, sms);
        }
    }

    /// Queues a SYNC or STATUS SMS, which is sent once the transaction commits.
    fn queue_vvm_sms(&self, tx: &mut MailboxTx, subscriber: &Subscriber, sms: VvmSms) {
        let client = &subscriber.record.client;
        let now = Timestamp::now();
        tx.send(
            self.channel
                .vvm_request(&subscriber.number, client, sms, now),
        );
    }
}

fn no_such_subscriber(number: &str) -> VoicemailError {
    VoicemailError::NotFound(format!("there is no subscriber {}", quoted(number)))
}

/// Returns a subscriber in the scope of a transaction. Fails if there is no such subscriber.
fn load_subscriber(tx: &MailboxTx, number: &Address) -> Result<Subscriber, VoicemailError> {
    tx.subscriber(number.bare())?
        .ok_or_else(|| no_such_subscriber(&number.to_string()))
}

/// Joins problems into one error text, with a line for each of the first [`MAX_LISTED_PROBLEMS`].
fn list_problems(mut problems: Vec<String>) -> String {
    if problems.len() > MAX_LISTED_PROBLEMS {
        let unlisted = problems.len() - MAX_LISTED_PROBLEMS;
        problems.truncate(MAX_LISTED_PROBLEMS);
        problems.push(format!("and {unlisted} more"));
    }
    problems.join("\n")
}

/// Counts the messages that are neither heard nor deleted, for the `c` field of a SYNC SMS.
fn count_new(inbox: &[StoredMessage]) -> usize {
    inbox.iter().filter(|message| message.is_new()).count()
}
