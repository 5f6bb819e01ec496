//! Checking a [`Ledger`]'s record after its traffic has ended.

use std::collections::HashMap;
use std::time::Instant;

use super::*;

/// How often one kind of message was repeated, and how often one interruption may repeat it.
struct Repeats {
    kind: &'static str,
    count: usize,
    window: usize,
}

impl Ledger<'_> {
    /// Asserts that nothing was lost, nothing that was refused was sent, no status went back, and
    /// repeats stayed within their bounds.
    pub async fn assert_promises_held(&self) {
        match self.verify(Duration::from_secs(90)).await {
            Ok(summary) => println!("{summary}"),
            Err(violations) => panic!("{violations}"),
        }
    }

    /// Waits for the last callbacks, until none has come for `time_limit`, and checks every
    /// promise. Returns a summary of the counts, or the violations with one on each line. All nodes
    /// must be running.
    pub async fn verify(&self, time_limit: Duration) -> Result<String, String> {
        self.check_all_callbacks_arrive(time_limit).await;
        self.check_final_statuses().await;
        let all_repeats = [
            self.check_submits().await,
            self.check_receipts(),
            self.mo_repeats(),
        ];

        let sent = self.acknowledged_count();
        let refused = self.refused.borrow().len();
        let in_doubt = self.in_doubt_count.get();
        let received = self.mo_count.get();
        let mut summary =
            format!("{sent} sent, {refused} refused, {in_doubt} in doubt, {received} received");
        for repeats in all_repeats {
            let Repeats {
                kind,
                count,
                window,
            } = repeats;
            let allowed = window * self.allowed_windows.get();
            let description = format!("{count} {kind} repeated where {allowed} may be");
            summary += &format!(", {description}");
            if count > allowed {
                self.record_violation(description);
            }
        }

        let violations = self.violations.take();
        if violations.is_empty() {
            Ok(summary)
        } else {
            Err(violations.join("\n"))
        }
    }

    /// The callbacks to a path that the endpoint answered with 200.
    fn accepted_callbacks(&self, path: &str) -> Vec<ReceivedCallback> {
        let mut callbacks = self.endpoint().requests_to(path);
        callbacks.retain(|callback| callback.status == 200);
        callbacks
    }

    /// The texts that the XML element `element` has in the accepted callbacks to a path.
    fn distinct_texts(&self, path: &str, element: &str) -> HashSet<String> {
        self.accepted_callbacks(path)
            .iter()
            .map(|callback| callback.text(element))
            .collect()
    }

    /// How many acknowledged MT messages have had no receipt.
    fn count_missing_receipts(&self) -> usize {
        let correlators = self.distinct_texts("/receipts", "correlator");
        self.acknowledged
            .borrow()
            .keys()
            .filter(|serial| !correlators.contains(&serial.to_string()))
            .count()
    }

    async fn check_all_callbacks_arrive(&self, time_limit: Duration) {
        let mut fewest_missing = usize::MAX;
        let mut last_arrival = Instant::now();
        loop {
            let missing_receipts = self.count_missing_receipts();
            let missing_mo = self.mo_count.get() - self.distinct_texts("/inbound", "message").len();
            if missing_receipts == 0 && missing_mo == 0 {
                return;
            }

            if missing_receipts + missing_mo < fewest_missing {
                fewest_missing = missing_receipts + missing_mo;
                last_arrival = Instant::now();
            }
            if last_arrival.elapsed() >= time_limit {
                self.record_violation(format!(
                    "lost: {missing_receipts} receipts and {missing_mo} inbound messages never came"
                ));
                return;
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    async fn check_final_statuses(&self) {
        let serials: Vec<usize> = self.acknowledged.borrow().keys().copied().collect();
        for serial in serials {
            let status = self.poll_status(serial).await;
            if status != Some(expected_status(serial)) {
                self.record_violation(format!("message {serial} ended as {status:?}"));
            }
        }
    }

    /// Checks that the SMSC accepted every acknowledged MT message and no refused message, and
    /// counts the repeated submits.
    async fn check_submits(&self) -> Repeats {
        let submits = self.smsc().submits().await;
        let accepted: Vec<Vec<u8>> = submits
            .iter()
            .filter(|submit| submit["status"] == ESME_ROK)
            .map(user_data)
            .collect();

        let distinct: HashSet<&[u8]> = accepted.iter().map(Vec::as_slice).collect();
        for send in self.acknowledged.borrow().values() {
            if !distinct.contains(send.text.as_bytes()) {
                self.record_violation(format!("lost: {:?} never reached the SMSC", send.text));
            }
        }
        for text in self.refused.borrow().iter() {
            if distinct.contains(text.as_bytes()) {
                self.record_violation(format!("refused and yet sent: {text:?}"));
            }
        }
        Repeats {
            kind: "submits",
            count: accepted.len() - distinct.len(),
            window: SUBMIT_WINDOW,
        }
    }

    /// Checks that each message's receipts have the right status and share one `webhook-id`, and
    /// counts the repeated receipts.
    fn check_receipts(&self) -> Repeats {
        let receipts = self.accepted_callbacks("/receipts");
        let mut serial_by_webhook_id: HashMap<&str, usize> = HashMap::new();
        for receipt in &receipts {
            let serial = receipt.text("correlator").parse().unwrap();
            serial_by_webhook_id.insert(receipt.header("webhook-id"), serial);
        }

        let serials: HashSet<&usize> = serial_by_webhook_id.values().collect();
        if serial_by_webhook_id.len() > serials.len() {
            self.record_violation("a recipient was notified under two ids".to_owned());
        }

        let wrong_receipt = receipts.iter().find(|receipt| {
            let serial = serial_by_webhook_id[receipt.header("webhook-id")];
            receipt.text("deliveryStatus") != expected_status(serial)
        });
        if let Some(receipt) = wrong_receipt {
            self.record_violation(format!("a wrong receipt: {}", receipt.body));
        }

        Repeats {
            kind: "receipts",
            count: receipts.len() - serial_by_webhook_id.len(),
            window: CALLBACK_WINDOW,
        }
    }

    /// Counts the repeated MO messages. Both the SMSC and the daemon's callbacks can repeat one.
    fn mo_repeats(&self) -> Repeats {
        let callbacks = self.accepted_callbacks("/inbound").len();
        Repeats {
            kind: "inbound messages",
            count: callbacks.saturating_sub(self.mo_count.get()),
            window: INBOUND_WINDOW + CALLBACK_WINDOW,
        }
    }
}
