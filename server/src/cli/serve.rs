//! Starts and stops everything.

use std::io;
use std::time::Duration;

use anyhow::anyhow;
use axum::Router;
use axum::middleware::from_fn;
use tokio::net::TcpListener;
use tokio_util::task::TaskTracker;

use super::admin_token;
use crate::app::{App, AppState};
use crate::config::Config;
use crate::store::Store;
use crate::{api, http, site, workers};

/// How long requests in flight get to finish. Container engines kill after ten seconds.
const GRACE: Duration = Duration::from_secs(5);

pub(crate) struct Server {
    app: App,
    tasks: TaskTracker,
}

impl Server {
    /// Opens and migrates the database, and starts to serve.
    pub(crate) async fn start(config: Config) -> anyhow::Result<Self> {
        let listener = TcpListener::bind(config.listen).await.map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => anyhow!("{} is already in use: choose another with --listen", config.listen),
            _ => anyhow!("cannot listen on {}: {error}", config.listen),
        })?;
        let address = listener.local_addr()?;
        let store = Store::open(&config.database).await?;
        let admin_token = admin_token::resolve(&config)?;
        let app = AppState::start(config, store, &admin_token);
        let tasks = TaskTracker::new();
        workers::spawn(&app, &tasks);
        tasks.spawn(http::listener::serve(listener, router(&app), app.stopping.clone(), tasks.clone()));
        tracing::info!("listening on http://{address} with the database {}", app.config.database);
        Ok(Self { app, tasks })
    }

    /// Lets the requests in flight finish, and closes the database.
    pub(crate) async fn stop(self) {
        self.app.stopping.cancel();
        self.tasks.close();
        let finished = async {
            self.tasks.wait().await;
            self.app.store.close().await;
        };
        if tokio::time::timeout(GRACE, finished).await.is_err() {
            tracing::warn!("some requests did not finish in time");
        }
    }
}

fn router(app: &App) -> Router {
    let routes = http::guard::guarded(api::router(&app.config).merge(site::router()), app);
    http::guard::under_base_path(routes.layer(from_fn(site::finish_page)).with_state(app.clone()), app)
}
