//! The kinds of transaction that the engine commits.
//!
//! | Module | Transaction |
//! |---|---|
//! | [`writer`] | The group commit, which carries all SMS traffic. [`apply`] has its steps |
//! | [`mailbox_commit`] | A change to voicemail boxes, with the SMS and NOTIFYs that it causes |
//! | [`provisioning_tx`] | A change to a partner or a subscription |
//! | [`erasure`] | Erasing what is stored about one phone |

mod apply;
mod erasure;
mod mailbox_commit;
mod mailbox_scope;
mod mailbox_tx;
mod provisioning_tx;
mod writer;

pub use self::erasure::Erased;
pub use self::mailbox_scope::MailboxScope;
pub use self::mailbox_tx::MailboxTx;
