//! The modems and the front end, under impairments and on other people's recordings.

mod bands;
mod ble;
mod common;
#[cfg(feature = "futuresdr")]
mod flow;
mod front_end;
mod gfsk;
mod lora;
mod lora_impairments;
mod lora_setup;
mod lora_shared;
mod oqpsk;
mod oqpsk_impairments;
mod sun_fsk;
mod sun_oqpsk;
