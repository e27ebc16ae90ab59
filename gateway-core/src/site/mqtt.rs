//! The `[mqtt]` table.
