//! Subscribers and their voicemail boxes. It knows nothing of IMAP, SMTP or SIP.

mod access;
mod calls;
mod deposit;
mod folders;
mod subscribers;
mod throttle;
mod upkeep;
mod waiting;
mod watchers;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub use self::access::{LoginError, Session};
pub use self::deposit::Addressee;
pub use self::folders::Changer;
pub use self::subscribers::Change;
use self::throttle::Throttle;
pub use self::watchers::Settled;
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::{Address, Country};
use crate::model::time::Timestamp;
use crate::model::voicemail::StoredMessage;
use crate::model::voicemail::read::Reader;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::vvm::settings::Settings;
use crate::model::vvm::sms::VvmSms;
use crate::store::{MailboxTx, Store, StoreError};

/// Why something cannot be done. Each says so in words fit for the caller.
#[derive(Clone, Debug, thiserror::Error)]
pub enum VoicemailError {
    #[error("{0}")]
    Unknown(String),
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Full(String),
    #[error("{0}")]
    Conflict(String),
    #[error("too many wrong guesses; try again later")]
    Throttled,
    #[error("{0}")]
    Unavailable(String),
}

impl From<StoreError> for VoicemailError {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(Fault::from(error).detail)
    }
}

pub struct Voicemail {
    store: Arc<Store>,
    channel: Arc<VvmChannel>,
    country: Country,
    throttle: Throttle,
    sessions: access::Sessions,
    /// Turns at the work that is done off the async threads.
    workers: Semaphore,
}

impl Voicemail {
    pub fn new(store: Arc<Store>, channel: Arc<VvmChannel>, country: Country) -> Self {
        let workers = Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from));
        Self {
            store,
            channel,
            country,
            throttle: Throttle::default(),
            sessions: Arc::default(),
            workers,
        }
    }

    pub fn channel(&self) -> &VvmChannel {
        &self.channel
    }

    pub fn settings(&self) -> &Settings {
        &self.channel.settings
    }

    pub fn reader(&self) -> Reader {
        Reader {
            country: self.country,
            domain: self.settings().domain.clone(),
            now: Timestamp::now(),
        }
    }

    /// Reads a subscriber's or a caller's number.
    pub fn number(&self, written: &str) -> Result<Address, VoicemailError> {
        self.country
            .number(written)
            .map_err(|error| VoicemailError::Invalid(format!("{}: {error}", quoted(written))))
    }

    pub async fn subscriber(&self, written: &str) -> Result<Subscriber, VoicemailError> {
        self.find_subscriber(written)
            .await?
            .ok_or_else(|| unknown(written))
    }

    /// The subscriber with exactly these digits, or else with this number in any spelling.
    async fn find_subscriber(&self, written: &str) -> Result<Option<Subscriber>, VoicemailError> {
        let mut found = self.store.subscriber(written).await?;
        if let Some(number) = self
            .country
            .number(written)
            .ok()
            .filter(|number| found.is_none() && number.bare() != written)
        {
            found = self.store.subscriber(number.bare()).await?;
        }
        Ok(found)
    }

    /// Parses or transcodes, which take real time.
    async fn work<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, VoicemailError> {
        let _turn = self.workers.acquire().await;
        tokio::task::spawn_blocking(work)
            .await
            .map_err(|_| VoicemailError::Invalid("the message cannot be decoded".to_owned()))
    }

    /// Sends a signal to a phone that is active and whose mailbox is ours.
    fn signal(&self, desk: &mut MailboxTx, subscriber: &Subscriber, signal: VvmSms) {
        if subscriber.record.hosted_by.is_none() && self.channel.state(subscriber).is_active() {
            desk.send(self.channel.request(
                &subscriber.number,
                &subscriber.record.client,
                signal,
                Timestamp::now(),
            ));
        }
    }
}

fn unknown(number: &str) -> VoicemailError {
    VoicemailError::Unknown(format!("there is no subscriber {}", quoted(number)))
}

/// The subscriber as the transaction sees it.
async fn current(desk: &mut MailboxTx<'_>, number: &Address) -> Result<Subscriber, VoicemailError> {
    desk.subscriber(number.bare())
        .await?
        .ok_or_else(|| unknown(&number.to_string()))
}

fn count_new(inbox: &[StoredMessage]) -> usize {
    inbox.iter().filter(|message| message.is_new()).count()
}
