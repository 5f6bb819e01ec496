//! GSM 06.10 in its two packings: raw frames, as in a `.gsm` file, and the blocks of two frames
//! that a WAV file holds.

use oxideav_gsm::bitstream::UnpackedFrame;
use oxideav_gsm::decoder::DecoderState;
use oxideav_gsm::encoder::EncoderState;

use super::{FRAME_SAMPLES, padded_frames};

pub const RAW_FRAME_BYTES: usize = 33;
pub const BLOCK_BYTES: usize = 65;
pub const BLOCK_SAMPLES: usize = 2 * FRAME_SAMPLES;
/// The first four bits of every raw frame.
const SIGNATURE: u8 = 0xD;

/// Returns whether a file consists of raw frames. It has no header, so each frame is checked.
pub fn is_raw(file: &[u8]) -> bool {
    let has_signature = |frame: &[u8]| frame[0] >> 4 == SIGNATURE;
    file.len() >= RAW_FRAME_BYTES && file.chunks(RAW_FRAME_BYTES).all(has_signature)
}

/// Decodes raw frames, and skips any that are damaged.
pub fn decode_raw(file: &[u8]) -> Vec<i16> {
    let frames = file
        .chunks_exact(RAW_FRAME_BYTES)
        .filter_map(|frame| UnpackedFrame::from_gsm_byte_frame(frame).ok());
    decode_frames(frames)
}

/// Decodes the blocks of a WAV file's `data` chunk, and skips any that are damaged.
pub fn decode_blocks(data: &[u8]) -> Vec<i16> {
    let frames = data
        .chunks_exact(BLOCK_BYTES)
        .filter_map(|block| UnpackedFrame::pair_from_msgsm_block(block).ok())
        .flat_map(<[UnpackedFrame; 2]>::from);
    decode_frames(frames)
}

fn decode_frames(frames: impl Iterator<Item = UnpackedFrame>) -> Vec<i16> {
    let mut decoder = DecoderState::new();
    frames
        .flat_map(|frame| decoder.decode_frame(&frame))
        .collect()
}

/// Encodes samples as raw frames.
pub fn encode_raw(samples: &[i16]) -> Vec<u8> {
    let mut encoder = EncoderState::new();
    padded_frames::<FRAME_SAMPLES>(samples)
        .flat_map(|frame| encoder.encode_frame(&frame).to_gsm_byte_frame())
        .collect()
}

/// Encodes samples as the blocks of a WAV file's `data` chunk.
pub fn encode_blocks(samples: &[i16]) -> Vec<u8> {
    let mut encoder = EncoderState::new();
    let mut frames = padded_frames::<FRAME_SAMPLES>(samples);
    let mut data = Vec::new();
    while let Some(first) = frames.next() {
        let second = frames.next().unwrap_or([0; FRAME_SAMPLES]);
        let first = encoder.encode_frame(&first);
        let second = encoder.encode_frame(&second);
        data.extend(UnpackedFrame::pair_to_msgsm_block(&first, &second));
    }
    data
}
