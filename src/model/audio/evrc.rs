//! EVRC files. Their frames can be counted, but not decoded.

pub const MAGIC: &[u8] = b"#!EVRC\n";

/// Counts the frames of a file that starts with [`MAGIC`], up to the first frame of an unknown
/// type. A last frame that is cut off still counts.
pub fn count_frames(file: &[u8]) -> usize {
    let mut count = 0;
    let mut offset = MAGIC.len();
    while let Some(&frame_type) = file.get(offset)
        && let Some(length) = payload_length(frame_type)
    {
        count += 1;
        offset += 1 + length;
    }
    count
}

/// Returns how many bytes follow the byte that gives a frame's type.
fn payload_length(frame_type: u8) -> Option<usize> {
    match frame_type {
        0 => Some(0),  // Blank
        1 => Some(2),  // Eighth rate
        2 => Some(5),  // Quarter rate
        3 => Some(10), // Half rate
        4 => Some(22), // Full rate
        5 => Some(0),  // Erasure
        _ => None,
    }
}
