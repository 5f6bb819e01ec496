//! GSM 06.10, as bare frames and as the blocks of two frames that WAV holds.

use oxideav_gsm::bitstream::UnpackedFrame;
use oxideav_gsm::decoder::DecoderState;
use oxideav_gsm::encoder::EncoderState;

use super::{FRAME, padded};

pub const RAW_FRAME: usize = 33;
pub const BLOCK: usize = 65;

/// Each bare frame starts with the same four bits.
pub fn is_raw(file: &[u8]) -> bool {
    file.len() >= RAW_FRAME && file.chunks(RAW_FRAME).all(|frame| frame[0] >> 4 == 0xD)
}

fn decode(frames: impl Iterator<Item = UnpackedFrame>) -> Vec<i16> {
    let mut decoder = DecoderState::new();
    frames
        .flat_map(|frame| decoder.decode_frame(&frame))
        .collect()
}

pub fn decode_raw(file: &[u8]) -> Vec<i16> {
    decode(
        file.chunks_exact(RAW_FRAME)
            .filter_map(|frame| UnpackedFrame::from_gsm_byte_frame(frame).ok()),
    )
}

pub fn decode_blocks(data: &[u8]) -> Vec<i16> {
    decode(
        data.chunks_exact(BLOCK)
            .filter_map(|block| UnpackedFrame::pair_from_msgsm_block(block).ok())
            .flat_map(<[_; 2]>::from),
    )
}

pub fn encode_raw(samples: &[i16]) -> Vec<u8> {
    let mut encoder = EncoderState::new();
    padded::<FRAME>(samples)
        .flat_map(|frame| encoder.encode_frame(&frame).to_gsm_byte_frame())
        .collect()
}

pub fn encode_blocks(samples: &[i16]) -> Vec<u8> {
    let mut encoder = EncoderState::new();
    let block = |both: [i16; 2 * FRAME]| {
        let mut half =
            |start: usize| encoder.encode_frame(&std::array::from_fn(|at| both[start + at]));
        UnpackedFrame::pair_to_msgsm_block(&half(0), &half(FRAME))
    };
    padded(samples).flat_map(block).collect()
}
