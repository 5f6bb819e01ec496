use crate::support::*;

#[tokio::test]
async fn pages_need_a_login_and_forms_must_be_its_own() {
    let world = setup().voicemail("").start().await;
    for path in [
        "",
        "/messages",
        "/messages/1",
        "/partners/app",
        "/usage.csv",
        "/subscribers/1/messages/1",
        "/audit",
        "/phone",
    ] {
        for cookie in ["", "parlayd_session=guess"] {
            let reply = Reply::of(world.browse("GET", path, &[]).header("cookie", cookie)).await;
            assert!(
                reply.header("location").starts_with("/console/login"),
                "{path}"
            );
        }
    }
    assert_eq!(
        Reply::of(world.browse("POST", "/login", &[("token", "wrong")]))
            .await
            .status,
        403
    );
    let login = Reply::of(world.browse(
        "POST",
        "/login",
        &[("token", TOKEN), ("next", "//elsewhere.example")],
    ))
    .await;
    assert_eq!(login.header("location"), "/console");
    assert_contains(login.header("set-cookie"), "HttpOnly; SameSite=Strict");

    let (console, other) = (world.console().await, world.console().await);
    assert_contains(
        console.get("").await.header("content-security-policy"),
        "frame-ancestors 'none'",
    );
    for (proof, header) in [
        ("", ("accept", "*/*")),
        (&*other.proof, ("accept", "*/*")),
        (&*console.proof, ("origin", "https://elsewhere.example")),
        (&*console.proof, ("sec-fetch-site", "same-site")),
    ] {
        let form = world.browse(
            "POST",
            "/partners/app",
            &[("action", "delete"), ("proof", proof)],
        );
        assert_eq!(
            Reply::of(
                form.header("cookie", &console.cookie)
                    .header(header.0, header.1)
            )
            .await
            .status,
            403
        );
    }
    console.page("/partners/app?action=delete").await;
    world.get("/partners/app").await;
    assert_eq!(
        Reply::of(
            world
                .http
                .get(world.admin_url("/admin/v1/partners"))
                .header("cookie", &console.cookie)
        )
        .await
        .status,
        401
    );

    console.post("/logout", &[]).await;
    assert_eq!(
        (console.get("").await.status, other.get("").await.status),
        (303, 200)
    );
    world.configure("admin.token = 'another-token-0123456789'");
    world.restart().await;
    assert_eq!(other.get("").await.status, 303);
}
