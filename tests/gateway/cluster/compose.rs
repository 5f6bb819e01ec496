use crate::support::*;

use std::collections::BTreeMap;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

async fn compose(secrets: &str) -> Finished {
    let as_json = "import json, sys, yaml; print(json.dumps(yaml.safe_load(sys.stdin)))";
    let mut command = std::process::Command::new("bash");
    command.args([
        "-c",
        &format!(
            "set -o pipefail; {secrets} docker-compose config | /usr/bin/python3 -c '{as_json}'"
        ),
    ]);
    command
        .current_dir(ROOT)
        .env_remove("PARLAYD_ADMIN_TOKEN")
        .env_remove("POSTGRES_PASSWORD");
    finish(command).await
}

/// A service's command, with the names and paths of its container replaced.
fn outside(
    service: &Value,
    arguments: &Value,
    folder: &std::path::Path,
    names: &BTreeMap<String, String>,
) -> std::process::Command {
    let local = |text: &Value| {
        names
            .iter()
            .fold(text.as_str().unwrap().to_owned(), |text, (name, own)| {
                text.replace(name, own)
            })
    };
    let mut command = parlayd(folder);
    command.args(arguments.as_array().unwrap().iter().map(local));
    command.envs(
        service["environment"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| (name, local(value))),
    );
    command
}

#[tokio::test]
#[ignore = "needs docker-compose and PostgreSQL's server programs"]
async fn the_services_of_the_compose_file_work_together_as_plain_processes() {
    compose("").await.fails("POSTGRES_PASSWORD");
    let file = compose(&format!(
        "POSTGRES_PASSWORD=unused PARLAYD_ADMIN_TOKEN={TOKEN}"
    ))
    .await;
    let services =
        serde_json::from_str::<Value>(&file.says("services").out).unwrap()["services"].take();
    let (server, folder) = (Postgres::start().await, tempfile::tempdir().unwrap());
    let mut names: BTreeMap<String, String> = [2775, 2776, 8310, 8311]
        .map(|port| (format!("0.0.0.0:{port}"), "127.0.0.1:0".into()))
        .into();
    names.insert(
        "postgres://parlayd:unused@postgres/parlayd".into(),
        server.database().await,
    );
    names.insert(
        "/var/lib/parlayd".into(),
        folder.path().display().to_string(),
    );
    let mount = services["node1"]["volumes"][0]
        .as_str()
        .unwrap()
        .split(':')
        .collect::<Vec<_>>();
    names.insert(mount[1].into(), mount[0].into());
    let start = async |name: &str, names: &BTreeMap<_, _>| {
        Process::spawn(
            folder.path(),
            &mut outside(
                &services[name],
                &services[name]["command"],
                folder.path(),
                names,
            ),
        )
        .await
    };
    let simulator = start("simulator", &names).await;
    names.extend(
        [("simulator:2775", "smpp"), ("simulator:2776", "control")]
            .map(|(name, own)| (name.into(), simulator.addresses[own].clone())),
    );
    let (one, other) = tokio::join!(start("node1", &names), start("node2", &names));

    let at = async |node: &Process, arguments: &str| {
        let mut names = names.clone();
        names.insert("0.0.0.0:8311".into(), node.addresses["admin"].clone());
        finish(outside(
            &services["node1"],
            &arguments.split(' ').collect(),
            folder.path(),
            &names,
        ))
        .await
    };
    assert_contains(
        &std::fs::read_to_string(format!("{ROOT}/Dockerfile")).unwrap(),
        r#"CMD ["parlayd", "status"]"#,
    );
    at(&one, "status").await.says("node2");
    at(&one, "partner add app --password compose --sender 55501")
        .await
        .says("app");
    let send = http()
        .post(format!("http://{}{REQUESTS}", other.addresses["http"]))
        .basic_auth("app", Some("compose"));
    Reply::of(send.json(&json!({"address": PHONE, "message": "composed"})))
        .await
        .created();
    wait_until("the message", async || {
        at(&one, &format!("phone read {PHONE}"))
            .await
            .out
            .contains("composed")
    })
    .await;
}
