//! What clients hold at once: connections, streams, and answers that are on their way.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use axum::body::{self, Body, HttpBody};
use axum::response::Response;
use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Problem;
use crate::lock;

/// The octets of all large answers that have not been sent yet.
const UNSENT: usize = 128 << 20;
/// The limit on connections is enough to bound answers up to this size.
const SMALL: usize = 64 << 10;

/// Counts the places that are taken, in all and by each holder.
pub(super) struct Census<K>(Arc<Mutex<Counts<K>>>);

struct Counts<K> {
    total: usize,
    by_holder: HashMap<K, usize>,
}

/// A place in a [`Census`], until it is dropped.
pub(super) struct Place<K: Eq + Hash>(Arc<Mutex<Counts<K>>>, K);

/// Which limit stood in the way.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Full {
    Server,
    Holder,
}

/// Bounds the memory of answers that their clients are slow to read.
pub(super) struct Outbox(Arc<Semaphore>);

/// An answer that keeps its room until its last octet has been written.
struct Booked {
    octets: Bytes,
    _room: OwnedSemaphorePermit,
}

impl<K: Clone + Eq + Hash> Census<K> {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Counts {
            total: 0,
            by_holder: HashMap::new(),
        })))
    }

    /// One of `total` places, unless `holder` has its `share` of them.
    pub fn take(&self, holder: K, total: usize, share: usize) -> Result<Place<K>, Full> {
        let mut counts = lock(&self.0);
        let own = counts.by_holder.get(&holder).copied().unwrap_or(0);
        if counts.total >= total {
            return Err(Full::Server);
        } else if own >= share {
            return Err(Full::Holder);
        }
        counts.total += 1;
        counts.by_holder.insert(holder.clone(), own + 1);
        Ok(Place(self.0.clone(), holder))
    }
}

impl<K: Eq + Hash> Drop for Place<K> {
    fn drop(&mut self) {
        let mut counts = lock(&self.0);
        counts.total -= 1;
        if let Some((holder, own @ 2..)) = counts.by_holder.remove_entry(&self.1) {
            counts.by_holder.insert(holder, own - 1);
        }
    }
}

impl Outbox {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(UNSENT)))
    }

    /// The same answer, if there is room for it. Streams pass, since they come in small parts.
    pub async fn admit(&self, answer: Response) -> Result<Response, Problem> {
        let length = answer.body().size_hint().exact().unwrap_or(0);
        if length <= SMALL as u64 {
            return Ok(answer);
        }
        let full = || Problem::unavailable("too many large answers are waiting to be read");
        let room = (self.0.clone()).try_acquire_many_owned(length.min(UNSENT as u64) as u32);
        let (head, body) = answer.into_parts();
        let booked = Booked {
            _room: room.map_err(|_| full())?,
            octets: body::to_bytes(body, usize::MAX).await.map_err(|_| full())?,
        };
        let body = Body::from(Bytes::from_owner(booked));
        Ok(Response::from_parts(head, body))
    }
}

impl AsRef<[u8]> for Booked {
    fn as_ref(&self) -> &[u8] {
        &self.octets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_census_forgets_holders_that_have_left() {
        let census = Census::new();
        let seats = ["a", "a", "b"].map(|holder| census.take(holder, 4, 2).ok().unwrap());
        assert_eq!(census.take("a", 4, 2).err(), Some(Full::Holder));
        assert_eq!(census.take("b", 3, 2).err(), Some(Full::Server));
        drop(seats);
        assert!(lock(&census.0).by_holder.is_empty());
    }

    #[tokio::test]
    async fn unread_answers_keep_their_room_and_small_ones_always_pass() {
        let (outbox, octets) = (Outbox::new(), Bytes::from(vec![0; UNSENT / 2]));
        let admit = |length| outbox.admit(Response::new(octets.slice(..length).into()));
        let first = admit(UNSENT / 2).await.unwrap();
        // This is how a connection holds an answer that its client has not read.
        let second = admit(UNSENT / 2).await.unwrap().into_body();
        let second = body::to_bytes(second, usize::MAX).await.unwrap();
        assert_eq!(admit(SMALL + 1).await.unwrap_err().status(), 503);
        assert!(admit(SMALL).await.is_ok());
        drop(second);
        assert!(admit(UNSENT / 2).await.is_ok());
        drop(first);
    }
}
