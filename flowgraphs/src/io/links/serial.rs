//! The gateway's end of a serial link, to a radio dongle or straight to a node.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::{Duration, Instant};

use tiot_gateway::live::{Port, Signal};
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::links::SerialPort;
use tiot_node::Channel;
use tiot_node::serial::{Decoder, LineError, Message};
use tiot_protocol::Span;
use tracing::{info, warn};

use super::allowance::Allowance;
use super::outbox::{Packet, Packets, count_unsent, without_strobes};
use crate::io::sdr::rules::{Forbidden, Permit};

/// How often a missing port is looked for, and how long a read or a write may wait.
const TICK: Duration = Duration::from_millis(200);
/// A dongle that has restarted is deaf and mute until it is tuned again.
const TUNE_INTERVAL: Duration = Duration::from_secs(2);

/// What is at the other end of the line.
enum End {
    Node,
    Dongle(Allowance),
    /// A dongle that may only listen.
    Mute(Forbidden),
}

struct Link {
    line: SerialPort,
    radio: String,
    channel: Channel,
    latency: Span,
    end: End,
    port: Port,
    packets: Packets,
}

/// A site's radio as a node's radio sees it.
pub(crate) fn channel(radio: &SiteRadio) -> Channel {
    Channel {
        frequency: radio.frequency,
        phy: radio.link.phy,
        wake_interval: radio.link.wake_interval,
    }
}

/// `permit` is for a dongle.
pub(super) fn start(
    line: SerialPort,
    (radio, latency): (&SiteRadio, Span),
    permit: Option<Result<Permit, Forbidden>>,
    port: Port,
    packets: Packets,
) -> anyhow::Result<()> {
    let driver = format!("serial port {}", line.path.display());
    port.gauge().update(|report| report.driver = driver);
    let link = Link {
        line,
        radio: radio.name.clone(),
        channel: channel(radio),
        latency,
        end: match permit {
            None => End::Node,
            Some(Ok(permit)) => End::Dongle(Allowance::new(permit)),
            Some(Err(forbidden)) => End::Mute(forbidden),
        },
        port,
        packets,
    };
    thread::Builder::new()
        .name("serial out".into())
        .spawn(move || link.run())?;
    Ok(())
}

impl Link {
    /// Keeps the port open until the gateway stops.
    fn run(mut self) {
        let mut openings = 0;
        loop {
            let outcome = self.open().and_then(|line| {
                self.report_up(openings);
                openings += 1;
                self.serve(line)
            });
            let Err(error) = outcome else { return };
            self.report_down(&error);
            thread::sleep(TICK);
            loop {
                match self.packets.recv_timeout(Duration::ZERO) {
                    Ok(stale) => count_unsent(self.port.gauge(), stale.len()),
                    Err(RecvTimeoutError::Timeout) => break,
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        }
    }

    fn open(&self) -> io::Result<Box<dyn serialport::SerialPort>> {
        let builder = serialport::new(self.line.path.to_string_lossy(), self.line.baud);
        // A pseudo-terminal would stay barred after a crash, for as long as its emulator runs.
        #[cfg(unix)]
        let builder = builder.exclusive(!self.line.wired);
        Ok(builder.timeout(TICK).open()?)
    }

    /// Returns when the port fails, or without an error when the gateway stops.
    fn serve(&mut self, mut line: Box<dyn serialport::SerialPort>) -> io::Result<()> {
        let closing = Arc::new(AtomicBool::new(false));
        let reader = {
            let (line, port, closing) = (line.try_clone()?, self.port.clone(), closing.clone());
            let builder = thread::Builder::new().name("serial in".into());
            builder.spawn(move || read(line, &port, &closing))?
        };
        let written = self.write_while(&mut line, || !reader.is_finished());
        closing.store(true, Ordering::Relaxed);
        let read = reader
            .join()
            .unwrap_or_else(|_| Err(ErrorKind::Other.into()));
        written.and(read)
    }

    fn write_while(&mut self, line: &mut impl Write, is_open: impl Fn() -> bool) -> io::Result<()> {
        let (mut next_tuning, device) = (Instant::now(), self.line.path.canonicalize().ok());
        while is_open() {
            if Instant::now() >= next_tuning {
                // A pseudo-terminal may live on when its link is gone or leads to a new one.
                if self.line.path.canonicalize().ok() != device {
                    return Err(io::Error::other("it has been removed or replaced"));
                }
                next_tuning = Instant::now() + TUNE_INTERVAL;
                write(line, Message::Tune(self.channel))?;
                if let End::Dongle(allowance) = &self.end {
                    let duty = allowance.duty();
                    self.port.gauge().update(|report| report.duty = duty);
                }
            }
            match self.packets.recv_timeout(TICK) {
                Ok(packet) => self.send(line, packet)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(())
    }

    fn send(&mut self, line: &mut impl Write, mut packet: Packet) -> io::Result<()> {
        let airtimes = packet
            .iter()
            .map(|(_, frame)| self.channel.phy.airtime(frame.len()));
        let airtime = airtimes.fold(Span::ZERO, |sum, airtime| sum + airtime);
        let allowed = match &mut self.end {
            End::Node => {
                packet = without_strobes(packet);
                true
            }
            End::Dongle(allowance) => allowance.take(airtime),
            End::Mute(_) => false,
        };
        let mut unsent = packet.len();
        for (at, frame) in packet.iter().filter(|_| allowed) {
            if !self.line.wired {
                thread::sleep(self.port.clock().until(*at - self.latency));
            }
            if !write(line, Message::Frame(frame))? {
                break;
            }
            unsent -= 1;
        }
        count_unsent(self.port.gauge(), unsent);
        Ok(())
    }

    fn report_up(&self, earlier_openings: u64) {
        info!(
            "radio {}: serial port {} is open",
            self.radio,
            self.line.path.display()
        );
        let problem = match &self.end {
            End::Mute(forbidden) => Some(forbidden.to_string()),
            _ => None,
        };
        self.port.gauge().update(|report| {
            (report.up, report.transmits) = (true, problem.is_none());
            (report.problem, report.reopened) = (problem, earlier_openings);
        });
    }

    fn report_down(&self, error: &io::Error) {
        let problem = format!("serial port {}: {error}", self.line.path.display());
        if self.port.gauge().read().problem.as_ref() != Some(&problem) {
            warn!("radio {}: {problem}; trying again", self.radio);
        }
        self.port.gauge().update(|report| {
            (report.up, report.transmits, report.problem) = (false, false, Some(problem));
        });
    }
}

/// False if the other end takes nothing. It passes over what it got of the message.
fn write(line: &mut impl Write, message: Message<'_>) -> io::Result<bool> {
    match message.encode().map(|octets| line.write_all(&octets)) {
        Some(Ok(())) => Ok(true),
        Some(Err(error)) if error.kind() != ErrorKind::TimedOut => Err(error),
        _ => Ok(false),
    }
}

fn read(mut line: impl Read, port: &Port, closing: &AtomicBool) -> io::Result<()> {
    let (mut decoder, mut buffer) = (Decoder::default(), [0; 512]);
    while !closing.load(Ordering::Relaxed) {
        let length = match line.read(&mut buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => length,
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => 0,
            Err(error) => return Err(error),
        };
        for &octet in &buffer[..length] {
            match decoder.push(octet) {
                Some(Ok(Message::Frame(frame))) => port.heard(frame.to_vec(), Signal::default()),
                Some(Err(LineError::Damaged)) => port.corrupt(),
                _ => {}
            }
        }
    }
    Ok(())
}
