//! G.711 without a container, as RTP carries it: one byte for each sample.

use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};

use super::Codec;

impl Codec {
    /// Encodes samples as G.711 without a header: mu-law for [`Codec::G711u`], otherwise A-law.
    pub fn compress_g711(self, samples: &[i16]) -> Vec<u8> {
        let compress = |sample: &i16| self.compress_sample(*sample);
        samples.iter().map(compress).collect()
    }

    /// Decodes G.711 without a header: mu-law for [`Codec::G711u`], otherwise A-law.
    pub(super) fn expand_g711(self, data: &[u8]) -> Vec<i16> {
        data.iter().map(|byte| self.expand_sample(*byte)).collect()
    }

    pub(super) fn compress_sample(self, sample: i16) -> u8 {
        if self == Self::G711u {
            ulaw_compress(sample)
        } else {
            alaw_compress(sample)
        }
    }

    pub(super) fn expand_sample(self, byte: u8) -> i16 {
        if self == Self::G711u {
            ulaw_expand(byte)
        } else {
            alaw_expand(byte)
        }
    }
}
