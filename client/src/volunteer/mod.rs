//! Volunteering: lease units from a server, search them, and deliver the results, for as long as the client runs.

mod address;
mod api;
mod backoff;
mod battery;
mod connection;
mod folder;
mod identity;
mod messages;
mod mode;
mod queue;
mod searcher;
mod settings;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail};
use url::Url;

use self::api::Api;
use self::connection::Connection;
use self::folder::{ServerFolder, StateFolder};
use self::identity::Identity;
use self::mode::Mode;
use self::queue::{LeasedUnit, SharedQueue, WorkQueue};
use self::searcher::Searcher;
use self::settings::{Choices, OnBattery, Priority, Settings};
use crate::options::{SimdChoice, parse_seconds};
use crate::run::SavePeriod;
use crate::throttle::{Flag, Throttle};
use crate::usage::usage;
use crate::{human, signals};

/// How often to look for a signal or a request.
const WATCH_INTERVAL: Duration = Duration::from_millis(200);
/// How long the searching thread gets to save. With the above, this keeps an exit within two seconds.
const SAVE_TIME: Duration = Duration::from_millis(1500);

#[derive(clap::Args)]
#[command(next_help_heading = "Volunteering")]
pub(crate) struct Args {
    /// The address of the project to volunteer for
    #[arg(long, env = "SQFGAP_SERVER", value_name = "URL", value_parser = address::parse)]
    server: Option<Url>,
    /// Your name on the site, to take or to change to [default: a made-up one]
    #[arg(long, env = "SQFGAP_NAME", value_parser = settings::parse_name)]
    name: Option<String>,
    /// Your key from another computer, to work under the same name
    #[arg(long, env = "SQFGAP_KEY", allow_hyphen_values = true)]
    key: Option<String>,
    /// Where to keep the key, the settings and the work
    #[arg(long, env = "SQFGAP_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Stop once all is delivered and the server has no work for you
    #[arg(long, env = "SQFGAP_EXIT_WHEN_IDLE", value_parser = clap::builder::BoolishValueParser::new())]
    exit_when_idle: bool,
    /// Finish the current unit and stop, or tell the running client to
    #[arg(long, env = "SQFGAP_FINISH", value_parser = clap::builder::BoolishValueParser::new())]
    finish: bool,
    /// Give the current unit back and stop, or tell the running client to
    #[arg(long, env = "SQFGAP_HAND_BACK", value_parser = clap::builder::BoolishValueParser::new())]
    hand_back: bool,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    tuning: Tuning,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Seldom needed")]
struct Tuning {
    #[command(flatten)]
    simd: SimdChoice,
    #[command(flatten)]
    interval: SavePeriod,
    /// Seconds to wait for the server's answer
    #[arg(long, env = "SQFGAP_TIMEOUT_SECONDS", value_name = "S", default_value = "30", value_parser = parse_seconds)]
    timeout_seconds: Duration,
    /// The longest wait between attempts to reach the server
    #[arg(long, env = "SQFGAP_MAX_RETRY_SECONDS", value_name = "S", default_value = "120", value_parser = parse_seconds)]
    max_retry_seconds: Duration,
}

impl Args {
    fn mode(&self) -> anyhow::Result<Mode> {
        match (self.finish, self.hand_back) {
            (true, true) => Err(usage("choose one of --finish and --hand-back")),
            (true, false) => Ok(Mode::Finish),
            (false, true) => Ok(Mode::HandBack),
            (false, false) if self.server.is_none() => {
                Err(usage("name the project to volunteer for with --server URL"))
            }
            (false, false) => Ok(Mode::Work),
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mode = args.mode()?;
    let simd = args.tuning.simd.resolve()?;
    let state = StateFolder::open(args.state_dir)?;
    let Some(_lock) = state.lock()? else { return pass_on(mode, &state) };
    let Some(server) = args.server else {
        let folder = state.path().display();
        return Err(usage(format!("no client is running in {folder}; add --server URL to do this without one")));
    };
    let stop = signals::catch()?;

    let folder = state.for_server(&server)?;
    let settings = Settings::update(&folder.file("settings.json"), args.choices)?;
    let identity = Identity::load(&folder, args.key, args.name)?;
    let queue = SharedQueue::new(recover(&folder, mode)?);
    let throttle = Throttle {
        threads: settings.threads(),
        lowest_priority: settings.priority == Priority::Lowest,
        cpu_percent: settings.cpu_percent,
        paused: Flag::default(),
    };
    tracing::info!("Volunteering for {server} with {}.", describe(&throttle));

    let connection = Connection {
        api: Api::new(server, identity.key().to_owned(), args.tuning.timeout_seconds)?,
        queue: queue.clone(),
        folder: folder.clone(),
        computer: identity.computer(settings.computer),
        longest_delay: args.tuning.max_retry_seconds,
        exit_when_idle: args.exit_when_idle,
    };
    let paused = throttle.paused.clone();
    let searcher = Searcher { queue: queue.clone(), folder, throttle, simd, interval: args.tuning.interval };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let mut searching = runtime.spawn_blocking(move || searcher.run(&handle));

    let outcome = runtime.block_on(async {
        let talk = async {
            tokio::select! {
                outcome = identity.sign_in(&connection.api, connection.backoff("reach the server")) => outcome?,
                () = connection.done() => return Ok(()),
            }
            connection.run().await
        };
        let outcome = tokio::select! {
            outcome = talk => outcome,
            ended = &mut searching => return ended.map_err(|_| anyhow!("the search failed; please report the message above"))?,
            () = watch_for_stop(&stop, &state, &queue) => Ok(()),
            () = battery::watch(&queue, &paused), if settings.on_battery == OnBattery::Pause => Ok(()),
        };
        queue.send_modify(|queue| queue.closing = true);
        let _ = tokio::time::timeout(SAVE_TIME, searching).await;
        outcome
    });
    // A name lookup or a disk may hang, and must not hold up the exit.
    runtime.shutdown_background();
    if let undelivered @ 1.. = queue.borrow().outbox.len() {
        tracing::info!("{} will be delivered on the next start.", human::counted(undelivered, "result"));
    }
    outcome
}

/// Hands a change of mode to the process that has the state folder.
fn pass_on(mode: Mode, state: &StateFolder) -> anyhow::Result<()> {
    if mode == Mode::Work {
        let folder = state.path().display();
        bail!(
            "another sqfgap-client is running in {folder}; stop it, or give this one its own folder with --state-dir"
        );
    }
    state.request(mode)?;
    tracing::info!("The running client will {}.", intention(mode));
    Ok(())
}

fn intention(mode: Mode) -> &'static str {
    match mode {
        Mode::Work => "go on",
        Mode::Finish => "finish its unit, deliver it, and stop",
        Mode::HandBack => "hand its unit back and stop",
    }
}

/// A queue of the work that an earlier run left.
fn recover(folder: &ServerFolder, mode: Mode) -> anyhow::Result<WorkQueue> {
    let (leases, results) = folder.saved_work()?;
    let mut queue = WorkQueue::default();
    queue.outbox.extend(results);
    for lease in leases {
        match LeasedUnit::try_from(lease) {
            Ok(leased) => queue.units.push_back(leased),
            Err(_) => queue.returns.push_back(lease.id),
        }
    }
    queue.set_mode(mode);
    Ok(queue)
}

fn describe(throttle: &Throttle) -> String {
    let threads = human::counted(throttle.threads, "thread");
    if throttle.cpu_percent == 100 { threads } else { format!("{threads} at {}%", throttle.cpu_percent) }
}

/// Returns on a signal. Until then it enters other processes' requests in the queue.
async fn watch_for_stop(stop: &Flag, state: &StateFolder, queue: &SharedQueue) {
    while !stop.is_on() {
        if let Some(mode) = state.take_request() {
            tracing::info!("As asked, the client will {}.", intention(mode));
            queue.send_modify(|queue| queue.set_mode(mode));
        }
        tokio::time::sleep(WATCH_INTERVAL).await;
    }
}
