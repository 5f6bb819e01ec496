//! The types of the Multi-Media Messaging (MMM) core: what partners send and receive, and the
//! status of each recipient.

pub mod callback_style;
pub mod delivery;
pub mod directory;
pub mod mailbox;
pub mod message;
pub mod notification;
pub mod payload;
pub mod receipt;
pub mod request;
pub mod search;
pub mod subscription;
pub mod vvm_channel;
