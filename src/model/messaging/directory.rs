//! All partners and their subscriptions, and the matching of messages to those subscriptions.
//!
//! The first word of a mobile-originated (MO) message is matched in
//! [`Directory::match_first_word`].

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::subscription::{MatchKey, Subscription, SubscriptionKind};
use crate::model::partner::keyword::Keyword;
use crate::model::partner::{Partner, PartnerId};
use crate::model::sms::address::Address;

/// An in-memory index of every partner and every subscription.
///
/// It answers the questions that come up for each message, without a read from the database: whose
/// credentials these are, which subscription takes an MO message (TR 102 397-4-2, 6.1.6.1 and
/// 6.1.7), and which takes a delivery receipt (DLR).
///
/// Each node loads one directory when it starts, and changes it only while it holds the database's
/// write connection. The directory itself refuses nothing: the services call
/// [`Directory::find_overlap`] before they add a subscription. So each [`MatchKey`] on a number
/// belongs to one partner, and a message to a service number matches one partner at most.
///
/// A subscription on a number that its partner no longer has is *dormant*. It stays in the
/// directory, but it gets no messages, and another partner may take its keyword.
#[derive(Debug, Default)]
pub struct Directory {
    /// The number to which phones send visual voicemail (VVM) commands, if voicemail is configured.
    voicemail_number: Option<Address>,
    partners: BTreeMap<PartnerId, Arc<Partner>>,
    /// Each partner's subscriptions of each kind, by name.
    by_name: HashMap<(PartnerId, SubscriptionKind), BTreeMap<String, Arc<Subscription>>>,
    /// The subscriptions to MO messages, indexed by the number and the class of messages that they
    /// match. This includes dormant subscriptions, whose partner no longer has the number.
    by_match: HashMap<IndexKey, Vec<Arc<Subscription>>>,
}

/// A key of the subscription index: one service number, and one class of MO messages to that
/// number.
#[derive(Debug, PartialEq, Eq, Hash)]
struct IndexKey {
    /// The service number's digits without its type of number (TON), on which SMSCs disagree.
    digits: String,
    key: MatchKey,
}

impl IndexKey {
    fn new(number: &Address, key: MatchKey) -> Self {
        Self {
            digits: number.bare().to_owned(),
            key,
        }
    }
}

// Matching messages and receipts to subscriptions.
impl Directory {
    /// Finds the subscriptions that take an MO message to `number`, by the message's first word.
    ///
    /// The first of these that exists takes the message (clauses are those of TR 102 397-4-2):
    ///
    /// 1. The subscription whose keyword is the first word of `text` (6.1.7.2).
    /// 2. The subscription to replies of `last_sender`, which is the partner that last sent to this
    ///    phone from `number` (6.1.7.3).
    /// 3. The catch-all, which is the subscription without criteria (6.1.7.2).
    ///
    /// This order departs from 6.1.7, where subscriptions apply only to messages outside a
    /// conversation. Here a keyword reaches its partner even while the phone is in a conversation
    /// with another partner.
    ///
    /// The result is empty if nothing matches. It has two entries if one partner both polls for the
    /// message and is notified of it.
    pub fn match_first_word(
        &self,
        number: &Address,
        text: &str,
        last_sender: Option<&PartnerId>,
    ) -> Vec<Arc<Subscription>> {
        let first_word = Keyword::first_word(text);
        if !first_word.is_catch_all() {
            let by_keyword = self.collect_active(number, MatchKey::Keyword(first_word));
            if !by_keyword.is_empty() {
                return by_keyword;
            }
        }

        if let Some(partner) = last_sender {
            let by_reply = self.collect_active(number, MatchKey::RepliesTo(partner.clone()));
            if !by_reply.is_empty() {
                return by_reply;
            }
        }

        self.collect_active(number, MatchKey::Keyword(Keyword::default()))
    }

    /// Finds the subscriptions that take an MO message to the voicemail number, as one list for
    /// each partner that gets the message.
    ///
    /// `host` is the partner that hosts the sending subscriber's mailbox. If there is a host, only
    /// the host can get the message. Otherwise each partner that has the voicemail number among its
    /// own numbers can. A partner's subscription to the first word comes before its catch-all.
    pub fn match_voicemail_command(
        &self,
        text: &str,
        host: Option<&PartnerId>,
    ) -> Vec<Vec<Arc<Subscription>>> {
        let Some(number) = &self.voicemail_number else {
            return Vec::new();
        };

        let mut by_partner = Vec::new();
        for partner in self.partners() {
            let is_eligible = match host {
                Some(host) => *host == partner.id,
                None => partner.profile.listens_on(number),
            };
            if !is_eligible {
                continue;
            }

            for keyword in [Keyword::first_word_of_command(text), Keyword::default()] {
                let key = MatchKey::Command(partner.id.clone(), keyword);
                let subscriptions = self.collect_active(number, key);
                if !subscriptions.is_empty() {
                    by_partner.push(subscriptions);
                    break;
                }
            }
        }
        by_partner
    }

    /// Finds the subscriptions through which a partner is given a message to `number` that its
    /// keywords did not match. A STOP or START word that changes the partner's opt-out list is
    /// forwarded in this way.
    ///
    /// The message goes to the partner's catch-all or its subscription to replies on that number.
    /// If the partner has neither, it goes to the partner's first keyword subscription there.
    pub fn fallback_subscriptions(
        &self,
        partner: &PartnerId,
        number: &Address,
    ) -> Vec<Arc<Subscription>> {
        let preferred = self
            .all_subscriptions(partner)
            .filter(|subscription| subscription.takes_messages_on(number))
            .min_by_key(|subscription| {
                // `false` sorts first, so a subscription without a keyword is preferred, and then a
                // subscription that takes replies.
                let has_keyword = !subscription.criteria.is_empty();
                (has_keyword, !subscription.takes_replies)
            });
        // If the subscription has both a keyword and replies, its last match key is the key for
        // replies, so that key is used.
        let Some(key) = preferred.and_then(|subscription| subscription.match_keys().pop()) else {
            return Vec::new();
        };

        self.active(number, key)
            .filter(|subscription| subscription.partner == *partner)
            .cloned()
            .collect()
    }

    /// Finds the partner's receipt subscription that takes the receipt for `recipient`.
    ///
    /// `senders` are the sender that the phone shows and the sender under which the request is
    /// listed. A subscription may name either. If several subscriptions match, the longest filter
    /// on the recipient's digits wins. In a tie, a subscription that names a sender wins.
    pub fn match_receipt(
        &self,
        partner: &PartnerId,
        senders: [&Address; 2],
        recipient: Option<&Address>,
    ) -> Option<&Arc<Subscription>> {
        let recipient_digits = recipient.map_or("", Address::bare);
        let is_sender = |wanted: &Address| senders.iter().any(|sender| sender.is_same(wanted));

        self.subscriptions(partner, SubscriptionKind::Receipts)
            .filter(|subscription| recipient_digits.starts_with(&subscription.criteria))
            .filter(|subscription| subscription.numbers.iter().all(is_sender))
            .max_by_key(|subscription| (subscription.criteria.len(), subscription.numbers.len()))
    }

    /// Returns whether a message that `partner` sends from `number` opens a conversation, so that
    /// the phone's replies go to this partner (TR 102 397-4-2, 6.1.7.3).
    ///
    /// A sandbox message reaches no real phone, so it must not divert that phone's replies from
    /// another partner. It opens a conversation only on a number that no other partner shares.
    pub fn takes_replies(&self, partner: &PartnerId, number: &Address, is_sandbox: bool) -> bool {
        let mut subscriptions = self.active(number, MatchKey::RepliesTo(partner.clone()));
        if subscriptions.next().is_none() {
            return false;
        }
        !is_sandbox || self.sole_listener(number).is_some()
    }

    /// Finds a subscription that already takes messages which `new` asks for on `number`. Dormant
    /// subscriptions, whose partner may no longer receive on that number, do not count.
    ///
    /// Returns the class of messages (match key) that both subscriptions want, and the existing
    /// subscription.
    pub fn find_overlap(
        &self,
        new: &Subscription,
        number: &Address,
    ) -> Option<(MatchKey, Arc<Subscription>)> {
        for key in self.match_keys_on(number, new) {
            let holder = self
                .active(number, key.clone())
                .find(|existing| !existing.has_same_name(new) && !existing.can_share_with(new));
            if let Some(holder) = holder {
                return Some((key, holder.clone()));
            }
        }
        None
    }

    /// Lists the subscriptions that take the class of messages `key` on `number`. It leaves out
    /// dormant subscriptions, whose partner may no longer receive on that number.
    fn active(&self, number: &Address, key: MatchKey) -> impl Iterator<Item = &Arc<Subscription>> {
        let holders = match self.by_match.get(&IndexKey::new(number, key)) {
            Some(holders) => holders.as_slice(),
            None => &[],
        };
        holders
            .iter()
            .filter(move |subscription| self.may_listen(&subscription.partner, number))
    }

    fn collect_active(&self, number: &Address, key: MatchKey) -> Vec<Arc<Subscription>> {
        self.active(number, key).cloned().collect()
    }

    /// Returns whether the partner's account lets it receive messages on `number`.
    fn may_listen(&self, partner: &PartnerId, number: &Address) -> bool {
        let Some(partner) = self.partner(partner) else {
            return false;
        };
        if self.is_voicemail_number(number) {
            partner.profile.voicemail
        } else {
            partner.profile.listens_on(number)
        }
    }

    fn match_keys_on(&self, number: &Address, subscription: &Subscription) -> Vec<MatchKey> {
        if self.is_voicemail_number(number) {
            subscription.voicemail_match_keys()
        } else {
            subscription.match_keys()
        }
    }
}

// Looking up partners and subscriptions.
impl Directory {
    pub fn is_voicemail_number(&self, number: &Address) -> bool {
        self.voicemail_number
            .as_ref()
            .is_some_and(|voicemail_number| voicemail_number.is_same(number))
    }

    pub fn partner(&self, id: &str) -> Option<&Arc<Partner>> {
        self.partners.get(id)
    }

    /// Lists the partners in the order of their ids.
    pub fn partners(&self) -> impl Iterator<Item = &Arc<Partner>> {
        self.partners.values()
    }

    /// Returns the partner that receives on the service number `number`, if exactly one partner
    /// does. Always returns `None` for the voicemail number.
    pub fn sole_listener(&self, number: &Address) -> Option<&Arc<Partner>> {
        if self.is_voicemail_number(number) {
            return None;
        }

        let mut listeners = self
            .partners()
            .filter(|partner| partner.profile.listens_on(number));
        let first = listeners.next()?;
        let is_shared = listeners.next().is_some();
        if is_shared { None } else { Some(first) }
    }

    pub fn is_suspended(&self, partner: &str) -> bool {
        self.partner(partner)
            .is_some_and(|partner| partner.profile.suspended)
    }

    /// Returns whether phones can opt out of the messages that `partner` sends from `sender`.
    pub fn has_opt_out_rule(&self, partner: &str, sender: &Address) -> bool {
        self.partner(partner)
            .is_some_and(|partner| partner.profile.opt_out_rule(sender).is_some())
    }

    pub fn subscription(
        &self,
        partner: &PartnerId,
        kind: SubscriptionKind,
        name: &str,
    ) -> Option<&Arc<Subscription>> {
        self.by_name.get(&(partner.clone(), kind))?.get(name)
    }

    /// Lists a partner's subscriptions of one kind, in the order of their names.
    pub fn subscriptions(
        &self,
        partner: &PartnerId,
        kind: SubscriptionKind,
    ) -> impl ExactSizeIterator<Item = &Arc<Subscription>> {
        self.by_name
            .get(&(partner.clone(), kind))
            .map(BTreeMap::values)
            .unwrap_or_default()
    }

    /// Lists a partner's subscriptions of every kind.
    pub fn all_subscriptions(
        &self,
        partner: &PartnerId,
    ) -> impl Iterator<Item = &Arc<Subscription>> {
        SubscriptionKind::ALL
            .into_iter()
            .flat_map(|kind| self.subscriptions(partner, kind))
    }
}

// Building and changing the index of partners and subscriptions.
impl Directory {
    /// Makes an empty index of partners and subscriptions.
    pub fn new(voicemail_number: Option<Address>) -> Self {
        Self {
            voicemail_number,
            ..Self::default()
        }
    }

    /// Adds a partner, or replaces the partner that has the same id.
    pub fn put_partner(&mut self, partner: Arc<Partner>) {
        self.partners.insert(partner.id.clone(), partner);
    }

    /// Removes a partner and all its subscriptions.
    pub fn remove_partner(&mut self, id: &PartnerId) {
        self.partners.remove(id);

        let subscriptions: Vec<Arc<Subscription>> = self.all_subscriptions(id).cloned().collect();
        for subscription in &subscriptions {
            self.remove_subscription(subscription);
        }
    }

    /// Adds a subscription, or replaces the subscription that has the same partner, kind and name.
    pub fn put_subscription(&mut self, subscription: Arc<Subscription>) {
        self.remove_subscription(&subscription);

        for index_key in self.index_keys(&subscription) {
            let holders = self.by_match.entry(index_key).or_default();
            holders.push(subscription.clone());
        }
        self.by_name
            .entry((subscription.partner.clone(), subscription.kind))
            .or_default()
            .insert(subscription.name.clone(), subscription);
    }

    /// Removes the subscription that has the same partner, kind and name as `subscription`.
    pub fn remove_subscription(&mut self, subscription: &Subscription) {
        let partner_and_kind = (subscription.partner.clone(), subscription.kind);
        let Some(of_partner) = self.by_name.get_mut(&partner_and_kind) else {
            return;
        };
        let Some(removed) = of_partner.remove(&subscription.name) else {
            return;
        };

        for index_key in self.index_keys(&removed) {
            let Some(holders) = self.by_match.get_mut(&index_key) else {
                continue;
            };
            holders.retain(|holder| !holder.has_same_name(&removed));
            if holders.is_empty() {
                self.by_match.remove(&index_key);
            }
        }
    }

    /// Lists the keys under which a subscription is filed in the `by_match` index.
    fn index_keys(&self, subscription: &Subscription) -> Vec<IndexKey> {
        let mut index_keys = Vec::new();
        for number in &subscription.numbers {
            for key in self.match_keys_on(number, subscription) {
                index_keys.push(IndexKey::new(number, key));
            }
        }
        index_keys
    }
}
