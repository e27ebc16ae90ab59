//! Keeps and cosigns the ledgers of other sites.
