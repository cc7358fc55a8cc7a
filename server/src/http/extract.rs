//! Extractors whose refusals have the API's error shape.

use std::convert::Infallible;
use std::net::IpAddr;
use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use sqfgap_protocol::ErrorCode;
use tokio::sync::OwnedSemaphorePermit;

use crate::app::App;
use crate::app::limits::MAX_UPLOAD_BYTES;
use crate::error::{Error, Result};
use crate::import::table;
use crate::rules::batch::Sender;
use crate::rules::identity;
use crate::store::volunteers::Volunteer;
use crate::store::within;

const MAX_JSON_BYTES: usize = 64 << 10;
const BODY_PAUSE_LIMIT: Duration = Duration::from_secs(20);
/// An upload is allowed minutes, and must not spend them on a connection to the database that has fallen silent.
const KEY_TIME_LIMIT: Duration = Duration::from_secs(15);

/// Where the request came from, seen through the trusted proxies. It is a request extension.
#[derive(Clone, Copy)]
pub(crate) struct ClientAddress(pub(crate) IpAddr);

fn bearer(parts: &Parts) -> Option<&str> {
    let (scheme, secret) = parts.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
}

/// Proof that the request has the admin's token.
pub(crate) struct Admin;

impl FromRequestParts<App> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let message = match bearer(parts).map(identity::hash_secret) {
            Some(hash) if identity::same_hash(&hash, &app.admin_token_hash) => return Ok(Self),
            Some(_) => "that is not the admin token",
            None => "this route is the admin's: send the header \"Authorization: Bearer TOKEN\"",
        };
        Err(Error::new(ErrorCode::BadToken, message))
    }
}

/// The hash of a well-formed key, registered or not.
pub(crate) struct KeyHash(pub(crate) String);

impl FromRequestParts<App> for KeyHash {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        let missing = "this route needs a volunteer's key: send the header \"Authorization: Bearer KEY\"";
        let key = bearer(parts).ok_or_else(|| Error::new(ErrorCode::BadKey, missing))?;
        sqfgap_protocol::check_key(key).map_err(|error| Error::new(ErrorCode::BadKey, error))?;
        Ok(Self(identity::hash_secret(key)))
    }
}

/// The volunteer whose key the request has, unless they are banned.
pub(crate) struct Caller(pub(crate) Volunteer);

impl FromRequestParts<App> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let KeyHash(hash) = KeyHash::from_request_parts(parts, app).await?;
        let reading = async { identity::owner_of_key(&mut *app.store.read().await?, &hash).await };
        within(KEY_TIME_LIMIT, reading).await?.map(Self).ok_or_else(identity::unknown_key)
    }
}

impl FromRequestParts<App> for Sender {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let KeyHash(key_hash) = KeyHash::from_request_parts(parts, app).await?;
        if let Some(sender) = app.batches.senders.find(&key_hash) {
            return Ok(sender);
        }
        let sender = Self { id: Caller::from_request_parts(parts, app).await?.0.id, key_hash };
        app.batches.senders.remember(&sender);
        Ok(sender)
    }
}

/// The server's address as the visitor knows it, without a final slash. It may come from the request's headers.
pub(crate) struct BaseUrl(pub(crate) String);

impl FromRequestParts<App> for BaseUrl {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        if let Some(url) = &app.config.public_url {
            return Ok(Self(url.as_str().trim_end_matches('/').to_owned()));
        }
        let header = |name: &str| parts.headers.get(name).and_then(|value| value.to_str().ok());
        let forwarded = |name| header(name).filter(|_| app.config.trusted_proxies > 0);
        let scheme = if forwarded("x-forwarded-proto") == Some("https") { "https" } else { "http" };
        // It ends up in a command for visitors to paste.
        let is_host = |host: &&str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
        let host = forwarded("x-forwarded-host").or(header("host")).filter(is_host);
        Ok(Self(format!("{scheme}://{}", host.map_or_else(|| app.config.listen.to_string(), str::to_owned))))
    }
}

/// The path's parameters. A malformed one names nothing, so it is answered with 404.
pub(crate) struct Path<T>(pub(crate) T);

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, app).await;
        path.map(|path| Self(path.0)).map_err(|_| Error::not_found("there is nothing at this address: check the id"))
    }
}

/// The query string. A parameter with an empty value counts as left out, as a form would send it.
pub(crate) struct Query<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        let has_value = |pair: &&str| !matches!(pair.split_once('='), Some((_, "")));
        let given = parts.uri.query().unwrap_or("").split('&').filter(has_value).collect::<Vec<_>>().join("&");
        let deserializer = serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(given.as_bytes()));
        serde_path_to_error::deserialize(deserializer).map(Self).map_err(Error::invalid)
    }
}

/// A whole number in a query string, in any of the parser's spellings.
#[derive(Clone, Copy)]
pub(crate) struct QueryNumber(pub(crate) u128);

impl<'de> Deserialize<'de> for QueryNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        // An unescaped plus, as in 1e18+1e15, arrives as a space.
        let with_plus = |error| match text.contains(['e', 'E', '^']) {
            true => sqfgap_core::parse_number(&text.replace(' ', "+")).map_err(|_| error),
            false => Err(error),
        };
        sqfgap_core::parse_number(&text).or_else(with_plus).map(Self).map_err(serde::de::Error::custom)
    }
}

/// A small JSON body, whatever its declared type; or a JSON reply.
pub(crate) struct Json<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<App> for Json<T> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        Upload::read(request, app, MAX_JSON_BYTES).await?.take_json().map(Self)
    }
}

/// The same, where the body may be left out.
pub(crate) struct OptionalJson<T>(pub(crate) Option<T>);

impl<T: DeserializeOwned> FromRequest<App> for OptionalJson<T> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let mut upload = Upload::read(request, app, MAX_JSON_BYTES).await?;
        if upload.bytes.trim_ascii().is_empty() { Ok(Self(None)) } else { upload.take_json().map(Self) }
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}

/// A body of up to 16 MB. Keep it until the request is done: it holds the request's share of the memory for uploads.
pub(crate) struct Upload {
    pub(crate) bytes: Vec<u8>,
    share: Vec<OwnedSemaphorePermit>,
}

impl Upload {
    async fn read(request: Request, app: &App, limit: usize) -> Result<Self> {
        let too_large = || Error::new(ErrorCode::TooLarge, format!("the body may be at most {} KiB", limit >> 10));
        let declared =
            request.headers().get(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok());
        if declared.is_some_and(|length: u64| length > limit as u64) {
            return Err(too_large());
        }
        let kind = request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let boundary = kind.and_then(|kind| multer::parse_boundary(kind).ok());
        let mut upload = Self { bytes: Vec::new(), share: Vec::new() };
        let mut chunks = request.into_body().into_data_stream();
        // The request may be sound, so a client must send it again.
        let broken = || Error::unavailable("the body did not arrive whole; send it again");
        while let Some(chunk) = tokio::time::timeout(BODY_PAUSE_LIMIT, chunks.next()).await.map_err(|_| broken())? {
            upload.bytes.extend_from_slice(&chunk.map_err(|_| broken())?);
            if upload.bytes.len() > limit {
                return Err(too_large());
            }
            // The first block is free, so that large uploads never keep out ordinary ones.
            while upload.bytes.len() > (upload.share.len() + 1) * MAX_JSON_BYTES {
                let block = app.limits.upload_bytes.clone().try_acquire_many_owned(MAX_JSON_BYTES as u32);
                upload.share.push(block.map_err(|_| Error::unavailable("the server is busy with other uploads"))?);
            }
        }
        if let Some(boundary) = boundary {
            upload.bytes = only_part(std::mem::take(&mut upload.bytes), boundary).await?;
        }
        Ok(upload)
    }

    /// Frees the bytes. What they are parsed into takes over their share.
    pub(crate) fn take_json<T: DeserializeOwned>(&mut self) -> Result<T> {
        let bytes = std::mem::take(&mut self.bytes);
        // Windows saves and sends JSON with a byte-order mark, in UTF-16, or in its code page.
        let text = match str::from_utf8(&bytes) {
            Ok(text) if !text.starts_with('\u{feff}') && !text.contains('\0') => text.into(),
            _ => table::decode(&bytes)?.0,
        };
        let mut deserializer = serde_json::Deserializer::from_str(&text);
        let not_json = |error| Error::invalid(format!("the body is not JSON: {error}"));
        let value = serde_path_to_error::deserialize(&mut deserializer).map_err(|error| {
            if error.inner().is_data() { Error::invalid(error) } else { not_json(error.into_inner()) }
        })?;
        deserializer.end().map_err(not_json)?;
        Ok(value)
    }
}

impl FromRequest<App> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        Self::read(request, app, MAX_UPLOAD_BYTES).await
    }
}

/// The file of a form, as `curl -F file=@…` sends it.
async fn only_part(body: Vec<u8>, boundary: String) -> Result<Vec<u8>> {
    let malformed = |error| Error::invalid(format!("the form cannot be read: {error}"));
    let mut form = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let first = form.next_field().await.map_err(malformed)?.ok_or_else(|| Error::invalid("the form holds no file"))?;
    let file = first.bytes().await.map_err(malformed)?;
    match form.next_field().await.map_err(malformed)? {
        None => Ok(file.into()),
        Some(_) => Err(Error::invalid("the form must hold one file and nothing else: put any options in the URL")),
    }
}
