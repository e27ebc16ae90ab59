//! The SX1276's registers in LoRa mode, from section 6.4 of its datasheet and from its errata.

pub const FIFO: u8 = 0x00;
pub const OP_MODE: u8 = 0x01;
/// Three octets, high one first, in steps of 32 MHz / 2^19.
pub const FRF: u8 = 0x06;
pub const PA_CONFIG: u8 = 0x09;
pub const LNA: u8 = 0x0c;
pub const FIFO_ADDR_PTR: u8 = 0x0d;
pub const FIFO_TX_BASE_ADDR: u8 = 0x0e;
pub const FIFO_RX_BASE_ADDR: u8 = 0x0f;
pub const FIFO_RX_CURRENT_ADDR: u8 = 0x10;
pub const IRQ_FLAGS: u8 = 0x12;
pub const RX_NB_BYTES: u8 = 0x13;
pub const MODEM_STAT: u8 = 0x18;
pub const HOP_CHANNEL: u8 = 0x1c;
pub const MODEM_CONFIG_1: u8 = 0x1d;
pub const MODEM_CONFIG_2: u8 = 0x1e;
/// Two octets, high one first.
pub const PREAMBLE: u8 = 0x20;
pub const PAYLOAD_LENGTH: u8 = 0x22;
pub const MAX_PAYLOAD_LENGTH: u8 = 0x23;
pub const MODEM_CONFIG_3: u8 = 0x26;
/// Two octets.
pub const IF_FREQ: u8 = 0x2f;
pub const DETECT_OPTIMIZE: u8 = 0x31;
pub const HIGH_BW_OPTIMIZE_1: u8 = 0x36;
pub const SYNC_WORD: u8 = 0x39;
pub const HIGH_BW_OPTIMIZE_2: u8 = 0x3a;
/// In FSK mode only.
pub const IMAGE_CAL: u8 = 0x3b;
pub const DIO_MAPPING_1: u8 = 0x40;
pub const VERSION: u8 = 0x42;

/// Set in the address octet of a write.
pub const WRITE: u8 = 0x80;
pub const SILICON: u8 = 0x12;

// OP_MODE
pub const LONG_RANGE: u8 = 0x80;
pub const LOW_FREQUENCY: u8 = 0x08;
pub const MODE: u8 = 0x07;
pub const SLEEP: u8 = 0;
pub const STANDBY: u8 = 1;
pub const TX: u8 = 3;
pub const RX_CONTINUOUS: u8 = 5;

// IRQ_FLAGS, which are cleared by writing ones.
pub const RX_DONE: u8 = 0x40;
pub const PAYLOAD_CRC_ERROR: u8 = 0x20;
pub const TX_DONE: u8 = 0x08;

// DIO_MAPPING_1
pub const DIO0_RX_DONE: u8 = 0x00;
pub const DIO0_TX_DONE: u8 = 0x40;

// IMAGE_CAL
pub const IMAGE_CAL_START: u8 = 0x40;
pub const IMAGE_CAL_RUNNING: u8 = 0x20;

/// In MODEM_STAT: signal detected, signal synchronised and header valid (section 4.1.7).
pub const RECEIVING: u8 = 0x0b;
/// In HOP_CHANNEL.
pub const CRC_ON_PAYLOAD: u8 = 0x40;
/// In PA_CONFIG. The low four bits are the power in dBm, less 2.
pub const PA_BOOST: u8 = 0x80;
/// In LNA: the highest gain, and 150% of the current above 779 MHz.
pub const LNA_BEST: u8 = 0x23;
/// In MODEM_CONFIG_2.
pub const RX_PAYLOAD_CRC_ON: u8 = 0x04;
/// In MODEM_CONFIG_3.
pub const LOW_DATA_RATE_OPTIMIZE: u8 = 0x08;
/// In MODEM_CONFIG_3.
pub const AGC_AUTO_ON: u8 = 0x04;
/// In DETECT_OPTIMIZE.
pub const AUTOMATIC_IF_ON: u8 = 0x80;
