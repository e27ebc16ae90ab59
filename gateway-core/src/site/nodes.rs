//! The `[[node]]` tables.
