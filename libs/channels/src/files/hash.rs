//! The digest with which the two ends compare a file, or the start of one.

use farhand_protocol::message::Sha256;
use ring::digest::{Context, SHA256};

const BLOCK: usize = 4096;
static ZEROS: [u8; BLOCK] = [0; BLOCK];

/// A running SHA-256 of the start of a file.
///
/// If both ends support sparse files, blocks of zeros are hashed only by their positions, so a hole of any size costs
/// no time. That digest depends on the content alone, and not on where the file system has made holes.
#[derive(Clone)]
pub struct FileHash {
    content: Context,
    pub length: u64,
    /// `None` for a plain SHA-256.
    sparse: Option<Sparse>,
}

#[derive(Clone, Default)]
struct Sparse {
    /// The bytes of the block that is not complete yet.
    partial: Vec<u8>,
    /// How many blocks are complete.
    blocks: u64,
    /// The first block of the current run of zero blocks.
    zeros_from: Option<u64>,
    /// A hash of the first block and the end of each earlier run of zero blocks, if there was one.
    zero_runs: Option<Context>,
}

impl FileHash {
    pub fn new(skips_zeros: bool) -> Self {
        Self {
            content: Context::new(&SHA256),
            length: 0,
            sparse: skips_zeros.then(Sparse::default),
        }
    }

    pub fn update(&mut self, mut bytes: &[u8]) {
        self.length += bytes.len() as u64;

        let Some(sparse) = &mut self.sparse else {
            return self.content.update(bytes);
        };

        if !sparse.partial.is_empty() {
            let (first, rest) = bytes.split_at(bytes.len().min(BLOCK - sparse.partial.len()));
            sparse.partial.extend(first);
            if sparse.partial.len() < BLOCK {
                return;
            }

            let block = std::mem::take(&mut sparse.partial);
            sparse.add_block(&block, &mut self.content);
            bytes = rest;
        }

        let (blocks, rest) = bytes.as_chunks::<BLOCK>();
        for block in blocks {
            sparse.add_block(block, &mut self.content);
        }

        sparse.partial.extend(rest);
    }

    /// Does the same as [`Self::update`] with `count` zero bytes.
    pub fn update_with_zeros(&mut self, mut count: u64) {
        while count > 0 {
            let blocks = count / BLOCK as u64;
            let within_block = self.length % BLOCK as u64;
            let before = self.length;
            match &mut self.sparse {
                Some(sparse) if within_block == 0 && blocks > 0 => {
                    sparse.add_zeros(blocks);
                    self.length += blocks * BLOCK as u64;
                }
                _ => self.update(&ZEROS[..count.min(BLOCK as u64 - within_block) as usize]),
            }

            count -= self.length - before;
        }
    }

    pub fn digest(&self) -> Sha256 {
        let mut content = self.content.clone();
        let mut sparse = self.sparse.clone().unwrap_or_default();
        content.update(&sparse.partial);
        sparse.end_zero_run();

        let mut digest = content.finish();
        if let Some(mut zero_runs) = sparse.zero_runs {
            zero_runs.update(digest.as_ref());
            digest = zero_runs.finish();
        }

        Sha256(digest.as_ref().try_into().expect("a SHA-256 has 32 bytes"))
    }
}

impl Sparse {
    fn add_block(&mut self, block: &[u8], content: &mut Context) {
        if block == ZEROS {
            self.add_zeros(1);
        } else {
            self.end_zero_run();
            content.update(block);
            self.blocks += 1;
        }
    }

    fn add_zeros(&mut self, blocks: u64) {
        self.zeros_from.get_or_insert(self.blocks);
        self.blocks += blocks;
    }

    fn end_zero_run(&mut self) {
        if let Some(first) = self.zeros_from.take() {
            let zero_runs = self.zero_runs.get_or_insert_with(|| Context::new(&SHA256));
            zero_runs.update(&first.to_be_bytes());
            zero_runs.update(&self.blocks.to_be_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest(skips_zeros: bool, bytes: &[u8]) -> Sha256 {
        let mut hash = FileHash::new(skips_zeros);
        hash.update(bytes);
        hash.digest()
    }

    #[test]
    fn a_digest_does_not_depend_on_how_the_file_is_divided() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let skips_zeros = seed % 4 != 0;
            let mut hash = FileHash::new(skips_zeros);
            let mut whole = Vec::new();
            for _ in 0..random.usize(..8) {
                let length = if random.bool() {
                    BLOCK * random.usize(..4)
                } else {
                    random.usize(..3 * BLOCK)
                };
                let chunk = vec![random.u8(..2); length];
                if chunk.contains(&0) && random.bool() {
                    hash.update_with_zeros(length as u64);
                } else {
                    hash.update(&chunk);
                }

                whole.extend(chunk);
            }

            assert_eq!(
                (hash.length, hash.digest()),
                (whole.len() as u64, digest(skips_zeros, &whole)),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn it_tells_where_the_zeros_are_and_is_plain_without_them() {
        let ones = [1; BLOCK];
        assert_ne!(
            digest(true, &[ones, ZEROS].concat()),
            digest(true, &[ZEROS, ones].concat())
        );

        assert_ne!(
            digest(true, &[ones, ZEROS].concat()),
            digest(true, &[ones, ZEROS, ZEROS].concat())
        );

        assert_eq!(
            digest(true, &[1; 10_000]).0,
            ring::digest::digest(&SHA256, &[1; 10_000]).as_ref()
        );
    }
}
