//! Many IMAP sessions over many mailboxes, each of which holds a message.

use std::time::Instant;

use futures_util::future::join_all;

use crate::support::{ANDROID, Imap, Smtp, amr, part, setup, voice_mail};

const SESSIONS: usize = 1000;
const ROUNDS: usize = 5;

/// What Android asks when it synchronises.
async fn synchronise(imap: &mut Imap) {
    imap.ok("SELECT \"INBOX\"").await;
    assert_eq!(
        imap.ok("UID SEARCH 1:* NOT DELETED").await,
        "* SEARCH 1\r\n"
    );
    imap.ok("UID FETCH 1 (UID FLAGS INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER.FIELDS (date from)] BODYSTRUCTURE)")
        .await;
    imap.ok("UID FETCH 1 (UID BODY.PEEK[])").await;
    imap.ok("GETQUOTAROOT \"INBOX\"").await;
}

pub async fn run(mailboxes: usize) {
    let world = setup()
        .voicemail("pbx_networks = ['127.0.0.0/8']\nwaiting_sms = 'never'")
        .config("log.level = 'warn'")
        .start()
        .await;
    let numbers = crate::subscribers(&world, mailboxes).await;
    let (mut smtp, mail) = (
        Smtp::connect(&world).await,
        voice_mail(
            "15555550102@vvm.example.net",
            "",
            &part("audio/amr", &amr(2)),
        ),
    );
    for some in numbers.chunks(20) {
        let to: Vec<String> = some
            .iter()
            .map(|number| format!("<{}>", world.phone(number).user()))
            .collect();
        assert!(
            smtp.send("pbx@pbx.local", &crate::support::strs(&to), &mail)
                .await
                .starts_with("250")
        );
    }
    let mut sessions = Vec::new();
    for number in numbers.iter().step_by(mailboxes / SESSIONS) {
        sessions.push(world.activated(number, ANDROID).await.imap("INBOX").await);
    }
    let began = Instant::now();
    join_all(sessions.iter_mut().map(synchronise)).await;
    let (all_at_once, mut times) = (began.elapsed(), Vec::new());
    for _ in 0..ROUNDS {
        for session in &mut sessions {
            let began = Instant::now();
            synchronise(session).await;
            times.push(began.elapsed());
        }
    }
    println!(
        "{SESSIONS} IMAP sessions over {mailboxes} mailboxes: peak {} MB; one sync {}; all at once {:.2} s",
        crate::peak_megabytes(&world),
        crate::percentiles(times),
        all_at_once.as_secs_f64()
    );
}
