//! Writing, reading and checking the configuration file.

use crate::support::*;

/// A minimal valid file, of six lines.
const VALID: &str = "\
[admin]
token = 'a-token-of-sixteen'
[[smsc]]
name = 'main'
address = 'smsc.example:2775'
system_id = 'x'
";

/// Runs `parlayd check` on a file with this content. The variable `SET` holds a valid token.
async fn check_config(content: impl AsRef<[u8]>) -> CommandOutput {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("parlayd.toml"), content).unwrap();

    let mut command = parlayd_command(folder.path());
    command
        .args(["check", "--config", "parlayd.toml"])
        .env("SET", "a-token-from-the-environment");
    run_to_end(command).await
}

/// Removes the `# ` before a key or a section that is commented out, unless it is an example.
fn uncomment(line: &str) -> &str {
    let Some(comment) = line.strip_prefix("# ") else {
        return line;
    };
    let is_toml = comment.contains(" = ") || comment.starts_with('[');
    if is_toml && !comment.contains("# example") {
        comment
    } else {
        line
    }
}

#[tokio::test]
async fn init_writes_a_valid_file_whose_comments_are_valid_too() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    run_parlayd(folder, "init").await.assert_success();
    run_parlayd(folder, "check").await.assert_success();
    let written = std::fs::read_to_string(folder.join("parlayd.toml")).unwrap();

    assert!(
        !run_parlayd(folder, "init").await.succeeded,
        "init overwrote the file"
    );

    run_parlayd(folder, "init --config other.toml")
        .await
        .assert_success();
    let other = std::fs::read_to_string(folder.join("other.toml")).unwrap();
    assert_ne!(written, other, "each file must get a new token");

    let uncommented: Vec<&str> = written.lines().map(uncomment).collect();
    check_config(uncommented.join("\n")).await.assert_success();
}

/// Asserts that a file is refused with an error that names the place of the mistake and its fix.
async fn assert_refused(content: &str, place: &str, fix: &str) {
    let output = check_config(content).await;
    output.assert_fails_with(place);
    output.assert_fails_with(fix);
    // Some of the files have this password, which no error may quote.
    assert!(!output.stderr.contains("12345678"), "{}", output.stderr);
}

#[tokio::test]
async fn an_error_names_the_key_the_line_and_the_fix() {
    let append = async |lines: &str, place: &str, fix: &str| {
        assert_refused(&format!("{VALID}{lines}"), place, fix).await;
    };
    append("windw = 5", "line 7: smsc[0].windw", "`window`").await;
    append("window = 0", "line 7: smsc[0].window", "from 1 to").await;
    append("window = 'ten'", "line 7: smsc[0].window", "whole number").await;
    append(
        "alphabet = 'utf8'",
        "line 7: smsc[0].alphabet",
        "gsm_packed",
    )
    .await;
    append("query_after = 10", "line 7: smsc[0].query_after", "\"30s\"").await;
    append(
        "password = 12345678",
        "line 7: smsc[0].password",
        "in quotes",
    )
    .await;
    append(
        "password = '${UNSET}'",
        "line 7: smsc[0].password",
        "variable UNSET",
    )
    .await;
    append("password = 12345678x", "line 7", "not valid TOML").await;
    append(
        "tls = true\ntls_ca_file = 'none.pem'",
        "line 8: smsc[0].tls_ca_file",
        "none.pem",
    )
    .await;
    append(
        "[http]\nlisten = 'localhost'",
        "line 8: http.listen",
        "127.0.0.1:8310",
    )
    .await;
    append(
        "[callbacks]\nallow_networks = ['10.0.0.1']",
        "line 8: callbacks.allow_networks[0]",
        "/32",
    )
    .await;

    let prepend = async |line: &str, place: &str, fix: &str| {
        assert_refused(&format!("{line}\n{VALID}"), place, fix).await;
    };
    prepend("country = 'UK'", "line 1: country", "ISO 3166").await;
    prepend("database = 'mysql://x'", "line 1: database", "postgres://").await;

    let replace = async |old: &str, new: &str, place: &str, fix: &str| {
        assert_refused(&VALID.replace(old, new), place, fix).await;
    };
    replace(
        "a-token-of-sixteen",
        "short",
        "line 2: admin.token",
        "16 or more",
    )
    .await;
    replace(":2775", "", "line 5: smsc[0].address", "a host and a port").await;
    replace(
        "system_id = 'x'",
        "",
        "line 3: smsc[0].system_id",
        "1 to 64",
    )
    .await;
    replace("[[smsc]]", "[smsc]", "line 3: smsc", "double brackets").await;

    assert_refused("", "parlayd.toml: smsc", "add an [[smsc]]").await;
}

#[tokio::test]
async fn variables_byte_order_marks_and_crlf_are_read() {
    const BYTE_ORDER_MARK: char = '\u{FEFF}';

    let with_variable = VALID.replace("a-token-of-sixteen", "${SET}");
    let utf8 = format!("{BYTE_ORDER_MARK}{}", with_variable.replace('\n', "\r\n"));
    check_config(&utf8).await.assert_success();

    let utf16: Vec<u8> = utf8.encode_utf16().flat_map(u16::to_le_bytes).collect();
    check_config(utf16).await.assert_success();

    let latin1 = b"# caf\xE9";
    check_config(latin1)
        .await
        .assert_fails_with("save it as UTF-8");
}

#[tokio::test]
async fn paths_are_relative_to_the_file_and_folders_are_created() {
    let folder = tempfile::tempdir().unwrap();
    let smsc = Simulator::start(json!({})).await;
    let sections = VALID
        .replace("smsc.example:2775", smsc.address())
        .replace("[admin]", "[admin]\nlisten = '127.0.0.1:0'");
    let config = format!("database = 'sqlite://a/b/c.db'\nhttp.listen = '127.0.0.1:0'\n{sections}");
    let etc = folder.path().join("etc");
    std::fs::create_dir(&etc).unwrap();
    std::fs::write(etc.join("p.toml"), config).unwrap();

    let _daemon = Process::start(folder.path(), &["serve", "--config", "etc/p.toml"]).await;

    assert!(etc.join("a/b/c.db").exists());
    assert!(etc.join("data/secret.key").exists());
}
