//! Transmitters for frames that ours refuse to make.

use std::f32::consts::PI;

use tiot_blocks::{Complex32, Fcs};

/// The payload whose frame, if sent without header and CRC, begins with this header.
pub fn lora_payload(length: u8, mode: u8, body: &[u8]) -> Vec<u8> {
    let fields = u16::from(length) << 4 | u16::from(mode);
    let parities = [0xf00_u16, 0x8e1, 0x49a, 0x257, 0x12f].map(|mask| (fields & mask).count_ones());
    let check = parities.iter().fold(0, |sum, bit| sum << 1 | bit & 1) as u8;
    let mut nibbles = vec![length >> 4, length & 15, mode, check >> 4, check & 15];
    nibbles.extend(body.iter().flat_map(|octet| [octet & 15, octet >> 4]));
    nibbles.push(0);
    let step = |state: &u8| Some(state << 1 | (state & 0xb8).count_ones() as u8 & 1);
    let octets = nibbles.chunks(2).map(|pair| pair[0] | pair[1] << 4);
    let whitened = octets.zip(std::iter::successors(Some(0xff), step));
    whitened.map(|(octet, mask)| octet ^ mask).collect()
}

/// Four samples a bit, with each change of frequency spread over three.
pub fn fsk(bits: &[bool], index: f64) -> Vec<Complex32> {
    let level = |n: usize| bits.get(n / 4).map_or(0.0, |&bit| f32::from(bit) - 0.5);
    let sample = |phase: &mut f32, n: usize| {
        *phase += PI * index as f32 / 6.0 * (level(n.wrapping_sub(1)) + level(n) + level(n + 1));
        Some(Complex32::cis(*phase))
    };
    (0..4 * bits.len()).scan(0.0, sample).collect()
}

/// Two samples a chip.
pub fn half_sines(chips: &[f32]) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; 2 * chips.len() + 2];
    for (n, chip) in chips.iter().enumerate() {
        let rail = [Complex32::ONE, Complex32::I][n % 2];
        for (sample, shape) in samples[2 * n + 1..].iter_mut().zip([0.707, 1.0, 0.707]) {
            *sample += rail * chip * shape;
        }
    }
    samples
}

/// The chips of a preamble and `octets`, to which a valid FCS is added where the length puts it.
pub fn oqpsk_chips(octets: &[u8]) -> Vec<f32> {
    let mut frame = [&[0; 4], octets].concat();
    let delimiter = frame.iter().position(|&octet| octet != 0);
    if let Some([_, length, rest @ ..]) = delimiter.map(|at| &mut frame[at..])
        && let Some(psdu) = rest.get_mut(..usize::from(*length & 0x7f))
        && let Some((payload, checksum)) = psdu.split_last_chunk_mut::<2>()
    {
        let valid = Fcs::Bits16.of(payload);
        *checksum = [checksum[0] ^ valid[0], checksum[1] ^ valid[1]];
    }
    let word = |symbol: u8| {
        let word = 0xd9c3_522e_u32.rotate_right(4 * u32::from(symbol & 7));
        let word = word ^ if symbol & 8 == 0 { 0 } else { 0x5555_5555 };
        (0..32)
            .rev()
            .map(move |n| (word >> n & 1) as f32 * 2.0 - 1.0)
    };
    let symbols = frame.iter().flat_map(|octet| [octet & 15, octet >> 4]);
    symbols.flat_map(word).collect()
}

/// Flips the bits of `mask` in a SUN O-QPSK header. Its check, its convolutional code and its
/// differential code are all linear, so the mask alone says which words change sign.
pub fn alter_sun_header(chips: &mut [f32], band: usize, mask: u16) {
    static CHECK: crc::Crc<u8> = crc::Crc::<u8>::new(&crc::CRC_8_SMBUS);
    let (period, sync_bits) = [(32, 48), (64, 72), (128, 72)][band];
    let bits = (u32::from(mask) << 8 | u32::from(CHECK.checksum(&mask.to_be_bytes()))) << 6;
    let encode = |register: &mut u32, n: u32| {
        *register = (bits >> n & 1) << 6 | *register >> 1;
        Some([0o133_u32, 0o171].map(|taps| (*register & taps).count_ones() % 2 == 1))
    };
    let coded: Vec<bool> = (0..30).rev().scan(0, encode).flatten().collect();
    let mut flipped = false;
    let words = chips[period * sync_bits..].chunks_mut(period / 4);
    for (word, place) in words.zip((0..60).rev()) {
        flipped ^= coded[10 * (place % 6) + place / 6];
        word.iter_mut()
            .filter(|_| flipped)
            .for_each(|chip| *chip = -*chip);
    }
}
