//! `tiot invoke` and `tiot cancel`.

use std::time::{Duration, Instant};

use anyhow::anyhow;
use serde::{Deserialize, Serialize};
use tiot_gateway::history::CommandState;
use tiot_gateway::http::{DEFAULT_ADDRESS, MAX_WAIT};
use tiot_gateway::ledger::Error;
use tiot_gateway::provenance::{Commands, printable};
use tiot_gateway::quantity;
use tiot_gateway::site::Value;
use tracing::info;

use crate::cli::failure::Failure;
use crate::cli::output::{print, print_json};
use crate::cli::remote::{Credentials, Remote, escaped};

const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(in crate::cli) struct Invoke {
    /// What is to be carried out
    #[arg(value_name = "DEVICE:HANDLER", value_parser = device_and_handler)]
    target: (String, String),
    /// What the command carries: a number, true or false, or short text
    #[arg(long, allow_hyphen_values = true)]
    value: Option<Value>,
    /// The gateway
    #[arg(long, default_value_t = format!("http://{DEFAULT_ADDRESS}"))]
    url: String,
    #[command(flatten)]
    credentials: Credentials,
    /// Running the command again with the same key asks for nothing new [default: a random one]
    #[arg(long, value_name = "KEY", value_parser = key)]
    idempotency_key: Option<String>,
    /// Fail unless the request is registered within this time, of at most 30s. With 0s, end once
    /// the gateway has it on disk
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = seconds)]
    wait: u64,
    /// Then wait as long again for the command to end, and fail unless it is done
    #[arg(long)]
    outcome: bool,
    /// Print the gateway's answer, not just the event's id
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Cancel {
    /// Its id, from `tiot commands --open`
    #[arg(value_name = "COMMAND")]
    id: String,
    /// The gateway
    #[arg(long, default_value_t = format!("http://{DEFAULT_ADDRESS}"))]
    url: String,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Deserialize, Serialize)]
struct Invocation {
    id: String,
    target: String,
    registered: bool,
    repeated: bool,
}

fn device_and_handler(text: &str) -> Result<(String, String), &'static str> {
    let names = text.split_once(':');
    let names = names.filter(|(device, handler)| !device.is_empty() && !handler.is_empty());
    let (device, handler) = names.ok_or("write it as DEVICE:HANDLER")?;
    Ok((device.to_owned(), handler.to_owned()))
}

fn key(text: &str) -> Result<String, &'static str> {
    let is_valid = !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_graphic());
    let key = is_valid.then(|| text.to_owned());
    key.ok_or("a key has ASCII characters, and no space")
}

fn seconds(text: &str) -> Result<u64, String> {
    let wait = quantity::duration(text).map_err(|error| error.to_string())?;
    (wait <= Duration::from_secs(MAX_WAIT))
        .then(|| wait.as_secs_f64().ceil() as u64)
        .ok_or_else(|| format!("it is at most {MAX_WAIT}s"))
}

impl Invoke {
    pub(super) fn run(self) -> Result<(), Failure> {
        let remote = Remote::with(&self.url, &self.credentials)?;
        let (device, handler) = (escaped(&self.target.0), escaped(&self.target.1));
        let path = format!("devices/{device}/handlers/{handler}?wait={}", self.wait);
        let random = || format!("{:032x}", rand::random::<u128>());
        let key = self.idempotency_key.unwrap_or_else(random);
        let value = self.value.as_ref().map(serde_json::to_string).transpose()?;
        let body = value.map_or(String::new(), |value| format!(r#"{{"value":{value}}}"#));
        let answer: Invocation = match remote.post(&path, &key, &body) {
            // The gateway may have taken the request before the connection broke.
            Err(Error::Remote(problem)) => {
                let advice = format!("to try again safely, add --idempotency-key {key}");
                return Err(anyhow!("{problem}; {advice}").into());
            }
            answer => answer?,
        };
        let id = printable(&answer.id);
        let printed = if self.json {
            print_json(&answer)
        } else {
            print(&format!("{id}\n"))
        };
        if answer.repeated {
            info!("that key was used before, so nothing new was asked for");
        }
        if answer.registered && self.outcome {
            return printed.and(outcome(&remote, &answer.id, Duration::from_secs(self.wait)));
        } else if answer.registered || (self.wait == 0 && !self.outcome) {
            return printed;
        }
        Err(
            anyhow!("{id} still waits for its chain's vote, and takes effect once it has that")
                .into(),
        )
    }
}

/// Waits for the end of the command that a registered request has issued.
fn outcome(remote: &Remote, request: &str, patience: Duration) -> Result<(), Failure> {
    let start = Instant::now();
    loop {
        let found: Commands = remote.json("commands", &[("cause", request.to_owned())])?;
        let Some(command) = found.commands.first() else {
            return Err(anyhow!(
                "the request was registered, but its device had no room for a command"
            )
            .into());
        };
        let (id, state) = (printable(&command.id), command.state);
        match (state, &command.reason) {
            (CommandState::Done, _) => return Ok(()),
            (_, Some(reason)) => {
                return Err(anyhow!("command {id} ended as {state}: {}", printable(reason)).into());
            }
            _ if start.elapsed() >= patience => {
                return Err(anyhow!("command {id} is still open").into());
            }
            _ => std::thread::sleep(POLL),
        }
    }
}

impl Cancel {
    pub(super) fn run(self) -> Result<(), Failure> {
        let remote = Remote::with(&self.url, &self.credentials)?;
        remote.delete(&format!("commands/{}", escaped(&self.id)))?;
        info!("command {} is cancelled", printable(&self.id));
        Ok(())
    }
}
