//! The ids of stored rows.
//!
//! The ids of all kinds of row come from one sequence. So a delivery and an inbound message never
//! share an id, and any two ids can be compared by order. The exceptions are described at
//! [`RequestId::delivery`] and [`NodeId::generate`].
//!
//! Each kind has a type of its own, so that the compiler catches an id of the wrong kind.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::time::Timestamp;

/// A generator's lowest id counts milliseconds from 2020-01-01, so that 41 bits last until 2089.
const EPOCH: i64 = 1_577_836_800_000;
/// The low bits of an id count the ids within one millisecond.
const COUNTER_BITS: u32 = 22;

/// A place in the sequence of ids: ids rise in the order in which their transactions begin.
///
/// An id says nothing of the time. A row that needs a time has a column for it.
///
/// Partners see an id as decimal digits, so it fits wherever they used to keep another platform's
/// request identifiers.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Id(pub i64);

/// What all id types have in common.
pub trait IdType: Copy + Ord + From<Id> {
    /// Returns the id as the integer that is stored in the database.
    fn number(self) -> i64;

    /// The id that is `count` places later in the sequence.
    fn plus(self, count: usize) -> Self {
        Id(self.number().saturating_add(count as i64)).into()
    }

    /// The id that is one place earlier in the sequence.
    fn previous(self) -> Self {
        Id(self.number().saturating_sub(1)).into()
    }

    /// Returns an id that is later than any row's id. It stands for the first page of a listing
    /// that goes from newest to oldest.
    fn latest() -> Self {
        Id(i64::MAX).into()
    }
}

impl Id {
    /// The lowest id that a generator makes at `time`. Starting there keeps a new database from
    /// repeating the ids that partners have from an earlier one.
    fn first_at(time: Timestamp) -> Self {
        let milliseconds = (time.0 - EPOCH).clamp(0, i64::MAX >> COUNTER_BITS);
        Self(milliseconds << COUNTER_BITS)
    }
}

impl IdType for Id {
    fn number(self) -> i64 {
        self.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// Declares id types. Each type is stored, serialised and shown as its number. A type's default
/// value is earlier than the id of any row.
macro_rules! id_types {
    ($($(#[$attribute:meta])* $name:ident,)+) => {$(
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        pub struct $name(Id);

        impl IdType for $name {
            fn number(self) -> i64 {
                self.0.number()
            }
        }

        impl From<Id> for $name {
            fn from(id: Id) -> Self {
                Self(id)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        impl FromStr for $name {
            type Err = std::num::ParseIntError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Ok(Self(Id(text.parse()?)))
            }
        }
    )+};
}

id_types! {
    /// The id of an accepted send request: the `requestIdentifier` of Parlay X.
    RequestId,
    /// The id of a message's delivery to one recipient of a request. See [`RequestId::delivery`].
    DeliveryId,
    /// A message from a phone (MO).
    InboundId,
    /// A delivery or an inbound message, where both are listed together: in the operator's search
    /// and in a partner's mailbox.
    MessageId,
    /// The id of a callback to a partner. The id is the same on every attempt to send the callback.
    CallbackId,
    /// The id of a node, which is one run of a daemon. A daemon that restarts is a new node.
    NodeId,
    /// A message or a greeting in a voicemail box.
    VoicemailId,
    /// An entry of the audit trail.
    AuditId,
    /// A stored incident: something that the gateway has refused, ignored or could not match.
    IncidentId,
    /// A PDU trace.
    TraceId,
    /// A PDU that a trace has recorded.
    TracedPduId,
    /// The id of an orphan receipt: a delivery receipt that has matched no message yet.
    OrphanId,
    /// The id of an entry in the change log, from which each node of a cluster updates its
    /// in-memory index of partners and subscriptions.
    ChangeId,
}

impl RequestId {
    /// Returns the id of the delivery to the request's recipient at `index`.
    ///
    /// A request reserves one id for each recipient. The request's own id is the same number as the
    /// id of its first delivery.
    pub fn delivery(self, index: usize) -> DeliveryId {
        DeliveryId(self.0.plus(index))
    }
}

impl From<DeliveryId> for MessageId {
    fn from(id: DeliveryId) -> Self {
        Self(id.0)
    }
}

impl From<InboundId> for MessageId {
    fn from(id: InboundId) -> Self {
        Self(id.0)
    }
}

impl MessageId {
    /// Converts the id to a delivery's id. The caller must know that the message is outgoing (MT).
    pub fn as_delivery(self) -> DeliveryId {
        DeliveryId(self.0)
    }

    /// Converts the id to an inbound message's id. The caller must know that the message is from a
    /// phone.
    pub fn as_inbound(self) -> InboundId {
        InboundId(self.0)
    }
}

impl NodeId {
    /// Makes the id of a daemon that starts now.
    ///
    /// The id is needed before the database is open, so it cannot come from the sequence of row
    /// ids. A random counter keeps apart the nodes that start in the same millisecond.
    pub fn generate() -> Self {
        Self(Id::first_at(Timestamp::now()).plus(rand::random_range(0..1 << COUNTER_BITS)))
    }
}

/// Hands out rising ids, even when the clock steps back.
#[derive(Debug, Default)]
pub struct IdGenerator {
    next: Id,
}

impl IdGenerator {
    /// Makes every later id greater than `highest`, which is in use already.
    pub fn skip_through(&mut self, highest: Id) {
        self.next = self.next.max(highest.plus(1));
    }

    /// Returns the highest id that has been reserved, or marked as in use by `skip_through`.
    pub fn last(&self) -> Id {
        Id(self.next.0 - 1)
    }

    /// Reserves `count` consecutive ids, and returns the first.
    pub fn reserve(&mut self, count: usize, now: Timestamp) -> Id {
        let first = self.next.max(Id::first_at(now));
        self.next = first.plus(count);
        first
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_rise_when_the_clock_steps_back() {
        let mut ids = IdGenerator::default();
        let first = ids.reserve(3, Timestamp(EPOCH + 5000));

        assert_eq!(ids.reserve(1, Timestamp(EPOCH + 1000)), first.plus(3));
    }

    #[test]
    fn an_id_is_stored_and_shown_as_its_number() {
        let id: RequestId = "922707742286675968".parse().unwrap();

        assert_eq!(serde_json::to_string(&id).unwrap(), "922707742286675968");
        assert_eq!(id.delivery(2).to_string(), "922707742286675970");
    }
}
