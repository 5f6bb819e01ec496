//! Mail clients and a sound tool that we did not write. `.ci/run` installs them.

use crate::support::*;

#[tokio::test]
#[ignore = "needs curl"]
async fn curl_deposits_over_smtp_and_fetches_over_imap() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    std::fs::write(
        world.folder.path().join("mail"),
        voice_mail(USER, "", &part("audio/amr", &amr(2))),
    )
    .unwrap();
    let curl = format!(
        "curl -sS --login-options AUTH=DIGEST-MD5 -u {USER}:{}",
        phone.password
    );
    let sent = shell(
        &world,
        &format!(
            "{curl} smtp://{} --mail-from {USER} --mail-rcpt {USER} -T mail",
            world.address("smtp")
        ),
    )
    .await;
    assert!(sent.ok, "{}", sent.err);
    let fetch = format!("'imap://{}/INBOX;UID=1'", world.address("imap"));
    assert_eq!(
        shell(&world, &format!("{curl} {fetch}")).await.out,
        phone.imap("INBOX").await.section(1, "").await
    );
    assert_contains(
        &shell(&world, &format!("{curl}x {fetch}")).await.err,
        "Login denied",
    );
}

#[tokio::test]
#[ignore = "needs gsasl"]
async fn gsasl_logs_in_and_trusts_the_server() {
    let world = setup().voicemail("").start().await;
    let password = world.activated(PHONE, ANDROID).await.password;
    for protocol in ["imap", "smtp"] {
        let address = world.address(protocol);
        let gsasl = format!(
            "gsasl </dev/null --{protocol} --connect {address} --no-starttls -m DIGEST-MD5 --quality-of-protection=qop-auth \
             --realm vvm.example.net -a {USER} -p {password}"
        );
        assert_contains(
            &shell(&world, &gsasl).await.err,
            "Client authentication finished (server trusted)",
        );
        assert!(!shell(&world, &format!("{gsasl}x")).await.ok);
    }
}

#[tokio::test]
#[ignore = "needs sox with AMR and GSM"]
async fn sox_finds_the_length_and_pitch_after_every_transcoding() {
    let world = setup().voicemail("").start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let originals = [
        "a.amr-nb",
        "-e a-law a.wav",
        "-e mu-law a.wav",
        "-e gsm-full-rate a.wav",
        "a.gsm",
        "-b 16 a.wav",
        "-r 44100 -c 2 -b 24 a.wav",
    ];
    for (uid, original) in (1..).zip(originals) {
        assert!(
            shell(
                &world,
                &format!("sox -n -r 8000 -c 1 {original} synth 3 sine 440 vol 0.3")
            )
            .await
            .ok
        );
        let file = std::fs::read(
            world
                .folder
                .path()
                .join(original.rsplit(' ').next().unwrap()),
        )
        .unwrap();
        phone.upload("/messages", "audio/*", file).await.ok();
        for (codec, name) in [
            ("amr", "b.amr-nb"),
            ("g711a", "b.wav"),
            ("g711u", "b.wav"),
            ("pcm", "b.wav"),
            ("gsm", "b.wav"),
        ] {
            std::fs::write(
                world.folder.path().join(name),
                phone
                    .media(&format!("/messages/{uid}/media?codec={codec}"))
                    .await,
            )
            .unwrap();
            let (seconds, pitch) = sox_measures(&world, name).await;
            assert!(
                (seconds - 3.0).abs() < 0.05 && (pitch - 440.0).abs() < 10.0,
                "{original} to {codec}: {seconds} s, {pitch} Hz"
            );
        }
    }
}
