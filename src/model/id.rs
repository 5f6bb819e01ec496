//! Identifiers of stored rows.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::model::time::Timestamp;

/// 2020-01-01, which leaves the 41 bits of time good until 2089.
const EPOCH: i64 = 1_577_836_800_000;
const TIME_SHIFT: u32 = 22;

/// A row's identifier: the millisecond of its creation above a counter, so identifiers sort by age.
///
/// Partners see it as decimal digits, which fit wherever they kept another platform's request identifiers.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Id(pub i64);

#[allow(unused_imports)]
pub use self::{
    Id as RequestId, Id as DeliveryId, Id as InboundId, Id as MessageId, Id as CallbackId,
    Id as NodeId, Id as ChangeId, Id as OrphanId, Id as VoicemailId, Id as AuditId,
};

pub trait IdType: Copy + Ord + From<Id> {
    fn number(self) -> i64;
}
impl IdType for Id {
    fn number(self) -> i64 {
        self.0
    }
}
impl Id {
    pub fn generate() -> Self {
        Self::first_at(Timestamp::now()).plus(rand::random_range(0..1 << 22))
    }
    pub fn delivery(self, index: usize) -> Self {
        self.plus(index)
    }
    pub fn as_delivery(self) -> Self {
        self
    }
    pub fn as_inbound(self) -> Self {
        self
    }
    #[allow(dead_code)]
    pub const MAX: Self = Self(i64::MAX);

    /// The lowest identifier that can be made at `time`.
    pub fn first_at(time: Timestamp) -> Self {
        Self((time.0 - EPOCH).clamp(0, i64::MAX >> TIME_SHIFT) << TIME_SHIFT)
    }

    pub fn made_at(self) -> Timestamp {
        Timestamp((self.0 >> TIME_SHIFT) + EPOCH)
    }

    pub fn plus(self, count: usize) -> Self {
        Self(self.0.saturating_add(count as i64))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl FromStr for Id {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

/// Hands out rising identifiers, even when the clock steps back.
#[derive(Debug, Default)]
pub struct IdGenerator {
    next: Id,
}

impl IdGenerator {
    /// Learns that another node has handed out those up to `highest`.
    pub fn skip_through(&mut self, highest: Id) {
        self.next = self.next.max(highest.plus(1));
    }

    pub fn last(&self) -> Id {
        Id(self.next.0 - 1)
    }

    /// The first of `count` consecutive identifiers.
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
}
