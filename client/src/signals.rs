//! Turns Ctrl-C and a request to terminate into a flag.

use anyhow::Context;

use crate::throttle::Flag;

/// From now on, the returned flag turns on in place of the process ending.
pub(crate) fn catch() -> anyhow::Result<Flag> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut interrupt, mut terminate) = runtime.block_on(async { listen() }).context("cannot catch signals")?;
    let flag = Flag::default();
    let stop = flag.clone();
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        });
        stop.set(true);
    })?;
    Ok(flag)
}

#[cfg(unix)]
fn listen() -> std::io::Result<(tokio::signal::unix::Signal, tokio::signal::unix::Signal)> {
    use tokio::signal::unix::{SignalKind, signal};
    Ok((signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
}

#[cfg(windows)]
fn listen() -> std::io::Result<(tokio::signal::windows::CtrlC, tokio::signal::windows::CtrlClose)> {
    Ok((tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?))
}
