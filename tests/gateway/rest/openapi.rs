//! The OpenAPI descriptions, and the page that shows them.

use crate::support::*;

#[tokio::test]
async fn the_files_in_openapi_are_what_the_code_generates_and_serves() {
    let gateway = setup().start().await;
    for (api, url) in [
        ("partner", gateway.url("/openapi/partner.json")),
        ("admin", gateway.admin_url("/openapi/admin.json")),
    ] {
        let path = format!("{}/openapi/{api}.json", env!("CARGO_MANIFEST_DIR"));
        let file = std::fs::read_to_string(path).unwrap();

        let generated = run_parlayd(gateway.folder.path(), &format!("openapi {api}")).await;
        assert!(
            generated.stdout == file,
            "run: cargo run -- openapi {api} > openapi/{api}.json"
        );

        let served = Reply::fetch(gateway.http.get(url)).await.json();
        assert_eq!(served, serde_json::from_str::<Value>(&file).unwrap());
    }

    let on_partner_listener = gateway.http.get(gateway.url("/openapi/admin.json"));
    assert_eq!(Reply::fetch(on_partner_listener).await.status, 404);
}

/// Returns the URLs in a page's `src` and `href` attributes.
fn linked_assets(page: &str) -> Vec<&str> {
    let mut urls = Vec::new();
    for attribute in ["src=\"", "href=\""] {
        for after_attribute in page.split(attribute).skip(1) {
            urls.push(after_attribute.split('"').next().unwrap());
        }
    }
    urls
}

#[tokio::test]
async fn the_docs_page_needs_nothing_from_elsewhere() {
    let gateway = setup().start().await;
    for base in [gateway.url("/docs/"), gateway.admin_url("/docs/")] {
        let page = Reply::fetch(gateway.http.get(base.trim_end_matches('/'))).await;
        let assets = linked_assets(&page.body);
        assert!(assets.len() >= 4, "{}", page.body);

        for asset in assets {
            assert!(!asset.contains("//"), "{asset} is on another site");
            let request = gateway.http.get(format!("{base}{asset}"));
            let response = request.send().await.unwrap();
            assert!(response.status().is_success(), "{asset}");
        }

        let script_url = format!("{base}swagger-initializer.js");
        let script = Reply::fetch(gateway.http.get(script_url)).await;
        assert_contains(&script.body, "\"validatorUrl\": \"none\"");
    }
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn a_client_from_openapi_python_client_drives_every_operation() {
    let gateway = setup().voicemail("").start().await;
    let grants = json!({"paradigm": "mailbox", "voicemail": true});
    gateway.put_partner("app", grants).await.assert_ok();
    let hosted = json!({"hosted_by": "app"});
    gateway.add_subscriber(PHONE, hosted).await;
    let keyword = json!({"criteria": "ORDER"});
    gateway.register("orders", keyword).await.assert_ok();

    let output = run_client(&gateway, "python3", "generated_client.py").await;
    output.assert_prints("every operation worked");

    assert_eq!(gateway.smsc.handset(PHONE).await[0], "Crème brûlée");
}
