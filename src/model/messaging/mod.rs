//! The types of the Multi-Media Messaging (MMM) core: what partners send and receive, and the
//! status of each recipient. Clause numbers in this folder refer to ETSI TR 102 397-4-2.
//!
//! A mobile-terminated (MT) message starts as a [`payload`] in a [`request`]. It is submitted as a
//! [`message`], and each recipient's [`delivery`] follows the SMSC's answers and each [`receipt`].
//!
//! A mobile-originated (MO) message is matched by its first word to a [`subscription`], in the
//! [`directory`], which indexes all partners and subscriptions. Receipts and MO messages both reach
//! the partner as a [`notification`].

pub mod callback_lane;
pub mod callback_style;
pub mod delivery;
pub mod directory;
pub mod inbound_message;
pub mod incident;
pub mod incident_limiter;
pub mod job;
pub mod mailbox;
pub mod message;
pub mod notification;
pub mod payload;
pub mod priority;
pub mod receipt;
pub mod request;
pub mod search;
pub mod smsc_id;
pub mod subscription;
pub mod trace;
pub mod vvm_channel;
