use crate::support::*;

const BASE: &str = "/smsmessaging/v1";

/// Every method and path of an OpenAPI description.
fn operations(description: &str) -> Vec<(String, String)> {
    let paths = serde_json::from_str::<Value>(description).unwrap()["paths"].take();
    let of = |(path, item): (&String, &Value)| {
        item.as_object()
            .unwrap()
            .keys()
            .map(|method| (method.to_uppercase(), path.clone()))
            .collect::<Vec<_>>()
    };
    paths.as_object().unwrap().iter().flat_map(of).collect()
}

/// The two partners have the same senders, numbers and grants. All of the owner's texts and names have "owned" in them.
#[tokio::test]
async fn no_route_or_operation_shows_or_changes_what_is_another_partners() {
    let world = setup().voicemail("").start().await;
    for partner in ["app", "rival"] {
        world
            .put_partner(partner, json!({"paradigm": "mailbox", "voicemail": true}))
            .await
            .ok();
    }
    let (owner, rival) = (world.app(), world.partner("rival"));
    let hosted = world.subscriber(PHONE, json!({"hosted_by": "app"})).await;
    world
        .register("owned-box", json!({"criteria": "ORDER"}))
        .await
        .ok();
    owner.subscribe("owned-words", "55501", "OWNED").await.ok();
    owner
        .call(
            "startDeliveryReceiptNotification",
            &reference("reference", &world.endpoint.url("/owned"), "owned-receipts"),
        )
        .await
        .ok();
    world.smsc.text("order owned").await;
    let later = [("parlayd-send-at", &*time(3600).to_rfc3339())];
    let request = owner
        .rest()
        .send_with(&later, json!({"clientCorrelator": "owned-key", "outboundSMSTextMessage": {"message": "owned"}}))
        .await
        .created();
    let letter = each(&world.get("/messages?direction=in").await["messages"], "id").remove(0);
    let holdings = async || {
        let mut all = vec![hosted.admin("GET", "", Value::Null).await.body];
        for path in [
            "outbound/55501/requests",
            "outbound/55501/subscriptions",
            "inbound/subscriptions",
            "inbound/registrations/owned-box/messages",
            "mailbox/folders/Inbox/messages",
        ] {
            all.push(
                owner
                    .rest()
                    .get(&format!("{BASE}/{path}"))
                    .await
                    .ok()
                    .body
                    .clone(),
            );
        }
        all
    };
    let before = holdings().await;
    assert!(
        before[1..].iter().all(|list| list.contains("owned")),
        "{before:?}"
    );

    let mut tried = 0;
    for (method, path) in operations(include_str!("../../../openapi/partner.json")) {
        let body = match (&*method, path.rsplit('/').next().unwrap()) {
            ("PATCH", _) => json!({"folder": "Trash", "read": false}),
            ("POST", "signals") => {
                json!({"address": PHONE, "type": "STATUS", "fields": {"st": "R", "rc": "0"}})
            }
            ("POST", "counts") => json!({"address": PHONE, "voice": {"new": 9}}),
            _ => json!({}),
        };
        for name in [
            &request,
            &letter,
            "owned-key",
            "owned-box",
            "owned-words",
            "owned-receipts",
            "Inbox",
            "Outbox",
        ] {
            let fill = |segment| match segment {
                "{sender}" => "55501",
                "{registrationId}" => "owned-box",
                _ if segment.starts_with('{') => name,
                _ => segment,
            };
            let target = path.split('/').map(fill).collect::<Vec<_>>().join("/");
            let reply = rival
                .rest()
                .request(&method, &target)
                .json(&body)
                .send()
                .await
                .unwrap();
            let is_list = method == "GET" && !path.contains("Id}");
            assert!(
                reply.status().is_client_error() || is_list,
                "{method} {target}: {}",
                reply.status()
            );
            let shown = reply
                .text()
                .await
                .unwrap()
                .replace(name, "")
                .replace("owned-box", "");
            assert!(
                !shown.contains("owned") && !shown.contains(&request) && !shown.contains(&letter),
                "{method} {target}: {shown}"
            );
            tried += 1;
        }
    }
    assert!(tried >= 24 * 8);
    for (operation, part, name) in [
        ("getSmsDeliveryStatus", "requestIdentifier", &*request),
        ("getSmsDeliveryStatus", "requestIdentifier", "owned-key"),
        ("getReceivedSms", "registrationIdentifier", "owned-box"),
        ("stopSmsNotification", "correlator", "owned-words"),
        (
            "stopDeliveryReceiptNotification",
            "correlator",
            "owned-receipts",
        ),
    ] {
        rival
            .call(operation, &format!("<p:{part}>{name}</p:{part}>"))
            .await
            .is_fault("SVC0002", &[part], "not known");
    }
    rival.subscribe("mine", "55501", "owned").await.is_fault(
        "SVC0008",
        &["criteria"],
        "by another partner",
    );
    assert_ne!(
        rival
            .rest()
            .send(json!({"clientCorrelator": "owned-key"}))
            .await
            .created(),
        request
    );
    wait_until("its message", async || {
        world.smsc.handset(PHONE).await == ["hello"]
    })
    .await;
    assert_eq!(
        (holdings().await, world.endpoint.at("/owned").len()),
        (before, 0)
    );
}

#[tokio::test]
async fn no_partners_credentials_open_any_admin_route() {
    let world = setup().voicemail("").start().await;
    let asking = world
        .app()
        .rest()
        .request("POST", "/oauth/v3/token")
        .body("grant_type=client_credentials");
    let token = Reply::of(asking).await.json()["access_token"]
        .as_str()
        .unwrap()
        .to_owned();
    let all = operations(include_str!("../../../openapi/admin.json"));
    for (method, path) in all
        .iter()
        .filter(|(_, path)| !["/healthz", "/readyz"].contains(&path.as_str()))
    {
        let path = path
            .replace("{id}", "app")
            .replace("{folder}", "messages")
            .replace(['{', '}'], "");
        let request = || {
            world
                .http
                .request(method.parse().unwrap(), world.admin_url(&path))
        };
        for request in [
            request(),
            request().basic_auth("app", Some(PASSWORD)),
            request().bearer_auth(&token),
        ] {
            assert_eq!(Reply::of(request).await.status, 401, "{method} {path}");
        }
        assert_eq!(
            Reply::of(
                world
                    .http
                    .request(method.parse().unwrap(), world.url(&path))
                    .bearer_auth(TOKEN)
            )
            .await
            .status,
            404
        );
    }
    assert!(all.len() > 40);
}
