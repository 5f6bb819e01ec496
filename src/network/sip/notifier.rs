//! The notifier, which sends MWI to subscribed and registered phones: as a NOTIFY, or as a MESSAGE
//! in plain text for a phone that does not understand NOTIFY.
//!
//! Each subscription or registration is stored as a watcher, which records when its next
//! notification is due, so the stored watchers serve as the notifier's queue. The notifier claims
//! the notifications that are due (marks them in the store as in progress), sends each in a task of
//! its own, and records how each ended.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tracing::Instrument;

use super::builder::MessageBuilder;
use super::client::random_token;
use super::message::Message;
use super::watch::seconds_until;
use super::{MWI_EVENT, MWI_MEDIA_TYPE, SipServer, request_span, status};
use crate::model::mwi::body::new_message_headers;
use crate::model::mwi::watcher::{Notice, NoticeKind, NoticeOutcome, Peer};
use crate::model::time::Timestamp;
use crate::service::voicemail::NoticeResult;

/// The maximum number of notifications that may await a response at once. A notification to a phone
/// that has gone away counts until its transaction times out.
const MAX_IN_FLIGHT: usize = 8192;
/// The maximum number of due notifications to fetch from the store, and of finished notifications'
/// results to collect, for one database commit.
const BATCH_SIZE: usize = 200;
const STORE_RETRY_DELAY: Duration = Duration::from_secs(1);

/// The size limit for a NOTIFY over UDP. A larger datagram may be fragmented, and many networks
/// drop fragments.
const MAX_UDP_MESSAGE_BYTES: usize = 1300;
/// The longest `Retry-After` that is honoured.
const MAX_RETRY_AFTER_SECONDS: u64 = 600;
/// When to try an unreachable registered phone again, as a multiple of T1: by default a minute.
const UNREACHABLE_RETRY_IN_T1: u32 = 120;

/// The notifications that are being sent.
#[derive(Default)]
struct InFlight {
    tasks: JoinSet<NoticeResult>,
    /// The task that sends the latest notification of each watcher (a subscription or a
    /// registration), by watcher id.
    latest: HashMap<String, SendTask>,
}

struct SendTask {
    cseq: u32,
    handle: AbortHandle,
}

impl InFlight {
    fn free_slots(&self) -> usize {
        MAX_IN_FLIGHT.saturating_sub(self.tasks.len())
    }

    /// Starts sending a notification, and stops retransmitting the previous notification of the
    /// same subscription or registration, which could otherwise arrive last and leave the phone
    /// with old message counts.
    fn start(&mut self, server: &Arc<SipServer>, notification: Notice) {
        let watcher_id = notification.watcher.id.clone();
        let cseq = notification.watcher.details.dialog.local_cseq;
        let handle = self
            .tasks
            .spawn(server.clone().send_notification(notification));

        let previous = self.latest.insert(watcher_id, SendTask { cseq, handle });
        if let Some(previous) = previous
            && previous.cseq < cseq
        {
            previous.handle.abort();
        }
    }

    /// Adds the results of up to `BATCH_SIZE` finished send tasks to `results`, without waiting.
    fn collect_finished(&mut self, results: &mut Vec<NoticeResult>) {
        for _ in 0..BATCH_SIZE {
            match self.tasks.try_join_next() {
                Some(Ok(result)) => results.push(result),
                Some(Err(_aborted)) => {}
                None => break,
            }
        }
        self.latest.retain(|_, task| !task.handle.is_finished());
    }
}

impl SipServer {
    /// Passes the notification that a SUBSCRIBE or a REGISTER has caused to the notifier. Call this
    /// after responding to the request, so that the response is sent first.
    pub(super) async fn queue_notification(&self, notification: Notice) {
        // The channel to the notifier is closed only at shutdown. The notification then stays
        // marked in the store as in progress, and is sent when the daemon next starts.
        let _ = self.notification_tx.send(notification).await;
    }

    /// Sends notifications for ever: those from `queued_rx`, and those that fall due in the store.
    pub(super) async fn run_notifier(self: Arc<Self>, mut queued_rx: mpsc::Receiver<Notice>) {
        let mut in_flight = InFlight::default();
        let mut unsaved_results = Vec::new();

        loop {
            let claim_limit = in_flight.free_slots().min(BATCH_SIZE);

            // Wait until there is a notification's result to save, or a notification to send.
            tokio::select! {
                Some(notification) = queued_rx.recv(), if claim_limit > 0 => {
                    in_flight.start(&self, notification);
                    continue;
                }
                Some(finished) = in_flight.tasks.join_next() => {
                    if let Ok(result) = finished {
                        unsaved_results.push(result);
                    }
                }
                _ = self.voicemail.wait_for_due_watcher(), if claim_limit > 0 => {}
                () = std::future::ready(()), if !unsaved_results.is_empty() => {}
            }

            // Start the queued notifications before the commit below, but keep `claim_limit` slots
            // free for the due notifications that the commit fetches from the store.
            while in_flight.free_slots() > claim_limit
                && let Ok(notification) = queued_rx.try_recv()
            {
                in_flight.start(&self, notification);
            }
            in_flight.collect_finished(&mut unsaved_results);

            // One commit both saves the results of finished notifications and claims the
            // notifications that are due, which marks them in the store as in progress.
            let claimed = self
                .voicemail
                .next_notices(&unsaved_results, claim_limit, self.settings.notify_interval)
                .await;
            let Ok(notifications) = claimed else {
                // Fetching the due notifications failed, and the error has already been logged.
                tokio::time::sleep(STORE_RETRY_DELAY).await;
                continue;
            };

            unsaved_results.clear();
            for notification in notifications {
                in_flight.start(&self, notification);
            }
        }
    }

    /// Sends one notification, waits for the phone's response, and returns the result to save.
    async fn send_notification(self: Arc<Self>, notification: Notice) -> NoticeResult {
        let watch = &notification.watcher.details;
        let is_registration = watch.event.is_none();
        let method = match notification.kind {
            NoticeKind::Text => "MESSAGE",
            _ => "NOTIFY",
        };

        let mut dialog = watch.dialog.clone();
        if is_registration {
            // A registration has no dialog, so each of its notifications is an out-of-dialog
            // request with a new Call-ID and `From` tag.
            dialog.call_id = random_token();
            dialog.local = format!("{};tag={}", dialog.local, random_token());
        }

        let span = request_span(dialog.peer, method, &dialog.call_id);
        let exchange = self.send_request(method, &dialog, |request, next_hop| {
            self.complete_notification(request, &notification, next_hop)
        });
        let response = Box::pin(exchange).instrument(span.clone()).await;

        let outcome = self.classify_response(&notification, response.as_ref().ok());
        let outcome_label = match outcome {
            NoticeOutcome::Delivered => "delivered",
            NoticeOutcome::RetryAt(_) => "deferred",
            NoticeOutcome::Undeliverable => "undeliverable",
        };
        self.metrics.mwi_notifications.add(outcome_label, 1);

        let answer = response
            .map(|response| response.status)
            .map_err(|error| error.to_string());
        span.in_scope(|| {
            tracing::debug!(number = %notification.owner, method, ?answer, "a notification ended");
        });

        NoticeResult {
            watcher_id: notification.watcher.id,
            digits: notification.watcher.digits,
            cseq: dialog.local_cseq,
            outcome,
        }
    }

    /// Decides from the response whether a notification was delivered, is to be retried, or is
    /// undeliverable. `response` is `None` if no response came.
    ///
    /// A redirection is not followed (TS 24.606, 4.9.7.5). Like a 480, it ends a subscription.
    fn classify_response(
        &self,
        notification: &Notice,
        response: Option<&Message>,
    ) -> NoticeOutcome {
        let now = Timestamp::now();

        if let Some(response) = response {
            if (200..300).contains(&response.status) {
                return NoticeOutcome::Delivered;
            }
            if let Some(delay) = requested_retry_delay(response) {
                return NoticeOutcome::RetryAt(now + delay);
            }
        }

        // A failed notification does not end a registration, so after a transient failure the
        // registered phone is tried again later.
        let is_registration = notification.watcher.details.event.is_none();
        let is_transient = response.is_none_or(|response| is_transient_failure(response.status));
        if is_registration && is_transient {
            return NoticeOutcome::RetryAt(now + self.settings.t1 * UNREACHABLE_RETRY_IN_T1);
        }
        NoticeOutcome::Undeliverable
    }

    /// Adds a notification's headers and body to a NOTIFY or a MESSAGE.
    fn complete_notification(
        &self,
        request: MessageBuilder,
        notification: &Notice,
        peer: Peer,
    ) -> MessageBuilder {
        let watch = &notification.watcher.details;
        let subscription_state = match notification.kind {
            NoticeKind::Text => {
                let text = notification.summary.plain_text(&watch.account);
                return request.with_body("text/plain", text);
            }
            NoticeKind::Active => {
                let seconds = seconds_until(notification.watcher.expires_at).max(1);
                format!("active;expires={seconds}")
            }
            NoticeKind::Unsolicited => "active".to_owned(),
            NoticeKind::Expired => "terminated;reason=timeout".to_owned(),
            NoticeKind::Revoked => "terminated;reason=deactivated".to_owned(),
        };

        let request = request
            .with_header("Contact", self.contact_for(peer))
            .with_header("Event", watch.event.as_deref().unwrap_or(MWI_EVENT))
            .with_header("Subscription-State", subscription_state);
        if notification.kind == NoticeKind::Revoked {
            // The subscription has been revoked, so this NOTIFY has no body: the phone is no longer
            // entitled to the message counts.
            return request;
        }

        let body = self.summary_body(&request, notification, peer);
        request.with_body(MWI_MEDIA_TYPE, body)
    }

    /// Returns the body of a NOTIFY: the counts, followed by the headers of each new message. Over
    /// UDP, headers are left out if they would make `request` too large for one packet.
    fn summary_body(&self, request: &MessageBuilder, notification: &Notice, peer: Peer) -> String {
        let watch = &notification.watcher.details;
        let mut body = notification.summary.notify_body(&watch.account);
        if watch.counts_only {
            return body;
        }

        let fits_in_datagram = |body: &str| {
            let complete = request.clone().with_body(MWI_MEDIA_TYPE, body.to_owned());
            complete.to_bytes().len() < MAX_UDP_MESSAGE_BYTES
        };
        for message in &notification.new_messages {
            let message_headers =
                new_message_headers(message, &notification.owner, &self.settings.domain);
            let longer_body = format!("{body}{message_headers}");
            if peer.tcp || fits_in_datagram(&longer_body) {
                body = longer_body;
            }
        }
        body
    }
}

/// Returns the delay that a busy or failing peer asks for in `Retry-After`, within limits.
fn requested_retry_delay(response: &Message) -> Option<Duration> {
    let may_ask_for_retry = matches!(
        response.status,
        status::BUSY_HERE | status::SERVER_INTERNAL_ERROR | status::SERVICE_UNAVAILABLE
    );
    if !may_ask_for_retry {
        return None;
    }

    // A comment or parameters may follow the number.
    let retry_after = response.header("retry-after");
    let digits = retry_after.split(|c: char| !c.is_ascii_digit()).next()?;
    let seconds = digits.parse::<u64>().ok()?;
    Some(Duration::from_secs(
        seconds.clamp(1, MAX_RETRY_AFTER_SECONDS),
    ))
}

fn is_transient_failure(code: u16) -> bool {
    matches!(
        code,
        status::REQUEST_TIMEOUT | status::TEMPORARILY_UNAVAILABLE | status::BUSY_HERE | 500..600
    )
}
