//! Voicemail with independent software: two mail clients and a sound tool. `.ci/run` installs them.

use crate::support::*;

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_deposits_over_smtp_and_fetches_over_imap() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mail = voice_mail(VVM_USER, "", &mime_part("audio/amr", &amr(2)));
    std::fs::write(gateway.folder.path().join("mail"), mail).unwrap();
    let curl = async |password: &str, arguments: &str| {
        let login = format!("--login-options AUTH=DIGEST-MD5 -u {VVM_USER}:{password}");
        shell(&gateway, &format!("curl -sS {login} {arguments}")).await
    };

    let smtp = gateway.address("smtp");
    let send = format!("smtp://{smtp} --mail-from {VVM_USER} --mail-rcpt {VVM_USER} -T mail");
    let sent = curl(&phone.password, &send).await;
    assert!(sent.succeeded, "{}", sent.stderr);

    let fetch = format!("'imap://{}/INBOX;UID=1'", gateway.address("imap"));
    let fetched = curl(&phone.password, &fetch).await;
    let expected = phone.imap("INBOX").await.fetch_section(1, "").await;
    assert_eq!(fetched.stdout, expected);

    let wrong_password = format!("{}x", phone.password);
    let refused = curl(&wrong_password, &fetch).await;
    assert_contains(&refused.stderr, "Login denied");
}

#[tokio::test]
#[ignore = "needs gsasl"]
async fn gsasl_logs_in_and_trusts_the_server() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let wrong_password = format!("{}x", phone.password);

    for protocol in ["imap", "smtp"] {
        let address = gateway.address(protocol);
        let log_in = async |password: &str| {
            let command = format!(
                "gsasl </dev/null --{protocol} --connect {address} --no-starttls -m DIGEST-MD5 \
                 --quality-of-protection=qop-auth --realm vvm.example.net \
                 -a {VVM_USER} -p {password}"
            );
            shell(&gateway, &command).await
        };

        assert_contains(
            &log_in(&phone.password).await.stderr,
            "Client authentication finished (server trusted)",
        );
        assert!(!log_in(&wrong_password).await.succeeded);
    }
}

#[tokio::test]
#[ignore = "needs sox with AMR and GSM"]
async fn sox_finds_the_length_and_pitch_after_every_transcoding() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let folder = gateway.folder.path();

    // The options of sox for each original, and its file name, whose extension gives its format.
    let originals = [
        ("", "a.amr-nb"),
        ("-e a-law", "a.wav"),
        ("-e mu-law", "a.wav"),
        ("-e gsm-full-rate", "a.wav"),
        ("", "a.gsm"),
        ("-b 16", "a.wav"),
        ("-r 44100 -c 2 -b 24", "a.wav"),
    ];
    let targets = [
        ("amr", "b.amr-nb"),
        ("g711a", "b.wav"),
        ("g711u", "b.wav"),
        ("pcm", "b.wav"),
        ("gsm", "b.wav"),
    ];

    for (uid, (options, original)) in (1..).zip(originals) {
        let sox = format!("sox -n -r 8000 -c 1 {options} {original} synth 3 sine 440 vol 0.3");
        assert!(shell(&gateway, &sox).await.succeeded);
        let file = std::fs::read(folder.join(original)).unwrap();
        phone.upload("/messages", "audio/*", file).await.assert_ok();

        for (codec, target) in targets {
            let path = format!("/messages/{uid}/media?codec={codec}");
            std::fs::write(folder.join(target), phone.download(&path).await).unwrap();

            let (seconds, pitch) = measure_with_sox(&gateway, target).await;
            let case = format!("{options} {original} to {codec}: {seconds} s, {pitch} Hz");
            assert!((seconds - 3.0).abs() < 0.05, "{case}");
            assert!((pitch - 440.0).abs() < 10.0, "{case}");
        }
    }
}
