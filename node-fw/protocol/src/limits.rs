//! The sizes that both ends are built for.

/// The longest packet. With its FCS it fits a 127-octet 802.15.4 frame.
pub const MAX_PACKET: usize = 120;
/// The most events that one block adds to one chain.
pub const MAX_EVENTS: usize = 6;
/// The most causes of one event, and so the most triggers of an all-of rule.
pub const MAX_CAUSES: usize = 4;
/// The most chains that one device mines.
pub const MAX_SEATS: usize = 8;
/// The most miners of one chain.
pub const MAX_MINERS: usize = 32;
/// The most events in a node's partial ledger.
pub const MAX_CUT: usize = 20;
/// The most handlers of one device.
pub const MAX_HANDLERS: usize = 16;

/// The fewest votes that are at least 51% of `miners`.
pub const fn quorum(miners: usize) -> usize {
    (miners * 51).div_ceil(100)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_quorum_is_more_than_half() {
        assert_eq!(
            [1, 2, 3, 4, 5, 10, 32].map(super::quorum),
            [1, 2, 2, 3, 3, 6, 17]
        );
    }
}
