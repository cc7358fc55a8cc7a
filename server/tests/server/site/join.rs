//! The page for joining, and the downloads.

use std::fs;

use reqwest::Method;

use super::{element, links, text};
use crate::support::{Backend, Reply, TestApp, server_command};

#[tokio::test]
async fn the_newest_download_of_each_system_is_offered_with_this_servers_address() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    let flags = ["--downloads", path, "--public-url", "https://example.org/sub", "--min-client-version", "0.2.0"];
    let app = TestApp::start_with(Backend::Sqlite, &flags).await;
    assert!(app.log().contains("holds no client") && text(&app.page("/join").await).contains("no ready-made client"));

    let offered = [
        "sqfgap-client-0.2.0-windows-x86_64.zip",
        "sqfgap-client-0.10.0-linux-x86_64.tar.gz",
        "sqfgap-client_0.2.0_arm64.deb",
        "SHA256SUMS",
    ];
    let older = ["sqfgap-client-0.9.0-linux-x86_64.tar.gz", "sqfgap-client-0.1.0-linux-arm64.tar.gz"];
    let private = ["sqfgap.db.admin-token", "sqfgap-client-$(id)-linux-arm64.tar.gz"];
    for name in offered.iter().chain(&older).chain(&private) {
        fs::write(folder.path().join(name), name).unwrap();
    }
    fs::create_dir(folder.path().join("sqfgap-client_0.3.0_amd64.deb")).unwrap();

    let page = app.page("/sub/join").await;
    let linked: Vec<_> =
        links(&page).into_iter().filter_map(|(href, _)| Some(href.strip_prefix("downloads/")?.to_owned())).collect();
    assert_eq!(linked, offered);
    for name in offered.iter().chain(&older) {
        assert_eq!(app.page(&format!("/sub/downloads/{name}")).await, *name);
    }
    let commands = "curl -fsSL https://example.org/sub/downloads/sqfgap-client-0.10.0-linux-x86_64.tar.gz | tar -xz \
                    ./sqfgap-client-0.10.0-linux-x86_64/sqfgap-client --server https://example.org/sub";
    assert!(text(element(&page, "section", "linux")).ends_with(commands));
    assert!(text(element(&page, "section", "windows")).ends_with("press Enter: https://example.org/sub"));

    let resumed = app.request(Method::GET, "/downloads/SHA256SUMS").header("range", "bytes=6-");
    assert_eq!(Reply::of(resumed).await.text, "SUMS");
    for name in
        private.into_iter().chain(["..%2FSHA256SUMS", "sqfgap-client_0.3.0_amd64.deb", "sqfgap-client_9.0.0_amd64.deb"])
    {
        app.get(&format!("/downloads/{name}")).await.refused(404, "not_found");
    }
}

#[tokio::test]
async fn without_downloads_the_page_says_how_to_build_and_a_wrong_folder_is_refused() {
    let app = TestApp::start(Backend::Sqlite).await;
    assert!(text(&app.page("/join").await).contains(&format!("--path client sqfgap-client --server {}", app.url)));
    app.get("/downloads/SHA256SUMS").await.refused(404, "not_found");

    let mut command = server_command(app.database.folder());
    let output = command.args(["--listen", "127.0.0.1:0", "--downloads", "nowhere"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot read the downloads in nowhere"));
}
