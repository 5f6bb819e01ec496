//! The RIFF container, which WAV files and QCELP's QCP files both use.
//!
//! A file is `RIFF`, a length, a four-letter form type, and then chunks. A chunk is a four-letter
//! id, a length, and its content padded to an even length. Numbers are little-endian.

const FORM_OFFSET: usize = 8;
const FIRST_CHUNK_OFFSET: usize = 12;

/// Returns whether this is a RIFF file of the given form type, such as `WAVE`.
pub fn has_form(file: &[u8], form: &[u8; 4]) -> bool {
    file.starts_with(b"RIFF") && file.get(FORM_OFFSET..FIRST_CHUNK_OFFSET) == Some(form)
}

/// Returns the content of the first chunk with this id.
///
/// A recorder that was interrupted leaves the chunk's length wrong. So if the length is zero or
/// goes past the end of the file, the content is taken to be the rest of the file.
pub fn find_chunk<'a>(file: &'a [u8], id: &[u8; 4]) -> Option<&'a [u8]> {
    let mut rest = file.get(FIRST_CHUNK_OFFSET..)?;
    loop {
        let (chunk_id, after_id) = rest.split_first_chunk::<4>()?;
        let (length, body) = after_id.split_first_chunk::<4>()?;
        let length = u32::from_le_bytes(*length) as usize;

        if chunk_id == id {
            return match body.get(..length) {
                Some(content) if !content.is_empty() => Some(content),
                _ => Some(body),
            };
        }
        rest = body.get(padded_length(length)..)?;
    }
}

/// Appends a chunk to `output`.
pub fn write_chunk(output: &mut Vec<u8>, id: &[u8; 4], content: &[u8]) {
    output.extend_from_slice(id);
    output.extend((content.len() as u32).to_le_bytes());
    output.extend_from_slice(content);
    if content.len() % 2 == 1 {
        output.push(0);
    }
}

/// Returns the bytes that a chunk's content takes up, with its padding.
pub fn padded_length(length: usize) -> usize {
    length + length % 2
}

pub fn read_u16(content: &[u8], offset: usize) -> Option<u16> {
    let bytes = content.get(offset..)?.first_chunk()?;
    Some(u16::from_le_bytes(*bytes))
}

pub fn read_u32(content: &[u8], offset: usize) -> Option<u32> {
    let bytes = content.get(offset..)?.first_chunk()?;
    Some(u32::from_le_bytes(*bytes))
}

/// Returns the number of frames that a QCP file states in its `vrat` chunk, or 0 if it has none.
/// A frame takes at least one byte, which limits what a damaged file can claim.
pub fn count_qcelp_frames(file: &[u8]) -> usize {
    const FRAME_COUNT_OFFSET: usize = 4;
    let stated = find_chunk(file, b"vrat")
        .and_then(|content| read_u32(content, FRAME_COUNT_OFFSET))
        .unwrap_or(0);
    file.len().min(stated as usize)
}
