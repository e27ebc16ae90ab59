//! What this computer has for SDRs. Outside Linux most of it is unknown.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// USB vendor and product ids, as hw/60-tiot.rules has them.
const KNOWN: [(&str, &[&str], Kind); 4] = [
    ("2500", &["0020", "0021", "0022"], Kind::Usrp),
    ("3923", &["7813", "7814"], Kind::Usrp),
    ("1d50", &["604b", "6089", "cc15"], Kind::HackRf),
    ("0bda", &["2832", "2838"], Kind::RtlSdr),
];
const IMAGE_FOLDERS: [&str; 3] = [
    "/usr/share/uhd",
    "/usr/local/share/uhd",
    "/opt/homebrew/share/uhd",
];

#[derive(Debug, Default)]
pub(super) struct Host {
    /// Whether tiot was built with SoapySDR.
    pub soapy: bool,
    /// The file names of the SoapySDR modules that are loaded, if that can be told.
    pub modules: Option<Vec<String>>,
    /// Whether UHD's firmware and an FPGA image for the B200 series are there.
    pub images: bool,
    pub usb: Vec<Plugged>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Usrp,
    HackRf,
    RtlSdr,
}

/// An SDR on the USB bus, whether or not a driver finds it.
#[derive(Debug, PartialEq)]
pub(super) struct Plugged {
    pub kind: Kind,
    pub node: PathBuf,
    /// `Some` if its node cannot be opened for reading and writing.
    pub refusal: Option<ErrorKind>,
}

impl Host {
    pub fn inspect() -> Self {
        let maps = fs::read_to_string("/proc/self/maps");
        let own = env::var_os("UHD_IMAGES_DIR").unwrap_or_default();
        let folders = env::split_paths(&own).filter(|folder| !folder.as_os_str().is_empty());
        let mut folders = folders.chain(IMAGE_FOLDERS.map(PathBuf::from));
        Self {
            soapy: cfg!(feature = "soapy"),
            modules: maps.ok().as_deref().map(modules),
            images: folders.any(|folder| has_images(&folder, 2)),
            usb: plugged(Path::new("/")),
        }
    }
}

/// seify does not pass on SoapySDR's list, but the process's memory map shows what it loaded.
fn modules(maps: &str) -> Vec<String> {
    let names = maps.lines().filter_map(|line| line.rsplit('/').next());
    let modules = names.filter(|name| name.ends_with("Support.so"));
    modules.map(str::to_owned).collect()
}

/// Distributions put them in `images`, or in `VERSION/images`.
fn has_images(folder: &Path, depth: u32) -> bool {
    let has = |name: &str| folder.join(name).is_file();
    let models = ["b200", "b210", "b200mini", "b205mini"];
    let here =
        has("usrp_b200_fw.hex") && models.iter().any(|it| has(&format!("usrp_{it}_fpga.bin")));
    here || depth > 0 && children(folder).any(|child| has_images(&child, depth - 1))
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

fn plugged(root: &Path) -> Vec<Plugged> {
    let describe = |folder: PathBuf| {
        let read = |name: &str| {
            Some(
                fs::read_to_string(folder.join(name))
                    .ok()?
                    .trim()
                    .to_owned(),
            )
        };
        let (vendor, product) = (read("idVendor")?, read("idProduct")?);
        let &(.., kind) = (KNOWN.iter()).find(|it| it.0 == vendor && it.1.contains(&&*product))?;
        let (bus, number) = (read("busnum")?, read("devnum")?);
        let node = root.join(format!("dev/bus/usb/{bus:0>3}/{number:0>3}"));
        let opened = fs::File::options().read(true).write(true).open(&node);
        Some(Plugged {
            kind,
            node,
            refusal: opened.err().map(|error| error.kind()),
        })
    };
    let devices = children(&root.join("sys/bus/usb/devices"));
    devices.filter_map(describe).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(path: PathBuf, text: &str) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    #[test]
    fn sdrs_on_the_bus_are_told_from_other_devices() {
        let root = tempfile::tempdir().unwrap();
        let root = root.path();
        for (port, values) in [
            ("2-1", ["2500", "0020", "2", "7"]),
            ("1-4", ["0bda", "2838", "1", "12"]),
            ("1-5", ["0bda", "8153", "1", "13"]),
        ] {
            for (name, value) in ["idVendor", "idProduct", "busnum", "devnum"]
                .iter()
                .zip(values)
            {
                let path = root.join(format!("sys/bus/usb/devices/{port}/{name}"));
                write(path, &format!("{value}\n"));
            }
        }
        write(root.join("dev/bus/usb/002/007"), "");
        let mut found = plugged(root);
        found.sort_by_key(|it| it.node.clone());
        let found: Vec<_> = found.iter().map(|it| (it.kind, it.refusal)).collect();
        assert_eq!(
            found,
            [
                (Kind::RtlSdr, Some(ErrorKind::NotFound)),
                (Kind::Usrp, None)
            ]
        );
    }

    #[test]
    fn images_need_the_firmware_and_an_fpga_file() {
        let root = tempfile::tempdir().unwrap();
        write(root.path().join("4.3.0/images/usrp_b200_fw.hex"), "");
        assert!(!has_images(root.path(), 2));
        write(root.path().join("4.3.0/images/usrp_b210_fpga.bin"), "");
        assert!(has_images(root.path(), 2));
    }

    #[test]
    fn the_udev_rule_covers_every_known_device() {
        let rules = include_str!("60-tiot.rules");
        for (vendor, products, _) in KNOWN {
            let covers = |line: &str| line.contains(vendor) && line.contains(&products.join("|"));
            assert!(rules.lines().any(covers), "{vendor}");
        }
    }
}
