use crate::support::*;

const GOOD: &str = "[admin]\ntoken = 'a-token-of-sixteen'\n[[smsc]]\nname = 'main'\naddress = 'smsc.example:2775'\nsystem_id = 'x'\n";

async fn check(text: impl AsRef<[u8]>) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("parlayd.toml"), text).unwrap();
    let mut command = parlayd(folder.path());
    command
        .args(["check", "--config", "parlayd.toml"])
        .env("SET", "a-token-from-the-environment");
    finish(command).await
}

#[tokio::test]
async fn init_writes_a_valid_file_whose_comments_are_valid_too() {
    let folder = tempfile::tempdir().unwrap();
    assert!(run(folder.path(), "init").await.ok && run(folder.path(), "check").await.ok);
    let written = std::fs::read_to_string(folder.path().join("parlayd.toml")).unwrap();
    assert!(
        !run(folder.path(), "init").await.ok,
        "it overwrote the file"
    );
    assert!(run(folder.path(), "init --config other.toml").await.ok);
    assert_ne!(
        written,
        std::fs::read_to_string(folder.path().join("other.toml")).unwrap(),
        "the token is not fresh"
    );

    let uncommented = written.lines().map(|line| {
        line.strip_prefix("# ")
            .filter(|rest| {
                (rest.contains(" = ") || rest.starts_with('[')) && !rest.contains("# example")
            })
            .unwrap_or(line)
    });
    let checked = check(uncommented.collect::<Vec<_>>().join("\n")).await;
    assert!(checked.ok, "{}", checked.err);
}

#[tokio::test]
async fn an_error_names_the_key_the_line_and_the_fix() {
    for (text, place, fix) in [
        (
            format!("{GOOD}windw = 5"),
            "line 7: smsc[0].windw",
            "`window`",
        ),
        (
            format!("{GOOD}window = 0"),
            "line 7: smsc[0].window",
            "from 1 to",
        ),
        (
            format!("{GOOD}window = 'ten'"),
            "line 7: smsc[0].window",
            "whole number",
        ),
        (
            format!("{GOOD}alphabet = 'utf8'"),
            "line 7: smsc[0].alphabet",
            "gsm_packed",
        ),
        (
            format!("{GOOD}query_after = 10"),
            "line 7: smsc[0].query_after",
            "\"30s\"",
        ),
        (
            format!("{GOOD}password = 12345678"),
            "line 7: smsc[0].password",
            "in quotes",
        ),
        (
            format!("{GOOD}password = '${{UNSET}}'"),
            "line 7: smsc[0].password",
            "variable UNSET",
        ),
        (
            format!("{GOOD}password = 12345678x"),
            "line 7",
            "not valid TOML",
        ),
        (
            format!("{GOOD}tls = true\ntls_ca_file = 'none.pem'"),
            "line 8: smsc[0].tls_ca_file",
            "none.pem",
        ),
        (
            format!("{GOOD}[http]\nlisten = 'localhost'"),
            "line 8: http.listen",
            "127.0.0.1:8310",
        ),
        (
            format!("{GOOD}[callbacks]\nallow_networks = ['10.0.0.1']"),
            "line 8: callbacks.allow_networks[0]",
            "/32",
        ),
        (
            format!("country = 'UK'\n{GOOD}"),
            "line 1: country",
            "ISO 3166",
        ),
        (
            format!("database = 'mysql://x'\n{GOOD}"),
            "line 1: database",
            "postgres://",
        ),
        (
            GOOD.replace("a-token-of-sixteen", "short"),
            "line 2: admin.token",
            "16 or more",
        ),
        (
            GOOD.replace(":2775", ""),
            "line 5: smsc[0].address",
            "a host and a port",
        ),
        (
            GOOD.replace("system_id = 'x'", ""),
            "line 3: smsc[0].system_id",
            "1 to 64",
        ),
        (
            GOOD.replace("[[smsc]]", "[smsc]"),
            "line 3: smsc",
            "double brackets",
        ),
        (String::new(), "parlayd.toml: smsc", "add an [[smsc]]"),
    ] {
        let checked = check(&text).await;
        assert!(
            !checked.ok && checked.err.contains(place) && checked.err.contains(fix),
            "{place}, {fix}: {}",
            checked.err
        );
        assert!(!checked.err.contains("12345678"), "{}", checked.err);
    }
}

#[tokio::test]
async fn variables_marks_and_line_ends_are_read() {
    let text = format!(
        "\u{FEFF}{}",
        GOOD.replace("a-token-of-sixteen", "${SET}")
            .replace('\n', "\r\n")
    );
    assert!(check(&text).await.ok);
    assert!(
        check(
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<u8>>()
        )
        .await
        .ok
    );
    assert_contains(&check(b"# caf\xE9").await.err, "save it as UTF-8");
}

#[tokio::test]
async fn paths_are_relative_to_the_file_and_folders_are_created() {
    let (folder, smsc) = (
        tempfile::tempdir().unwrap(),
        Simulator::start(json!({})).await,
    );
    std::fs::create_dir(folder.path().join("etc")).unwrap();
    let good = GOOD
        .replace("smsc.example:2775", smsc.address())
        .replace("[admin]", "[admin]\nlisten = '127.0.0.1:0'");
    std::fs::write(
        folder.path().join("etc/p.toml"),
        format!("database = 'sqlite://a/b/c.db'\nhttp.listen = '127.0.0.1:0'\n{good}"),
    )
    .unwrap();
    let _daemon = Process::start(folder.path(), &["serve", "--config", "etc/p.toml"]).await;
    assert!(
        folder.path().join("etc/a/b/c.db").exists()
            && folder.path().join("etc/data/secret.key").exists()
    );
}
