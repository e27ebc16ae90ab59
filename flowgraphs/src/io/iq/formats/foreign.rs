//! Files that cannot be read, but should not be taken for raw samples.

const UNPACK: &str = "unpack it first";
const TO_WAV: &str = "convert it to WAV, as with `sox IN OUT.wav`";
const EXPORT: &str = "save its samples as SigMF, NumPy or raw";
const NO_SAMPLES: &str = "it holds no samples";

/// The first bytes, the name, and what to do.
const KNOWN: [(&[u8], &str, &str); 25] = [
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", UNPACK),
    (b"Rar!\x1a\x07", "a RAR archive", UNPACK),
    (b"\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
    (b"LZIP\x01", "compressed with lzip", UNPACK),
    (b"PK\x03\x04", "a zip archive in an archive", UNPACK),
    (b"fLaC", "a FLAC file", TO_WAV),
    (b"OggS\0", "an Ogg file", TO_WAV),
    (b"wvpk", "a WavPack file", TO_WAV),
    (b"riff\x2e\x91", "a Wave64 file", TO_WAV),
    (b"RIFX", "a big-endian WAV file", TO_WAV),
    (b"FORM", "an AIFF file", TO_WAV),
    (b"caff\0", "a Core Audio file", TO_WAV),
    (b".snd", "a Sun audio file", TO_WAV),
    (b"MATLAB ", "a MATLAB file", EXPORT),
    (b"\x89HDF\r\n", "an HDF5 file, as of Digital RF", EXPORT),
    (b"BLUE", "a MIDAS BLUE file", EXPORT),
    (b"TDSm", "a National Instruments TDMS file", EXPORT),
    (b"DSFH", "an Aaronia RTSA file", EXPORT),
    (b"ZIQ_", "a SatDump ZIQ file", EXPORT),
    (b"{TYPE:", "a Rohde & Schwarz waveform file", EXPORT),
    (b"\x89PNG\r\n", "a PNG picture", NO_SAMPLES),
    (b"\n\r\r\n", "a pcapng capture", "open it in Wireshark"),
    (
        b"\xd4\xc3\xb2\xa1",
        "a pcap capture",
        "open it in Wireshark",
    ),
    (b"<!DOCTYPE html", "a web page", "download the file itself"),
    (
        b"version https://git-lfs",
        "a Git LFS pointer",
        "run `git lfs pull`",
    ),
];

/// What a file that starts with `head` is, and what to do with it, if that is known. Unsigned
/// bytes can look like text, so a file that `is_named_raw` is not taken for that.
pub(super) fn name(head: &[u8], is_named_raw: bool) -> Option<String> {
    let starts = |magic: &[u8]| head.starts_with(magic);
    let (what, advice) = match KNOWN.iter().find(|(magic, ..)| starts(magic)) {
        Some(&(_, what, advice)) => (what, advice),
        None if !is_named_raw && is_text(head) => ("text", EXPORT),
        None => return None,
    };
    Some(format!(
        "it is {what}; {advice} (or pass --format to read it as raw samples)"
    ))
}

fn is_text(head: &[u8]) -> bool {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
    let is_plain = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    head.iter().all(is_plain) && head.iter().any(|byte| b",\n".contains(byte))
}
