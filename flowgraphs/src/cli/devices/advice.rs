//! What the user has to install or change.

use std::io::ErrorKind;

use super::host::{Host, Kind};

/// Advice about `driver`, or about all. Without a sign of a USRP, what only a USRP needs is said
/// just if `nothing_found`.
pub(super) fn of(host: &Host, driver: Option<&str>, nothing_found: bool) -> Vec<String> {
    let mut advice = Vec::new();
    for device in &host.usb {
        let (name, own_driver) = match device.kind {
            Kind::Usrp => ("USRP", "uhd"),
            Kind::HackRf => ("HackRF", "hackrf"),
            Kind::RtlSdr => ("RTL-SDR", "rtlsdr"),
        };
        let remedy = match device.refusal {
            _ if driver.is_some_and(|driver| driver != own_driver) => continue,
            None => continue,
            Some(ErrorKind::PermissionDenied) => {
                "Install hw/60-tiot.rules in /etc/udev/rules.d, join the group plugdev, log in \
                 again and plug it in anew."
            }
            Some(_) => "In a container or a sandboxed service, pass /dev/bus/usb in.",
        };
        let node = device.node.display();
        advice.push(format!("The {name} at {node} cannot be opened. {remedy}"));
    }

    let has_usrp = host.usb.iter().any(|device| device.kind == Kind::Usrp);
    if !driver.map_or(has_usrp || nothing_found, |driver| driver == "uhd") {
        return advice;
    }
    let is_uhd = |name: &String| name.contains("uhd");
    if !host.soapy {
        advice.push(
            "USRPs need a tiot that is built with SoapySDR: install libsoapysdr-dev, then run \
             `cargo install` again with --features soapy."
                .into(),
        );
    } else if (host.modules.as_ref()).is_some_and(|modules| !modules.iter().any(is_uhd)) {
        advice.push("USRPs need SoapySDR's module for UHD: install soapysdr-module-uhd.".into());
    }
    if !host.images && nothing_found | has_usrp {
        advice.push(
            "A B200 or B210 needs UHD's firmware and FPGA images: install uhd-host and run \
             `sudo uhd_images_downloader -t b2xx`, or set UHD_IMAGES_DIR."
                .into(),
        );
    }
    advice
}

#[cfg(test)]
mod tests {
    use super::super::host::Plugged;
    use super::*;

    #[test]
    fn each_missing_piece_is_named_until_it_is_there() {
        let mut host = Host::default();
        host.usb.push(Plugged {
            kind: Kind::Usrp,
            node: "/dev/bus/usb/002/007".into(),
            refusal: Some(ErrorKind::PermissionDenied),
        });
        let pieces = [
            "udev",
            "--features soapy",
            "module-uhd",
            "images_downloader",
        ];
        let named = |host: &Host| pieces.map(|it| of(host, None, false).concat().contains(it));
        assert_eq!(named(&host), [true, true, false, true]);
        assert!(of(&host, Some("rtlsdr"), true).is_empty());
        (host.soapy, host.modules) = (true, Some(vec!["libairspySupport.so".into()]));
        assert_eq!(named(&host), [true, false, true, true]);
        (host.modules, host.images) = (Some(vec!["libuhdSupport.so".into()]), true);
        assert_eq!(named(&host), [true, false, false, false]);
        host.usb[0].refusal = None;
        assert!(of(&host, None, false).is_empty());
    }
}
