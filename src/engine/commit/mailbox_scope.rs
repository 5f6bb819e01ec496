//! What a transaction on voicemail boxes locks and reads.

use std::collections::BTreeSet;

use crate::store::tables::imports::ImportPartKey;

/// The voicemail boxes and the SIP or tel URIs that a [`MailboxTx`](super::MailboxTx) may use.
///
/// They are locked and read before the change begins. Using any other is an error, so no change can
/// rest on something that another node may be changing.
///
/// A mailbox is named by `digits`: the subscriber's MSISDN without its plus.
#[derive(Default)]
pub struct MailboxScope<'a> {
    pub(super) subscribers: BTreeSet<&'a str>,
    /// Those of `subscribers` whose messages and greetings are read too.
    pub(super) with_messages: BTreeSet<&'a str>,
    pub(super) identities: BTreeSet<&'a str>,
    pub(super) media: &'a [u8],
    pub(super) media_copies: usize,
    pub(super) import_part: Option<ImportPartKey>,
}

impl<'a> MailboxScope<'a> {
    /// The scope of one subscriber with its SIP watchers, but without its messages.
    pub fn of_subscriber(digits: &'a str) -> Self {
        let mut scope = Self::default();
        scope.add_subscriber(digits);
        scope
    }

    /// The scope of one subscriber with its SIP watchers, messages and greetings.
    pub fn of_mailbox(digits: &'a str) -> Self {
        let mut scope = Self::default();
        scope.add_mailbox(digits);
        scope
    }

    /// Adds a subscriber with its SIP watchers, but without its messages.
    pub fn add_subscriber(&mut self, digits: &'a str) {
        self.subscribers.insert(digits);
    }

    /// Adds a subscriber with its SIP watchers, messages and greetings.
    pub fn add_mailbox(&mut self, digits: &'a str) {
        self.subscribers.insert(digits);
        self.with_messages.insert(digits);
    }

    /// Adds a SIP or tel URI that a subscriber is to have.
    pub fn add_identity(&mut self, uri: &'a str) {
        self.identities.insert(uri);
    }

    /// Gives the media of the messages that the change adds, and how many messages may have it.
    ///
    /// The media is written before any mailbox is locked, so no other node waits for its transfer.
    pub fn set_media(&mut self, media: &'a [u8], copies: usize) {
        self.media = media;
        self.media_copies = if media.is_empty() { 0 } else { copies };
    }

    /// Makes the transaction delete this stored part of an import, which the change applies.
    pub fn set_import_part(&mut self, part: ImportPartKey) {
        self.import_part = Some(part);
    }
}
