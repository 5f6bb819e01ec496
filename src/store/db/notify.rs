//! Announcements between the nodes of a cluster, through PostgreSQL's NOTIFY.
//!
//! An announcement only makes other nodes look sooner. Each node also looks every second, so a lost
//! announcement loses nothing.

use std::time::Duration;

use tokio::time::timeout;

use super::connection::Connection;
use super::location::Location;
use super::postgres::session::Session;
use crate::model::id::NodeId;
use crate::store::StoreError;

const CHANNEL: &str = "parlayd";
/// How long to wait for the listening connection. It is short, because heartbeats wait meanwhile.
const DEADLINE: Duration = Duration::from_secs(1);

/// The subject of an announcement: the kind of change that a commit has made and that other nodes
/// should look at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    /// There is a new row in `changes`.
    Directory,
    /// An outbox has rows that no node has claimed, which another node may be able to send.
    Work,
    /// A SIP watcher is due a NOTIFY.
    Watchers,
}

impl Topic {
    const ALL: [Self; 3] = [Self::Directory, Self::Work, Self::Watchers];

    /// The topic's name in the NOTIFY payload. Nodes of other versions read it, so it must not
    /// change.
    fn name(self) -> &'static str {
        match self {
            Self::Directory => "Directory",
            Self::Work => "Work",
            Self::Watchers => "Watchers",
        }
    }

    /// The SQL with which `sender` announces the topic when its transaction commits.
    pub(in crate::store) fn notify_sql(self, sender: NodeId) -> String {
        format!("NOTIFY {CHANNEL}, '{sender} {}';", self.name())
    }
}

/// Receives the other nodes' announcements.
pub struct Listener {
    session: Session,
    own_node: String,
}

impl Listener {
    pub(super) async fn connect(location: &Location, node: NodeId) -> Result<Self, StoreError> {
        let listen = async {
            let Connection::Postgres { session, .. } = location.connect().await? else {
                return Err(StoreError::Misuse("SQLite has no LISTEN".to_owned()));
            };
            session.script(&format!("LISTEN {CHANNEL}")).await?;
            Ok(Self {
                session,
                own_node: node.to_string(),
            })
        };
        timeout(DEADLINE, listen).await?
    }

    /// Whether the server still answers on the listening connection. A link that has gone silent
    /// would otherwise look like a cluster with nothing to announce.
    pub async fn is_alive(&self) -> bool {
        matches!(timeout(DEADLINE, self.session.script("")).await, Ok(Ok(())))
    }

    /// Waits for the next announcement by another node. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Topic, StoreError> {
        loop {
            let payload = self.session.notification().await?;
            if let Some((sender, name)) = payload.split_once(' ')
                && sender != self.own_node
                && let Some(topic) = Topic::ALL.into_iter().find(|topic| topic.name() == name)
            {
                return Ok(topic);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::id::Id;

    #[test]
    fn announcements_keep_the_text_that_released_nodes_read() {
        let sent = Topic::ALL.map(|topic| topic.notify_sql(Id(7).into()));

        assert_eq!(
            sent,
            [
                "NOTIFY parlayd, '7 Directory';",
                "NOTIFY parlayd, '7 Work';",
                "NOTIFY parlayd, '7 Watchers';"
            ]
        );
    }
}
