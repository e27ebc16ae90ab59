//! The `region` and `transmit` keys and the `[[sdr]]` tables.
