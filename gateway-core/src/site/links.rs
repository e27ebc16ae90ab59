//! The `[[link]]` tables.
