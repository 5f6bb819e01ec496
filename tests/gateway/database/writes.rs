//! Each kind of write that a caller can ask of a node, for the tests that break the node's link to
//! its database in the middle of one.

use std::time::Duration;

use crate::support::*;

/// How long a caller waits for an answer. The limit only ends a test that has already failed.
const ANSWER_LIMIT: Duration = Duration::from_secs(90);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Write {
    Send,
    InboundSms,
    Poll,
    Deposit,
    /// A partner's subscription to a keyword, which is a provisioning change.
    Subscription,
    ConsoleLogin,
}

/// What a node has told the caller of a write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Done,
    Refused,
    MayHaveBeenCarriedOut,
}

impl Answer {
    #[track_caller]
    fn of(reply: &Reply) -> Self {
        if reply.status < 400 {
            return Self::Done;
        }
        let is_temporary = reply.status == 503 || reply.body.contains("SVC0001");
        assert!(is_temporary, "{}: {}", reply.status, reply.body);

        if reply.body.contains(MAY_HAVE_BEEN_CARRIED_OUT) {
            Self::MayHaveBeenCarriedOut
        } else {
            Self::Refused
        }
    }
}

impl Write {
    /// A number that no other kind of write uses. It is the write's text, keyword or caller.
    fn label(self) -> String {
        format!("1555599000{}", self as u8)
    }

    /// Bytes that a node sends to the database in this write's transaction, and in no earlier one.
    pub fn bytes(self) -> String {
        match self {
            Self::ConsoleLogin => "INSERT INTO sessions".to_owned(),
            _ => self.label(),
        }
    }
}

/// A node with a database of its own, which it reaches through a relay.
pub struct RelayedNode {
    pub gateway: TestGateway,
    pub relay: Relay,
}

impl RelayedNode {
    pub async fn start(database_url: &str) -> Self {
        let relay = Relay::start(database_url);
        let gateway = setup().voicemail("").relay(&relay).start().await;
        Self { gateway, relay }
    }

    /// Creates what a write needs: a subscriber for a deposit, and a waiting message for a poll.
    pub async fn prepare_for(&self, write: Write) {
        let gateway = &self.gateway;
        if write == Write::Deposit {
            gateway.add_subscriber(CALLER, json!({})).await;
        }
        if write == Write::Poll {
            let keyword = json!({"criteria": "polled"});
            gateway.register(&write.label(), keyword).await.assert_ok();
            gateway.smsc.deliver_mo_text("polled").await;
        }
    }

    /// Asks for a write once. Only the SMSC repeats its message, until it is acknowledged.
    pub async fn attempt(&self, write: Write) -> Answer {
        tokio::time::timeout(ANSWER_LIMIT, self.ask_for(write))
            .await
            .unwrap_or_else(|_| panic!("{write:?} got no answer"))
    }

    async fn ask_for(&self, write: Write) -> Answer {
        let gateway = &self.gateway;
        let app = gateway.app();
        let label = write.label();

        let reply = match write {
            Write::Send => {
                let fields = json!({
                    "outboundSMSTextMessage": {"message": label},
                    "clientCorrelator": "key",
                });
                app.rest().send(fields).await
            }
            Write::InboundSms => {
                gateway.smsc.deliver_mo_text(&label).await;
                return Answer::Done;
            }
            Write::Poll => app.get_received_sms(&label).await,
            Write::Deposit => {
                let path = format!("/messages?from=+{label}");
                let phone = gateway.phone(CALLER);
                phone.upload(&path, "audio/wav", wav(8000, 1)).await
            }
            Write::Subscription => app.subscribe("keyword", "55501", &label).await,
            Write::ConsoleLogin => {
                let form = [("token", ADMIN_TOKEN)];
                Reply::fetch(gateway.console_request("POST", "/login", &form)).await
            }
        };

        let answer = Answer::of(&reply);
        if write == Write::Poll && answer == Answer::Done {
            assert_eq!(reply.xml_texts("message"), ["polled"]);
        }
        answer
    }

    /// How many times the database holds the result of a write.
    pub async fn times_stored(&self, write: Write) -> usize {
        let label = write.label();
        let rows = match write {
            Write::Send => format!("requests WHERE content LIKE '%{label}%'"),
            Write::InboundSms => format!("inbound WHERE content LIKE '%{label}%'"),
            Write::Poll => format!("inbound WHERE polled_from = '{label}'"),
            Write::Deposit => format!("voicemails WHERE mail LIKE '%{label}%'"),
            Write::Subscription => format!("routes WHERE route LIKE '%{label}%'"),
            Write::ConsoleLogin => "sessions".to_owned(),
        };
        let session = PostgresSession::open(&self.gateway.database.url).await;
        let sql = format!("SELECT 1 FROM {rows}");
        session.query_texts(&sql).await.len()
    }

    /// Waits until the node accepts a send again, and sees it through to its receipt.
    pub async fn wait_until_working(&self) {
        let app = self.gateway.app();
        let id = wait_for("the node to accept a send", async || {
            let reply = app.rest().send(json!({})).await;
            (Answer::of(&reply) == Answer::Done).then(|| reply.assert_created())
        })
        .await;
        app.wait_for_status(&id, &[DELIVERED]).await;
        assert_eq!(self.gateway.probe("/readyz").await, 200);
    }

    /// Springs a trap on a write, and asserts that the caller's answer is definite and true. A
    /// refused write is then repeated. Returns the first answer.
    pub async fn assert_truthful_under(&self, trap: Trap, write: Write) -> Answer {
        self.prepare_for(write).await;
        self.relay.set_trap(trap.carrying(write.bytes()));
        let answer = self.attempt(write).await;
        self.relay.wait_for_trap().await;
        self.wait_until_working().await;

        if answer != Answer::Done {
            assert_eq!(answer, Answer::Refused, "{write:?}");
            assert_eq!(self.times_stored(write).await, 0, "{write:?} was refused");
            assert_eq!(self.attempt(write).await, Answer::Done, "{write:?}");
        }
        self.assert_carried_out_once(write).await;
        answer
    }

    /// Asserts that a write is stored once, and that the node acts on it.
    pub async fn assert_carried_out_once(&self, write: Write) {
        assert_eq!(self.times_stored(write).await, 1, "{write:?}");

        let TestGateway { smsc, endpoint, .. } = &self.gateway;
        let label = write.label();
        match write {
            Write::Send => {
                let has_arrived = async || smsc.handset(PHONE).await.contains(&label);
                wait_until("the phone to get the message", has_arrived).await;
                self.wait_until_working().await;

                let mut received = smsc.handset(PHONE).await;
                received.retain(|text| *text == label);
                assert_eq!(received.len(), 1);
            }
            Write::Poll => {
                let app = self.gateway.app();
                assert!(app.take_received_texts(&label).await.is_empty());
            }
            Write::Subscription => {
                smsc.deliver_mo_text(&label).await;
                assert_eq!(endpoint.wait_for_mo_texts("/keyword", 1).await, [label]);
            }
            Write::InboundSms | Write::Deposit | Write::ConsoleLogin => {}
        }
    }
}
