//! Volunteering: lease units from a server, search them, and deliver the results, for as long as the client runs.

mod address;
mod api;
mod backoff;
mod battery;
mod exchange;
mod folder;
mod identity;
mod ledger;
mod report;
mod searcher;
mod settings;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail};
use url::Url;

use self::api::Api;
use self::exchange::Exchange;
use self::folder::{ServerFolder, StateFolder};
use self::identity::Identity;
use self::ledger::{Assignment, Course, Ledger, SharedLedger};
use self::searcher::Searcher;
use self::settings::{Choices, OnBattery, Priority, Settings};
use crate::checkpoint::Interval;
use crate::options::{SimdChoice, parse_seconds};
use crate::pace::{Pace, Switch};
use crate::{human, signals, usage};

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
    interval: Interval,
    /// Seconds to wait for the server's answer
    #[arg(long, env = "SQFGAP_TIMEOUT_SECONDS", value_name = "S", default_value = "30", value_parser = parse_seconds)]
    timeout_seconds: Duration,
    /// The longest wait between attempts to reach the server
    #[arg(long, env = "SQFGAP_MAX_RETRY_SECONDS", value_name = "S", default_value = "120", value_parser = parse_seconds)]
    max_retry_seconds: Duration,
}

impl Args {
    fn course(&self) -> anyhow::Result<Course> {
        match (self.finish, self.hand_back) {
            (true, true) => Err(usage("choose one of --finish and --hand-back")),
            (true, false) => Ok(Course::Finish),
            (false, true) => Ok(Course::HandBack),
            (false, false) if self.server.is_none() => {
                Err(usage("name the project to volunteer for with --server URL"))
            }
            (false, false) => Ok(Course::Work),
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let course = args.course()?;
    let simd = args.tuning.simd.resolve()?;
    let state = StateFolder::open(args.state_dir)?;
    let Some(_lock) = state.lock()? else { return pass_on(course, &state) };
    let Some(server) = args.server else {
        let folder = state.path().display();
        return Err(usage(format!("no client is running in {folder}; add --server URL to do this without one")));
    };
    let stop = signals::catch()?;

    let folder = state.for_server(&server)?;
    let settings = Settings::update(&folder.file("settings.json"), args.choices)?;
    let identity = Identity::load(&folder, args.key, args.name)?;
    let ledger = SharedLedger::new(recover(&folder, course)?);
    let pace = Pace {
        threads: settings.threads(),
        lowest_priority: settings.priority == Priority::Lowest,
        cpu_percent: settings.cpu_percent,
        paused: Switch::default(),
    };
    tracing::info!("Volunteering for {server} with {}.", describe(&pace));

    let exchange = Exchange {
        api: Api::new(server, identity.key().to_owned(), args.tuning.timeout_seconds)?,
        ledger: ledger.clone(),
        folder: folder.clone(),
        computer: identity.computer(settings.computer),
        longest_delay: args.tuning.max_retry_seconds,
        exit_when_idle: args.exit_when_idle,
    };
    let paused = pace.paused.clone();
    let searcher = Searcher { ledger: ledger.clone(), folder, pace, simd, interval: args.tuning.interval };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let mut searching = runtime.spawn_blocking(move || searcher.run(&handle));

    let outcome = runtime.block_on(async {
        let talk = async {
            tokio::select! {
                outcome = identity.introduce(&exchange.api, exchange.backoff("reach the server")) => outcome?,
                () = exchange.wound_down() => return Ok(()),
            }
            exchange.run().await
        };
        let outcome = tokio::select! {
            outcome = talk => outcome,
            ended = &mut searching => return ended.map_err(|_| anyhow!("the search failed; please report the message above"))?,
            () = watch_for_stop(&stop, &state, &ledger) => Ok(()),
            () = battery::watch(&ledger, &paused), if settings.on_battery == OnBattery::Pause => Ok(()),
        };
        ledger.send_modify(|ledger| ledger.closing = true);
        let _ = tokio::time::timeout(SAVE_TIME, searching).await;
        outcome
    });
    // A name lookup or a disk may hang, and must not hold up the exit.
    runtime.shutdown_background();
    if let undelivered @ 1.. = ledger.borrow().outbox.len() {
        tracing::info!("{} will be delivered on the next start.", human::counted(undelivered, "result"));
    }
    outcome
}

/// Hands a change of course to the process that has the state folder.
fn pass_on(course: Course, state: &StateFolder) -> anyhow::Result<()> {
    if course == Course::Work {
        let folder = state.path().display();
        bail!(
            "another sqfgap-client is running in {folder}; stop it, or give this one its own folder with --state-dir"
        );
    }
    state.request(course)?;
    tracing::info!("The running client will {}.", intention(course));
    Ok(())
}

fn intention(course: Course) -> &'static str {
    match course {
        Course::Work => "go on",
        Course::Finish => "finish its unit, deliver it, and stop",
        Course::HandBack => "hand its unit back and stop",
    }
}

/// A ledger of the work that an earlier run left.
fn recover(folder: &ServerFolder, course: Course) -> anyhow::Result<Ledger> {
    let (leases, parcels) = folder.leftovers()?;
    let mut ledger = Ledger::default();
    ledger.outbox.extend(parcels);
    for lease in leases {
        match Assignment::try_from(lease) {
            Ok(assignment) => ledger.units.push_back(assignment),
            Err(_) => ledger.returns.push_back(lease.id),
        }
    }
    ledger.set_course(course);
    Ok(ledger)
}

fn describe(pace: &Pace) -> String {
    let threads = human::counted(pace.threads, "thread");
    if pace.cpu_percent == 100 { threads } else { format!("{threads} at {}%", pace.cpu_percent) }
}

/// Returns on a signal. Until then it enters other processes' requests in the ledger.
async fn watch_for_stop(stop: &Switch, state: &StateFolder, ledger: &SharedLedger) {
    while !stop.is_on() {
        if let Some(course) = state.take_request() {
            tracing::info!("As asked, the client will {}.", intention(course));
            ledger.send_modify(|ledger| ledger.set_course(course));
        }
        tokio::time::sleep(WATCH_INTERVAL).await;
    }
}
