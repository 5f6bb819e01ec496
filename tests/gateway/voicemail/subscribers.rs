//! Managing subscribers through the admin API and the command line.

use crate::support::*;

/// Runs `parlayd subscriber` with these arguments, against the gateway's admin API.
async fn subscriber_cli(gateway: &TestGateway, arguments: &str) -> CommandOutput {
    let url = gateway.admin_url("");
    let arguments = format!("subscriber {arguments} --url {url} --token {ADMIN_TOKEN}");
    run_parlayd(gateway.folder.path(), &arguments).await
}

/// Saves a CSV file and imports it. Each of `flags` starts with a space.
async fn import(gateway: &TestGateway, csv: &[u8], flags: &str) -> CommandOutput {
    std::fs::write(gateway.folder.path().join("in.csv"), csv).unwrap();
    subscriber_cli(gateway, &format!("import in.csv{flags}")).await
}

async fn count_subscribers(gateway: &TestGateway) -> usize {
    let listed = subscriber_cli(gateway, "list").await;
    listed.stdout.matches("+1555").count()
}

async fn assert_pin_is(phone: &Phone<'_>, pin: &str) {
    let check = phone.admin("POST", "/pin-check", json!({"pin": pin})).await;
    assert_eq!(check.json()["matches"], true);
}

#[tokio::test]
async fn a_subscriber_is_kept_and_removed_with_all_that_it_has() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;

    // Putting back the document that was read changes nothing, not even the PIN, which it omits.
    let document = phone.admin("GET", "", Value::Null).await.json();
    let saved = phone.admin("PUT", "", document.clone()).await;
    assert_eq!(saved.assert_ok().json(), document);
    assert_pin_is(&phone, "2580").await;

    for (fields, named_in_error) in [
        (json!({"pin": "12"}), "pin"),
        (json!({"hosted_by": "nobody"}), "nobody"),
        (json!({"identities": ["http://x"]}), "http://x"),
        (json!({"language": "xyz"}), "xyz"),
    ] {
        let reply = phone.put_subscriber(fields).await;
        assert_eq!(reply.status, 400, "{reply:?}");
        assert!(reply.body.contains(named_in_error), "{reply:?}");
    }

    let mut old_session = phone.imap("INBOX").await;
    phone.admin("DELETE", "", Value::Null).await.assert_ok();
    let listing = phone.admin("GET", "/messages", Value::Null).await;
    assert_eq!(listing.status, 404);

    // A new subscriber with the same number inherits no message, no UID and no session.
    phone.put_subscriber(json!({})).await.assert_ok();
    assert!(phone.messages().await.is_empty());
    assert_eq!(phone.deposit().await, 2);
    assert_contains(&old_session.command("FETCH 1 BODY[]").await, "* BYE ");
}

#[tokio::test]
async fn the_command_line_manages_a_subscriber() {
    let gateway = setup().voicemail("").start().await;
    let cli = async |arguments: &str| subscriber_cli(&gateway, arguments).await;

    let before_adding = cli("set +15555550101 --blocked").await;
    assert_contains(&before_adding.stderr, "there is no subscriber");

    assert_contains(
        &cli("add +15555550101 --pin 2580").await.stdout,
        "provisioned",
    );
    assert_contains(&cli("set +15555550101 --blocked").await.stdout, "blocked");

    std::fs::write(gateway.folder.path().join("hello.wav"), wav(44_100, 1)).unwrap();
    let deposited = cli("deposit +15555550101 hello.wav --from +15555550102").await;
    assert_contains(&deposited.stdout, "UID 1");
    assert_contains(&cli("show +15555550101").await.stdout, CALLER);

    assert!(cli("remove +15555550101").await.succeeded);
    assert_eq!(count_subscribers(&gateway).await, 0);
}

#[tokio::test]
async fn an_import_reads_what_spreadsheets_save() {
    let gateway = setup().voicemail("").start().await;

    // Import a tab-separated UTF-16 file, first as a dry run.
    let utf16: Vec<u8> = "\u{FEFF}Number\tPIN\r\n+15555550103\t2580\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let dry_run = import(&gateway, &utf16, " --dry-run").await;
    assert_contains(&dry_run.stdout, "would create 1");
    let audit = gateway.admin_get("/audit").await;
    assert_eq!(audit["entries"][0]["result"]["dry_run"], true);
    assert_eq!(count_subscribers(&gateway).await, 0);
    let imported = import(&gateway, &utf16, "").await;
    assert_contains(&imported.stdout, "Created 1 and updated 0");

    // A German spreadsheet: semicolons, an empty row, and a formula that keeps a leading zero.
    let german = "\u{FEFF}sep=;\r\n\
                  MSISDN;Pin;Blocked;\r\n\
                  \"+1 555 555 0101\";=\"0258\";FALSCH;\r\n\
                  ;;;\r\n\
                  15555550103;;WAHR;\r\n";
    let imported = import(&gateway, german.as_bytes(), "").await;
    assert_contains(&imported.stdout, "Created 1 and updated 1");

    // This file has a title above its header row, and an unknown column, which is refused unless
    // `--ignore` names it.
    let annotated = b"Our lines\n\
                      number,Name,identities\n\
                      +15555550101,\"Ann\nLee\",sip:a@x.net;tel:+15555550177\n";
    assert_contains(&import(&gateway, annotated, "").await.stderr, "--ignore");
    assert!(
        import(&gateway, annotated, " --ignore name")
            .await
            .succeeded
    );

    let first = gateway.phone(PHONE);
    let document = first.admin("GET", "", Value::Null).await.json();
    let identities = json!(["sip:a@x.net", "tel:+15555550177"]);
    assert_eq!(document["identities"], identities);
    assert_pin_is(&first, "0258").await;
    assert_eq!(first.state().await, "provisioned");

    // The empty PIN cell of the German file has left this subscriber's PIN unchanged.
    let second = gateway.phone("+15555550103");
    assert_pin_is(&second, "2580").await;
    assert_eq!(second.state().await, "blocked");
}

#[tokio::test]
async fn a_bad_row_is_named_and_nothing_is_imported() {
    let gateway = setup().voicemail("").start().await;
    let mut good_csv = "number,pin\n".to_owned();
    for number in phone_numbers(2500) {
        good_csv.push_str(&format!("{number},2580\n"));
    }

    for (bad_row, reason) in [
        // A PIN that is too short.
        ("+15555550101,12", "row 2502: "),
        ("1.55556E+10,2580", "row 2502: the number has been rounded"),
        // A number that duplicates an earlier row's number.
        ("+15556000000,2580", "row 2502: "),
        ("+1555555010,2580", "too short or too long for its country"),
        (
            "5550101,2580",
            "row 2502: the number \"5550101\" is too short",
        ),
        (
            "+15555550101,\"2580\n+15555550102,2580",
            "row 2502: a cell runs over several lines",
        ),
        ("+15555550101,2580,x", "row 2502: cell 3"),
    ] {
        let csv = format!("{good_csv}{bad_row}\n");
        let refused = import(&gateway, csv.as_bytes(), "").await;
        assert!(!refused.succeeded, "{}", refused.stderr);
        assert_contains(&refused.stderr, reason);
    }

    let row_above_header = b"+15555550101,2580\nnumber,pin\n+15555550102,2580\n";
    let refused = import(&gateway, row_above_header, "").await;
    assert_contains(&refused.stderr, "above the header");
    assert_eq!(count_subscribers(&gateway).await, 0);

    assert!(import(&gateway, good_csv.as_bytes(), "").await.succeeded);
    assert_eq!(count_subscribers(&gateway).await, 2500);
}
