use crate::support::*;

#[tokio::test]
async fn the_files_in_openapi_are_what_the_code_generates_and_serves() {
    let world = setup().start().await;
    for (api, served) in [
        ("partner", world.url("/openapi/partner.json")),
        ("admin", world.admin_url("/openapi/admin.json")),
    ] {
        let file =
            std::fs::read_to_string(format!("{}/openapi/{api}.json", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        assert!(
            run(world.folder.path(), &format!("openapi {api}"))
                .await
                .out
                == file,
            "run: cargo run -- openapi {api} > openapi/{api}.json"
        );
        assert_eq!(
            Reply::of(world.http.get(served)).await.json(),
            serde_json::from_str::<Value>(&file).unwrap()
        );
    }
    assert_eq!(
        Reply::of(world.http.get(world.url("/openapi/admin.json")))
            .await
            .status,
        404
    );
}

#[tokio::test]
async fn the_docs_page_needs_nothing_from_elsewhere() {
    let world = setup().start().await;
    for base in [world.url("/docs/"), world.admin_url("/docs/")] {
        let page = Reply::of(world.http.get(base.trim_end_matches('/')))
            .await
            .body;
        let assets: Vec<&str> = ["src=\"", "href=\""]
            .iter()
            .flat_map(|attribute| page.split(attribute).skip(1))
            .map(|rest| rest.split('"').next().unwrap())
            .collect();
        assert!(
            assets.len() >= 4 && assets.iter().all(|asset| !asset.contains("//")),
            "{page}"
        );
        for asset in assets {
            assert!(
                world
                    .http
                    .get(format!("{base}{asset}"))
                    .send()
                    .await
                    .unwrap()
                    .status()
                    .is_success(),
                "{asset}"
            );
        }
        assert_contains(
            &Reply::of(world.http.get(format!("{base}swagger-initializer.js")))
                .await
                .body,
            "\"validatorUrl\": \"none\"",
        );
    }
}
