//! `docker-compose.yml`, checked without Docker by running its services as plain processes.

use std::collections::BTreeMap;
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// Has docker-compose resolve the compose file, and returns output that holds the result as JSON.
/// `variables` are shell assignments of the secrets that the file needs.
async fn resolve_compose_file(variables: &str) -> CommandOutput {
    let yaml_to_json = "import json, sys, yaml; print(json.dumps(yaml.safe_load(sys.stdin)))";
    let script = format!(
        "set -o pipefail; {variables} docker-compose config | /usr/bin/python3 -c '{yaml_to_json}'"
    );
    let mut command = Command::new("bash");
    command
        .args(["-c", &script])
        .current_dir(REPOSITORY)
        .env_remove("PARLAYD_ADMIN_TOKEN")
        .env_remove("POSTGRES_PASSWORD");
    run_to_end(command).await
}

/// The services of the compose file, ready to run on this machine instead of in containers.
struct LocalServices {
    services: Value,
    folder: TempDir,
    /// For each address and path inside the containers, the one to use on this machine.
    replacements: BTreeMap<String, String>,
}

impl LocalServices {
    fn new(services: Value, database_url: &str) -> Self {
        let volume = services["node1"]["volumes"][0].as_str().unwrap().to_owned();
        let mut local = Self {
            services,
            folder: tempfile::tempdir().unwrap(),
            replacements: BTreeMap::new(),
        };

        for port in [2775, 2776, 8310, 8311] {
            local.replace(&format!("0.0.0.0:{port}"), "127.0.0.1:0");
        }
        local.replace("postgres://parlayd:unused@postgres/parlayd", database_url);

        let data_folder = local.folder.path().display().to_string();
        local.replace("/var/lib/parlayd", &data_folder);

        let mut volume_fields = volume.split(':');
        let host_path = volume_fields.next().unwrap();
        let container_path = volume_fields.next().unwrap();
        local.replace(container_path, host_path);
        local
    }

    fn replace(&mut self, in_container: &str, on_host: &str) {
        self.replacements
            .insert(in_container.to_owned(), on_host.to_owned());
    }

    fn localise(&self, value: &Value) -> String {
        let mut text = value.as_str().unwrap().to_owned();
        for (in_container, on_host) in &self.replacements {
            text = text.replace(in_container, on_host);
        }
        text
    }

    /// A `parlayd` command that has the environment of a service, and no arguments yet.
    fn command(&self, service: &str) -> Command {
        let mut command = parlayd_command(self.folder.path());
        if let Some(environment) = self.services[service]["environment"].as_object() {
            for (name, value) in environment {
                command.env(name, self.localise(value));
            }
        }
        command
    }

    async fn start(&self, service: &str) -> Process {
        let mut command = self.command(service);
        for argument in self.services[service]["command"].as_array().unwrap() {
            command.arg(self.localise(argument));
        }
        Process::spawn(self.folder.path(), &mut command).await
    }

    /// Runs `parlayd` as `docker-compose exec` would in a service's container.
    async fn exec(&self, service: &str, arguments: &str) -> CommandOutput {
        let mut command = self.command(service);
        command.args(arguments.split(' '));
        run_to_end(command).await
    }
}

#[tokio::test]
#[ignore = "needs docker-compose and PostgreSQL's server programs"]
async fn the_services_of_the_compose_file_work_together_as_plain_processes() {
    resolve_compose_file("")
        .await
        .assert_fails_with("POSTGRES_PASSWORD");
    let secrets = format!("POSTGRES_PASSWORD=unused PARLAYD_ADMIN_TOKEN={ADMIN_TOKEN}");
    let resolved = resolve_compose_file(&secrets).await;
    let mut file: Value = serde_json::from_str(&resolved.assert_prints("services").stdout).unwrap();

    let postgres = Postgres::start().await;
    let mut services =
        LocalServices::new(file["services"].take(), &postgres.create_database().await);
    let simulator = services.start("simulator").await;
    services.replace("simulator:2775", &simulator.addresses["smpp"]);
    services.replace("simulator:2776", &simulator.addresses["control"]);
    let (node1, node2) = tokio::join!(services.start("node1"), services.start("node2"));
    // The commands below find the admin API at the address that node1 is configured to listen on.
    services.replace("0.0.0.0:8311", &node1.addresses["admin"]);

    // The command that the Dockerfile uses as its health check works on a node.
    let dockerfile = std::fs::read_to_string(format!("{REPOSITORY}/Dockerfile")).unwrap();
    assert_contains(&dockerfile, r#"CMD ["parlayd", "status"]"#);
    services
        .exec("node1", "status")
        .await
        .assert_prints("node2");

    // A partner that is added at one node can send at the other.
    let add_partner = "partner add app --password compose --sender 55501";
    services
        .exec("node1", add_partner)
        .await
        .assert_prints("app");
    let send = http_client()
        .post(format!("http://{}{REQUESTS_PATH}", node2.addresses["http"]))
        .basic_auth("app", Some("compose"))
        .json(&json!({"address": PHONE, "message": "composed"}));
    Reply::fetch(send).await.assert_created();
    wait_until("the message", async || {
        let handset = services.exec("node1", &format!("phone read {PHONE}")).await;
        handset.stdout.contains("composed")
    })
    .await;
}
