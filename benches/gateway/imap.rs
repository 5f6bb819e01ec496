//! The benchmark `imap`: many IMAP sessions over many mailboxes, each of which holds one message.

use std::time::Instant;

use futures_util::future::join_all;

use crate::measure::{peak_megabytes, percentiles};
use crate::subscribers::import_subscribers;
use crate::support::*;

const SESSIONS: usize = 1000;
/// How many times each session is timed synchronising its mailbox while the others are idle.
const ROUNDS: usize = 5;
const RECIPIENTS_PER_DEPOSIT: usize = 20;

/// Sends the commands with which Android's dialler synchronises a mailbox.
async fn synchronise(imap: &mut ImapClient) {
    let fetch_structure = "UID FETCH 1 (UID FLAGS INTERNALDATE RFC822.SIZE \
                           BODY.PEEK[HEADER.FIELDS (date from)] BODYSTRUCTURE)";

    imap.assert_ok("SELECT \"INBOX\"").await;
    let found = imap.assert_ok("UID SEARCH 1:* NOT DELETED").await;
    assert_eq!(found, "* SEARCH 1\r\n");
    imap.assert_ok(fetch_structure).await;
    imap.assert_ok("UID FETCH 1 (UID BODY.PEEK[])").await;
    imap.assert_ok("GETQUOTAROOT \"INBOX\"").await;
}

/// Deposits one voicemail for each subscriber over SMTP, as a PBX would.
async fn deposit_for_all(gateway: &TestGateway, numbers: &[String]) {
    let mut smtp = SmtpClient::connect(gateway).await;
    let audio = mime_part("audio/amr", &amr(2));
    let message = voice_mail("15555550102@vvm.example.net", "", &audio);

    for batch in numbers.chunks(RECIPIENTS_PER_DEPOSIT) {
        let recipients: Vec<String> = batch
            .iter()
            .map(|number| format!("<{}>", gateway.phone(number).user()))
            .collect();
        let reply = smtp
            .send("pbx@pbx.local", &as_strs(&recipients), &message)
            .await;
        assert!(reply.starts_with("250"), "{reply}");
    }
}

pub async fn run(mailboxes: usize) {
    let gateway = setup()
        .voicemail("pbx_networks = ['127.0.0.0/8']\nwaiting_sms = 'never'")
        .config("log.level = 'warn'")
        .start()
        .await;
    let numbers = import_subscribers(&gateway, mailboxes).await;
    deposit_for_all(&gateway, &numbers).await;

    let mut sessions = Vec::new();
    for number in numbers.iter().step_by(mailboxes / SESSIONS) {
        let phone = gateway.activated_phone(number, ANDROID_ACTIVATE).await;
        sessions.push(phone.imap("INBOX").await);
    }

    let began = Instant::now();
    join_all(sessions.iter_mut().map(synchronise)).await;
    let all_at_once = began.elapsed();

    let mut latencies = Vec::new();
    for _ in 0..ROUNDS {
        for session in &mut sessions {
            let began = Instant::now();
            synchronise(session).await;
            latencies.push(began.elapsed());
        }
    }

    println!(
        "{SESSIONS} IMAP sessions over {mailboxes} mailboxes: \
         peak {} MB; one sync {}; all at once {:.2} s",
        peak_megabytes(gateway.pid()),
        percentiles(&latencies),
        all_at_once.as_secs_f64()
    );
}
