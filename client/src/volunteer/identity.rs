//! Who the volunteer is: their key, and making it known to the server.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use serde::{Deserialize, Serialize};
use sqfgap_protocol::{Computer, ErrorCode, Problem, Volunteer, check_key};

use super::api::Api;
use super::backoff::Backoff;
use super::failure::Failure;
use super::messages;
use super::server_folder::ServerFolder;
use crate::files::{self, LoadError, Stored};
use crate::usage::usage;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Registration {
    computer_id: String,
    /// Whether the server has ever accepted this folder's key.
    accepted: bool,
    /// The last `--name` that took effect. Repeating it renames nobody, so a change made elsewhere stands.
    name: Option<String>,
}

impl Stored for Registration {
    const KIND: &str = "registration";
    const VERSION: u32 = 1;
}

pub(super) struct Identity {
    key: String,
    /// A key from the command line is stored only once the server has accepted it, in case it is mistyped.
    key_is_stored: bool,
    key_file: PathBuf,
    wanted_name: Option<String>,
    registration: Registration,
    registration_file: PathBuf,
}

impl Identity {
    /// Reads the identity in `folder`, or makes one. It is on disk before the server hears of it.
    pub(super) fn load(folder: &ServerFolder, key: Option<String>, name: Option<String>) -> anyhow::Result<Self> {
        let (key_file, registration_file) = (folder.file("key"), folder.file("registration"));
        let stored = stored_key(folder)?;
        let (key, key_is_stored) = match (key.as_deref().map(str::trim), stored) {
            (Some(key), stored) => {
                check_key(key).map_err(|error| usage(format!("--key is no key: {error}")))?;
                (key.to_owned(), stored.is_some_and(|stored| stored == key))
            }
            (None, Some(stored)) => {
                check_key(&stored).with_context(|| format!("{} holds no key", key_file.display()))?;
                (stored, true)
            }
            (None, None) => {
                let key = random_hex::<20>();
                // A new key is a new volunteer.
                files::remove(&registration_file);
                files::replace(&key_file, format!("{key}\n").as_bytes())
                    .with_context(|| format!("cannot save a key in {}", key_file.display()))?;
                (key, true)
            }
        };
        let saved = match Registration::load(&registration_file) {
            Err(LoadError::Damaged)
                if files::set_aside(&registration_file, "the server will take this computer for a new one") =>
            {
                None
            }
            other => other.with_context(|| format!("cannot use {}", registration_file.display()))?,
        };
        let is_new = saved.is_none();
        let registration =
            saved.unwrap_or(Registration { computer_id: random_hex::<16>(), accepted: false, name: None });
        if is_new {
            registration
                .save(&registration_file)
                .with_context(|| format!("cannot save {}", registration_file.display()))?;
        }
        Ok(Self { key, key_is_stored, key_file, wanted_name: name, registration, registration_file })
    }

    pub(super) fn key(&self) -> &str {
        &self.key
    }

    /// Whether the server has ever accepted this folder's key.
    pub(super) fn was_accepted(&self) -> bool {
        self.registration.accepted
    }

    /// This computer, under a name that gives nothing away unless the volunteer has chosen one.
    pub(super) fn computer(&self, name: Option<String>) -> Computer {
        let id = &self.registration.computer_id;
        Computer::new(id, name.unwrap_or_else(|| format!("computer-{id:.4}")))
    }

    /// Signs in, registering or renaming as needed, and greets the volunteer.
    pub(super) async fn sign_in(&self, api: &Api, mut backoff: Backoff<'_>) -> anyhow::Result<()> {
        if self.key_is_stored && !self.may_register() {
            api.trust_key();
        }
        let known = loop {
            match api.me().await {
                // Where a server has been before, these two may pass.
                Err(other @ Failure::NotSqfgap(_)) if !self.registration.accepted => {
                    bail!("{other}; check the address against the project's front page, http:// or https:// included")
                }
                Err(login @ Failure::ProxyLogin) if !self.registration.accepted => bail!(login),
                outcome => match backoff.final_answer(outcome).await {
                    Some(answer) => break answer,
                    None => continue,
                },
            }
        };
        let mut registration = Registration { accepted: true, ..self.registration.clone() };
        let volunteer = match known {
            Ok(volunteer) => self.rename(api, &mut backoff, volunteer).await?,
            Err(problem) if problem.code == ErrorCode::BadKey && self.may_register() => {
                self.register(api, &mut backoff).await?
            }
            Err(problem) => return Err(messages::refusal(problem)),
        };
        api.trust_key();
        registration.name = self.wanted_name.clone().or(registration.name);
        if let Err(error) = self.store(&registration) {
            tracing::warn!("Cannot save the registration beside {}: {error}.", self.key_file.display());
        }
        messages::greeting(&volunteer, &api.base(), (!self.registration.accepted).then_some(&self.key_file));
        Ok(())
    }

    /// An unknown key that was typed in, or that has worked before, is registered only if a name is asked for with it.
    fn may_register(&self) -> bool {
        (self.key_is_stored && !self.registration.accepted) || self.wanted_name.is_some()
    }

    async fn register(&self, api: &Api, backoff: &mut Backoff<'_>) -> anyhow::Result<Volunteer> {
        loop {
            let name = self.wanted_name.clone().unwrap_or_else(|| format!("volunteer-{}", random_hex::<3>()));
            match backoff.retry(async || api.register(&name).await).await {
                Err(problem) if problem.code == ErrorCode::NameTaken && self.wanted_name.is_none() => continue,
                answer => return answer.map_err(|problem| name_refusal(problem, &name)),
            }
        }
    }

    async fn rename(&self, api: &Api, backoff: &mut Backoff<'_>, volunteer: Volunteer) -> anyhow::Result<Volunteer> {
        match &self.wanted_name {
            Some(name) if *name != volunteer.name && self.wanted_name != self.registration.name => {
                backoff.retry(async || api.rename(name).await).await.map_err(|problem| name_refusal(problem, name))
            }
            _ => Ok(volunteer),
        }
    }

    fn store(&self, registration: &Registration) -> std::io::Result<()> {
        if !self.key_is_stored {
            // Nobody else has the key that this one replaces.
            if self.key_file.exists() {
                std::fs::copy(&self.key_file, files::unused_name(&self.key_file, "old"))?;
            }
            files::replace(&self.key_file, format!("{}\n", self.key).as_bytes())?;
        }
        if *registration == self.registration { Ok(()) } else { registration.save(&self.registration_file) }
    }
}

pub(super) fn stored_key(folder: &ServerFolder) -> anyhow::Result<Option<String>> {
    Ok(files::read_text(&folder.file("key"))?.map(|text| text.trim().to_owned()))
}

fn name_refusal(problem: Problem, name: &str) -> anyhow::Error {
    match problem.code {
        ErrorCode::NameTaken => {
            anyhow!(
                "the name \"{name}\" is taken; choose another with --name or, if it is yours, give its key with --key"
            )
        }
        _ => messages::refusal(problem),
    }
}

fn random_hex<const BYTES: usize>() -> String {
    hex::encode(rand::random::<[u8; BYTES]>())
}
