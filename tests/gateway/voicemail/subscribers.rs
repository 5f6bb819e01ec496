//! Subscribers through the admin API and the command line.

use crate::support::*;

async fn command(world: &World, arguments: &str) -> Finished {
    run(
        world.folder.path(),
        &format!(
            "subscriber {arguments} --url {} --token {TOKEN}",
            world.admin_url("")
        ),
    )
    .await
}

async fn import(world: &World, file: &[u8], flags: &str) -> Finished {
    std::fs::write(world.folder.path().join("in.csv"), file).unwrap();
    command(world, &format!("import in.csv{flags}")).await
}

async fn count(world: &World) -> usize {
    command(world, "list").await.out.matches("+1555").count()
}

#[tokio::test]
async fn a_subscriber_is_kept_and_removed_with_all_that_it_has() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let read = phone.admin("GET", "", Value::Null).await.json();
    assert_eq!(phone.admin("PUT", "", read.clone()).await.ok().json(), read);
    assert_eq!(
        phone
            .admin("POST", "/pin-check", json!({"pin": "2580"}))
            .await
            .json()["matches"],
        true
    );
    for (fields, cause) in [
        (json!({"pin": "12"}), "pin"),
        (json!({"hosted_by": "nobody"}), "nobody"),
        (json!({"identities": ["http://x"]}), "http://x"),
        (json!({"language": "xyz"}), "xyz"),
    ] {
        let reply = phone.put(fields).await;
        assert!(
            reply.status == 400 && reply.body.contains(cause),
            "{reply:?}"
        );
    }
    let mut imap = phone.imap("INBOX").await;
    phone.admin("DELETE", "", Value::Null).await.ok();
    assert_eq!(
        phone.admin("GET", "/messages", Value::Null).await.status,
        404
    );
    phone.put(json!({})).await.ok();
    assert_eq!((phone.messages().await, phone.deposit().await), (vec![], 2));
    assert_contains(&imap.ask("FETCH 1 BODY[]").await, "* BYE ");
}

#[tokio::test]
async fn the_command_line_manages_a_subscriber() {
    let world = setup().voicemail("").start().await;
    assert_contains(
        &command(&world, "set +15555550101 --blocked").await.err,
        "there is no subscriber",
    );
    assert_contains(
        &command(&world, "add +15555550101 --pin 2580").await.out,
        "provisioned",
    );
    assert_contains(
        &command(&world, "set +15555550101 --blocked").await.out,
        "blocked",
    );
    std::fs::write(world.folder.path().join("hello.wav"), wav(44_100, 1)).unwrap();
    assert_contains(
        &command(&world, "deposit +15555550101 hello.wav --from +15555550102")
            .await
            .out,
        "UID 1",
    );
    assert_contains(&command(&world, "show +15555550101").await.out, CALLER);
    assert!(command(&world, "remove +15555550101").await.ok && count(&world).await == 0);
}

#[tokio::test]
async fn an_import_reads_what_spreadsheets_save() {
    let world = setup().voicemail("").start().await;
    let utf16: Vec<u8> = "\u{FEFF}Number\tPIN\r\n+15555550103\t2580\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_contains(
        &import(&world, &utf16, " --dry-run").await.out,
        "would create 1",
    );
    assert_eq!(
        world.get("/audit").await["entries"][0]["result"]["dry_run"],
        true
    );
    assert_eq!(count(&world).await, 0);
    assert_contains(
        &import(&world, &utf16, "").await.out,
        "Created 1 and updated 0",
    );
    let european = "\u{FEFF}sep=;\r\nMSISDN;Pin;Blocked;\r\n\"+1 555 555 0101\";=\"0258\";FALSCH;\r\n;;;\r\n15555550103;;WAHR;\r\n";
    assert_contains(
        &import(&world, european.as_bytes(), "").await.out,
        "Created 1 and updated 1",
    );
    let noted = b"Our lines\nnumber,Name,identities\n+15555550101,\"Ann\nLee\",sip:a@x.net;tel:+15555550177\n";
    assert_contains(&import(&world, noted, "").await.err, "--ignore");
    assert!(import(&world, noted, " --ignore name").await.ok);
    assert_eq!(
        world
            .phone(PHONE)
            .admin("GET", "", Value::Null)
            .await
            .json()["identities"],
        json!(["sip:a@x.net", "tel:+15555550177"])
    );
    for (number, pin, state) in [
        (PHONE, "0258", "provisioned"),
        ("+15555550103", "2580", "blocked"),
    ] {
        assert_eq!(
            world
                .phone(number)
                .admin("POST", "/pin-check", json!({"pin": pin}))
                .await
                .json()["matches"],
            true
        );
        assert_eq!(world.phone(number).state().await, state);
    }
}

#[tokio::test]
async fn a_bad_row_is_named_and_nothing_is_imported() {
    let world = setup().voicemail("").start().await;
    let good: String = numbers(2500)
        .iter()
        .map(|number| format!("{number},2580\n"))
        .collect();
    for (last, cause) in [
        ("+15555550101,12", "row 2502: "),
        ("1.55556E+10,2580", "row 2502: the number has been rounded"),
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
        let finished = import(&world, format!("number,pin\n{good}{last}\n").as_bytes(), "").await;
        assert!(
            !finished.ok && finished.err.contains(cause),
            "{}",
            finished.err
        );
    }
    assert_contains(
        &import(
            &world,
            b"+15555550101,2580\nnumber,pin\n+15555550102,2580\n",
            "",
        )
        .await
        .err,
        "above the header",
    );
    assert_eq!(count(&world).await, 0);
    assert!(
        import(&world, format!("number,pin\n{good}").as_bytes(), "")
            .await
            .ok
    );
    assert_eq!(count(&world).await, 2500);
}
