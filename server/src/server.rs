//! Starts and stops everything.

use std::{io, sync::Arc, time::Duration};

use anyhow::anyhow;
use tokio::{net::TcpListener, sync::Notify};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Config, admin_token,
    app::{App, AppState},
    desk::Desks,
    http::{self, limits::Limits},
    metrics::Metrics,
    rules::identity,
    store::Store,
    workers,
};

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
        let config = Arc::new(config);
        let app = Arc::new(AppState {
            desks: Desks::open(&store, &config),
            store,
            admin_token_hash: identity::hash_secret(&admin_token::resolve(&config)?),
            limits: Limits::new(&config),
            metrics: Metrics::new(),
            coverage: Default::default(),
            result_arrived: Notify::new(),
            stopping: CancellationToken::new(),
            config,
        });
        let tasks = TaskTracker::new();
        workers::spawn(&app, &tasks);
        tasks.spawn(http::listener::serve(listener, http::router(&app), app.stopping.clone(), tasks.clone()));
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
