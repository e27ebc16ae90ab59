//! A GNU Radio flowgraph as a device: cf32 samples over ZeroMQ, as gr-zeromq's blocks carry them.
//!
//! Those blocks bind their sinks and connect their sources, so tiot connects to `rx` and binds `tx`.

mod address;
pub mod header;
mod input;
mod output;
mod unpacker;
pub mod zmtp;

use tiot_gateway::site::sdr::{DeviceArgs, Sdr};

use super::device::{DeviceError, Opened, Request};
use address::{Address, Pattern};
pub use unpacker::Unpacker;

/// The keys of `driver=zmq`.
#[derive(Debug, PartialEq)]
struct Settings {
    rx: Option<Address>,
    tx: Option<Address>,
    pattern: Pattern,
    /// Whether bursts go out with gr-zeromq's header. On the way in it is recognised.
    tags: bool,
}

/// Checks the arguments without opening anything.
pub(crate) fn check(args: &DeviceArgs) -> Result<(), DeviceError> {
    Settings::read(args).map(drop)
}

/// Checks that an SDR with a ZeroMQ device has the addresses, rate and centre that it needs.
pub(crate) fn check_sdr(sdr: &Sdr) -> Result<(), DeviceError> {
    let roles = [("rx", Some(&sdr.device)), ("tx", sdr.tx_device.as_ref())];
    for (key, args) in roles {
        let Some(args) = args.filter(|args| args.driver == "zmq") else {
            continue;
        };
        let Settings { rx, tx, .. } = Settings::read(args)?;
        let address = if key == "rx" { rx } else { tx };
        if address.is_none() {
            return Err(DeviceError::Unfit(format!("{args} needs {key}= too")));
        }
        rate(sdr)?;
    }
    Ok(())
}

/// The flowgraph's sample rate, if the user has said what its samples stand for.
fn rate(sdr: &Sdr) -> Result<f64, DeviceError> {
    let problem = "tiot cannot tune a flowgraph, so give its sample rate and centre frequency as \
                   rate and center";
    (sdr.center.and(sdr.rate)).ok_or_else(|| DeviceError::Unfit(problem.into()))
}

/// Opens the sides that are wanted and have an address.
pub(crate) fn open(request: Request<'_>) -> Result<Opened, DeviceError> {
    let settings = Settings::read(request.args)?;
    let stream = request.plan.stream(rate(request.sdr)?)?;
    let mut opened = Opened::default();
    if let Some(address) = settings.rx.filter(|_| request.receive) {
        let source = input::Source::connect(&address, settings.pattern)?;
        opened.input = Some((Box::new(source), stream));
    }
    if let Some(address) = settings.tx.filter(|_| request.transmit) {
        let sink = output::Sink::bind(&address, settings.pattern, settings.tags)?;
        opened.output = Some((Box::new(sink), stream));
    }
    Ok(opened)
}

impl Settings {
    fn read(args: &DeviceArgs) -> Result<Self, DeviceError> {
        let mut settings = Self {
            rx: None,
            tx: None,
            pattern: Pattern::PubSub,
            tags: true,
        };
        for (key, value) in &args.keys {
            let refuse = |wanted| Err(DeviceError::Unfit(format!("{key}={value}: {wanted}")));
            let word = value.to_lowercase().replace(['-', '_', '/'], "");
            let address = Address::parse(value);
            match (&*key.to_lowercase(), &*word) {
                ("rx", _) if address.is_some() => settings.rx = address,
                ("tx", _) if address.is_some() => settings.tx = address,
                ("pattern", "pubsub") => settings.pattern = Pattern::PubSub,
                ("pattern", "pushpull") => settings.pattern = Pattern::PushPull,
                ("tags", "on" | "true" | "yes") => settings.tags = true,
                ("tags", "off" | "false" | "no") => settings.tags = false,
                ("rx" | "tx", _) => {
                    return refuse("write tcp://127.0.0.1:5600 or ipc:///run/tiot/rx, without *");
                }
                ("pattern", _) => return refuse("write pub-sub or push-pull"),
                ("tags", _) => return refuse("write on or off"),
                _ => return refuse("the keys of driver=zmq are rx, tx, pattern and tags"),
            }
        }
        if settings.rx == settings.tx {
            let problem = "driver=zmq needs an address for rx= or tx=, or a different one for each";
            return Err(DeviceError::Unfit(problem.into()));
        }
        Ok(settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(keys: &str) -> Result<Settings, DeviceError> {
        Settings::read(&format!("driver=zmq,{keys}").parse().unwrap())
    }

    #[test]
    fn settings_are_read_or_explained() {
        let expected = Settings {
            rx: Some(Address::Tcp("[::1]:5600".into())),
            tx: Some(Address::Ipc("/run/tx".into())),
            pattern: Pattern::PushPull,
            tags: false,
        };
        let keys = "rx=tcp://[::1]:5600, TX=ipc:///run/tx, pattern=PUSH/PULL, tags=off";
        assert_eq!(read(keys), Ok(expected));
        for (keys, words) in [
            ("", "needs an address"),
            ("rx=ipc://a,tx=ipc://a", "a different one"),
            ("rx=127.0.0.1:5600", "write tcp://"),
            ("rx=tcp://127.0.0.1", "write tcp://"),
            ("rx=ipc://", "write tcp://"),
            ("tx=tcp://*:5601", "without *"),
            ("tx=ipc://*", "without *"),
            ("tx=tcp://127.0.0.1:0", "write tcp://"),
            ("rx=ipc://a,pattern=req-rep", "pub-sub or push-pull"),
            ("address=ipc://a", "the keys of"),
        ] {
            let message = read(keys).unwrap_err().to_string();
            assert!(message.contains(words), "{keys}: {message}");
        }
    }
}
