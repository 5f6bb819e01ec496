//! Sending notices: NOTIFY, and the MESSAGE for phones that know no better.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use super::Sip;
use super::message::Draft;
use super::requests::token;
use crate::model::mwi::watcher::{Form, Notice, Outcome};
use crate::model::time::Timestamp;
use crate::model::voicemail::summary::headers;
use crate::service::voicemail::Settled;

pub const EVENT: &str = "message-summary";
pub const SUMMARY: &str = "application/simple-message-summary";
/// Notices under way. One to a phone that is gone keeps its place until it times out.
const MAX_UNDER_WAY: usize = 8192;
/// How many one transaction begins.
const STEP: usize = 200;
/// A larger datagram may be cut into fragments, which many networks drop.
const MAX_DATAGRAM: usize = 1300;
const LONGEST_RETRY: u64 = 600;

#[derive(Default)]
struct UnderWay {
    tasks: JoinSet<Settled>,
    /// Each watcher's last notice, with its sequence number.
    latest: HashMap<String, (u32, AbortHandle)>,
}

impl UnderWay {
    /// Stops the repeats of the watcher's notice before, which could arrive after this one.
    fn start(&mut self, sip: &Arc<Sip>, notice: Notice) {
        let (id, sequence) = (
            notice.watcher.id.clone(),
            notice.watcher.watch.dialog.sequence,
        );
        let task = self.tasks.spawn(sip.clone().deliver(notice));
        if let Some((_, before)) = self
            .latest
            .insert(id, (sequence, task))
            .filter(|(before, _)| *before < sequence)
        {
            before.abort();
        }
    }
}

impl Sip {
    /// Passes on notices that a request has begun, once it has been answered.
    pub(super) async fn hand_over(&self, notices: impl IntoIterator<Item = Notice>) {
        for notice in notices {
            // At shutdown it stays under way in the store, and the next start sends it.
            let _ = self.notices.send(notice).await;
        }
    }

    /// Never returns.
    pub(super) async fn notify(self: Arc<Self>, mut handed: mpsc::Receiver<Notice>) {
        let (mut under_way, mut settled) = (UnderWay::default(), Vec::new());
        loop {
            let room = MAX_UNDER_WAY
                .saturating_sub(under_way.tasks.len())
                .min(STEP);
            tokio::select! {
                Some(notice) = handed.recv(), if room > 0 => {
                    under_way.start(&self, notice);
                    continue;
                }
                Some(ended) = under_way.tasks.join_next() => settled.extend(ended.ok()),
                _ = self.voicemail.notice_due(), if room > 0 => {}
                () = std::future::ready(()), if !settled.is_empty() => {}
            }
            while under_way.tasks.len() + room < MAX_UNDER_WAY
                && let Ok(notice) = handed.try_recv()
            {
                under_way.start(&self, notice);
            }
            settled.extend(
                std::iter::from_fn(|| under_way.tasks.try_join_next())
                    .take(STEP)
                    .flatten(),
            );
            under_way.latest.retain(|_, (_, task)| !task.is_finished());
            match self
                .voicemail
                .next_notices(&settled, room, self.settings.notify_interval)
                .await
            {
                Ok(notices) => {
                    settled.clear();
                    notices
                        .into_iter()
                        .for_each(|notice| under_way.start(&self, notice));
                }
                // The failure has been logged.
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
        }
    }

    async fn deliver(self: Arc<Self>, notice: Notice) -> Settled {
        let mut dialog = notice.watcher.watch.dialog.clone();
        if notice.watcher.watch.event.is_none() {
            (dialog.call_id, dialog.local) = (token(), format!("{};tag={}", dialog.local, token()));
        }
        let method = if notice.form == Form::Text {
            "MESSAGE"
        } else {
            "NOTIFY"
        };
        let answer = Box::pin(self.request(method, &dialog, |draft, by_tcp| {
            self.write_notice(draft, &notice, by_tcp)
        }))
        .await;
        let retry_after = |text: &str| {
            text.split(|c: char| !c.is_ascii_digit())
                .next()?
                .parse::<u64>()
                .ok()
        };
        // A redirection is not followed (TS 24.606, 4.9.7.5): like a 480, it ends the subscription.
        let outcome = match answer
            .as_ref()
            .map(|answer| (answer.status, retry_after(answer.header("retry-after"))))
        {
            Ok((200..300, _)) => Outcome::Delivered,
            Ok((486 | 500 | 503, Some(seconds))) => Outcome::RetryAt(
                Timestamp::now() + Duration::from_secs(seconds.clamp(1, LONGEST_RETRY)),
            ),
            // A registration stays, so its phone is tried again.
            Ok((408 | 480 | 486 | 500..600, _)) | Err(_)
                if notice.watcher.watch.event.is_none() =>
            {
                Outcome::RetryAt(Timestamp::now() + self.settings.t1 * 120)
            }
            _ => Outcome::Undeliverable,
        };
        let label = match outcome {
            Outcome::Delivered => "delivered",
            Outcome::RetryAt(_) => "deferred",
            Outcome::Undeliverable => "undeliverable",
        };
        self.metrics.notices.add(label, 1);
        tracing::debug!(number = %notice.owner, method, answer = ?answer.map(|answer| answer.status).map_err(|error| error.to_string()), "a notice ended");
        Settled {
            id: notice.watcher.id,
            sequence: dialog.sequence,
            outcome,
        }
    }

    fn write_notice(&self, draft: Draft, notice: &Notice, by_tcp: bool) -> Draft {
        let (watch, left) = (
            &notice.watcher.watch,
            notice.watcher.expires_at.since(Timestamp::now()),
        );
        let state = match notice.form {
            Form::Text => return draft.body("text/plain", notice.summary.sentence(&watch.account)),
            Form::Active => format!("active;expires={}", left.as_millis().div_ceil(1000).max(1)),
            Form::Unsolicited => "active".to_owned(),
            Form::Expired => "terminated;reason=timeout".to_owned(),
            Form::Revoked => "terminated;reason=deactivated".to_owned(),
        };
        let draft = draft
            .with("Contact", self.contact(by_tcp))
            .with("Event", watch.event.as_deref().unwrap_or(EVENT))
            .with("Subscription-State", state);
        if notice.form == Form::Revoked {
            return draft;
        }
        let mut body = notice.summary.body(&watch.account);
        for message in notice.news.iter().filter(|_| !watch.is_brief) {
            let longer = body.clone() + &headers(message, &notice.owner, &self.settings.domain);
            if by_tcp || draft.clone().body(SUMMARY, longer.clone()).bytes().len() < MAX_DATAGRAM {
                body = longer;
            }
        }
        draft.body(SUMMARY, body)
    }
}
