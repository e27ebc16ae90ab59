//! Cuts an input into a target's choices and data. Past its end there are zeros and empty slices.

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn octet(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        [(); N].map(|()| self.octet())
    }

    /// A number below `bound`, which is at most 256.
    pub fn below(&mut self, bound: usize) -> usize {
        usize::from(self.octet()) % bound
    }

    pub fn take(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(length.min(self.0.len()));
        self.0 = rest;
        taken
    }

    /// What [`chunk`] has written.
    pub fn chunk(&mut self) -> &'a [u8] {
        let length = self.octet();
        self.take(length.into())
    }

    pub fn chunks(mut self) -> impl Iterator<Item = &'a [u8]> {
        std::iter::from_fn(move || (!self.0.is_empty()).then(|| self.chunk()))
    }
}

/// `octets` after their length.
pub fn chunk(octets: &[u8]) -> Vec<u8> {
    [&[u8::try_from(octets.len()).unwrap()], octets].concat()
}

/// The first `N` lines, of which the last takes all the rest.
pub fn lines<const N: usize>(input: &[u8]) -> [String; N] {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.splitn(N, '\n');
    [(); N].map(|()| lines.next().unwrap_or_default().to_owned())
}

pub fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

pub fn encoded(value: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).unwrap()
}

/// The values in postcard's encoding that `octets` begin with.
pub fn decoded<T: serde::de::DeserializeOwned>(mut octets: &[u8]) -> Vec<T> {
    let next = || {
        let value;
        (value, octets) = postcard::take_from_bytes(octets).ok()?;
        Some(value)
    };
    std::iter::from_fn(next).collect()
}
