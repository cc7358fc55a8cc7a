//! How to join from each system, and the files that it takes.

use askama::Template;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use tower_http::services::ServeFile;

use super::format;
use super::frame::{Frame, Page, render};
use crate::app::App;
use crate::app::downloads::{self, Download, Downloads, Kind, Processor};
use crate::error::{Error, Result};
use crate::http::extract::{BaseUrl, Path};

#[derive(Template)]
#[template(path = "join.html")]
struct JoinPage<'a> {
    frame: Frame,
    base: String,
    downloads: Downloads,
    source: Option<&'a str>,
}

pub(super) async fn page(State(app): State<App>, BaseUrl(base): BaseUrl) -> Page {
    let downloads = downloads::list(&app.config).await.unwrap_or_else(|error| {
        tracing::warn!("cannot read the folder of --downloads: {error}");
        Downloads::default()
    });
    let source = app.config.source_url.as_ref().map(url::Url::as_str);
    render(&JoinPage { frame: Frame { refresh: None, ..Frame::new("join") }, base, downloads, source })
}

pub(super) async fn download(State(app): State<App>, Path(name): Path<String>, request: Request) -> Result<Response> {
    let missing = || Error::not_found("there is no such file; the page /join lists those that there are");
    let path = downloads::path_of(&app.config, &name).ok_or_else(missing)?;
    if !tokio::fs::metadata(&path).await.is_ok_and(|file| file.is_file()) {
        return Err(missing());
    }
    let mut response = ServeFile::new(path).try_call(request).await.map_err(Error::internal)?.into_response();
    if name == downloads::CHECKSUMS {
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    }
    Ok(response)
}

impl JoinPage<'_> {
    fn windows(&self) -> Option<&Download> {
        self.downloads.offered.iter().find(|one| one.kind == Kind::Windows)
    }

    fn linux(&self) -> Vec<(&'static str, &Download)> {
        self.by_processor(Kind::Linux)
    }

    fn debian(&self) -> Vec<(&'static str, &Download)> {
        self.by_processor(Kind::Debian)
    }

    fn by_processor(&self, kind: fn(Processor) -> Kind) -> Vec<(&'static str, &Download)> {
        let find =
            |(processor, label)| Some((label, self.downloads.offered.iter().find(|one| one.kind == kind(processor))?));
        [(Processor::X86_64, "Intel or AMD"), (Processor::Arm64, "ARM64")].into_iter().filter_map(find).collect()
    }

    fn address(&self) -> String {
        format::shell_word(&self.base)
    }

    fn link(&self, download: &Download) -> String {
        format::shell_word(&format!("{}/downloads/{}", self.base, download.name))
    }
}

impl Download {
    /// The folder that an archive unpacks to.
    fn folder(&self) -> &str {
        self.name.trim_end_matches(".tar.gz").trim_end_matches(".zip")
    }

    fn size(&self) -> String {
        format!("{:.1} MB", self.bytes as f64 / 1e6)
    }
}
