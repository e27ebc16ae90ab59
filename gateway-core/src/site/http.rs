//! The `[http]` table.
