//! SHA-256 (FIPS 180-4) and HMAC (RFC 2104) in one block of memory, which the message schedule
//! overwrites. On a Cortex-M3 the sha2 and hmac crates took 750 octets of stack and 6 KB of flash.

const START: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];
static ROUND_CONSTANTS: [u32; 64] = [
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
];
const INNER_PAD: u32 = 0x3636_3636;
const OUTER_PAD: u32 = 0x5c5c_5c5c;

pub(crate) struct Hash {
    state: [u32; 8],
    block: [u32; 16],
    /// In octets. Nothing that a node hashes is longer than a few packets.
    length: usize,
}

impl Hash {
    #[inline(always)] // Then it is built in place.
    pub fn new() -> Self {
        Self {
            state: START,
            block: [0; 16],
            length: 0,
        }
    }

    #[inline(never)]
    pub fn update(&mut self, octets: &[u8]) {
        for &octet in octets {
            let word = &mut self.block[self.length / 4 % 16];
            *word = *word << 8 | u32::from(octet);
            self.length += 1;
            if self.length.is_multiple_of(64) {
                self.compress();
            }
        }
    }

    /// The digest's first octets. The hash cannot be used afterwards.
    #[inline(always)]
    pub fn finish<const N: usize>(&mut self) -> [u8; N] {
        self.pad();
        let mut digest = [0; N];
        for (octets, word) in digest.as_chunks_mut().0.iter_mut().zip(&self.state) {
            *octets = word.to_be_bytes();
        }
        digest
    }

    #[inline(never)]
    fn pad(&mut self) {
        let bits = self.length as u32 * 8;
        let last = self.length / 4 % 16;
        self.block[last] = (self.block[last] << 8 | 0x80) << (24 - self.length % 4 * 8);
        self.block[last + 1..].fill(0);
        if last >= 14 {
            self.compress();
            self.block.fill(0);
        }
        self.block[15] = bits;
        self.compress();
    }

    #[inline(never)]
    fn compress(&mut self) {
        let [mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h] = self.state;
        for (eighth, constants) in ROUND_CONSTANTS.as_chunks::<8>().0.iter().enumerate() {
            if eighth > 0 && eighth.is_multiple_of(2) {
                self.schedule();
            }
            let words = &self.block.as_chunks::<8>().0[eighth % 2];
            // Over eight rounds the variables change roles, and are never moved.
            macro_rules! round {
                ($i:literal, $a:ident $b:ident $c:ident $d:ident $e:ident $f:ident $g:ident $h:ident) => {
                    $h = $h
                        .wrapping_add(
                            $e.rotate_right(6) ^ $e.rotate_right(11) ^ $e.rotate_right(25),
                        )
                        .wrapping_add($g ^ $e & ($f ^ $g))
                        .wrapping_add(constants[$i])
                        .wrapping_add(words[$i]);
                    $d = $d.wrapping_add($h);
                    $h = $h
                        .wrapping_add(
                            $a.rotate_right(2) ^ $a.rotate_right(13) ^ $a.rotate_right(22),
                        )
                        .wrapping_add($b ^ ($a ^ $b) & ($b ^ $c));
                };
            }
            round!(0, a b c d e f g h);
            round!(1, h a b c d e f g);
            round!(2, g h a b c d e f);
            round!(3, f g h a b c d e);
            round!(4, e f g h a b c d);
            round!(5, d e f g h a b c);
            round!(6, c d e f g h a b);
            round!(7, b c d e f g h a);
        }
        // A loop over an array of these would put them all on the stack.
        macro_rules! add {
            ($($i:literal $result:ident),*) => {
                $(self.state[$i] = self.state[$i].wrapping_add($result);)*
            };
        }
        add!(0 a, 1 b, 2 c, 3 d, 4 e, 5 f, 6 g, 7 h);
    }

    /// Replaces the block by the schedule's next sixteen words.
    #[inline(never)]
    fn schedule(&mut self) {
        let words = &mut self.block;
        for i in 0..16 {
            let (early, late) = (words[(i + 1) % 16], words[(i + 14) % 16]);
            words[i] = words[i]
                .wrapping_add(early.rotate_right(7) ^ early.rotate_right(18) ^ early >> 3)
                .wrapping_add(words[(i + 9) % 16])
                .wrapping_add(late.rotate_right(17) ^ late.rotate_right(19) ^ late >> 10);
        }
    }

    /// Starts afresh with a block that holds a padded key.
    #[inline(never)]
    fn begin_with(&mut self, key: &[u8; 32], pad: u32) {
        self.state = START;
        self.block.fill(pad);
        self.length = 64;
        for (word, &octets) in self.block.iter_mut().zip(key.as_chunks().0) {
            *word ^= u32::from_be_bytes(octets);
        }
    }
}

/// A node has no room to keep a key's padded blocks.
#[derive(Clone)]
pub(crate) struct Secret([u8; 32]);

impl Secret {
    pub fn new(octets: [u8; 32]) -> Self {
        Self(octets)
    }

    pub const fn octets(&self) -> &[u8; 32] {
        &self.0
    }
}

pub(crate) struct Mac<'a> {
    key: &'a [u8; 32],
    hash: Hash,
}

impl<'a> Mac<'a> {
    #[inline(always)] // As above.
    pub fn new(Secret(key): &'a Secret) -> Self {
        let hash = Hash {
            state: [0; 8],
            block: [0; 16],
            length: 0,
        };
        Self { key, hash }
    }

    #[inline(always)]
    pub fn update(&mut self, octets: &[u8]) {
        self.begin();
        self.hash.update(octets);
    }

    /// The tag's first octets. It cannot be used afterwards.
    pub fn finish<const N: usize>(&mut self) -> [u8; N] {
        self.begin();
        self.hash.pad();
        let inner = self.hash.state;
        self.hash.begin_with(self.key, OUTER_PAD);
        self.hash.compress();
        self.hash.block[..8].copy_from_slice(&inner);
        self.hash.length += 32;
        self.hash.finish()
    }

    fn begin(&mut self) {
        if self.hash.length == 0 {
            self.hash.begin_with(self.key, INNER_PAD);
            self.hash.compress();
        }
    }
}
