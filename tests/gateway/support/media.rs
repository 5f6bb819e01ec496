//! Audio files and MIME messages to deposit, and the measuring of audio that comes back.

use base64::prelude::{BASE64_STANDARD, Engine};

/// The sample rate of telephone audio, in hertz.
pub(super) const TELEPHONE_RATE: u32 = 8000;

/// The sample at `index` of the 440 Hz tone that every test recording holds.
pub(super) fn tone_sample(index: u32, sample_rate: u32) -> i16 {
    const FREQUENCY: f64 = 440.0;
    const AMPLITUDE: f64 = 9000.0;

    let phase = f64::from(index) * FREQUENCY * std::f64::consts::TAU / f64::from(sample_rate);
    (phase.sin() * AMPLITUDE) as i16
}

/// A WAV file that holds a 440 Hz tone as 16-bit mono PCM.
pub fn wav(sample_rate: u32, seconds: u32) -> Vec<u8> {
    const PCM: u16 = 1;
    const CHANNELS: u16 = 1;
    const BYTES_PER_SAMPLE: u16 = 2;

    let mut format = Vec::new();
    format.extend(PCM.to_le_bytes());
    format.extend(CHANNELS.to_le_bytes());
    format.extend(sample_rate.to_le_bytes());
    format.extend((sample_rate * u32::from(BYTES_PER_SAMPLE)).to_le_bytes());
    format.extend(BYTES_PER_SAMPLE.to_le_bytes());
    format.extend((BYTES_PER_SAMPLE * 8).to_le_bytes());

    let samples: Vec<u8> = (0..sample_rate * seconds)
        .flat_map(|index| tone_sample(index, sample_rate).to_le_bytes())
        .collect();

    let mut content = b"WAVE".to_vec();
    content.extend(riff_chunk(b"fmt ", &format));
    content.extend(riff_chunk(b"data", &samples));
    riff_chunk(b"RIFF", &content)
}

fn riff_chunk(id: &[u8; 4], content: &[u8]) -> Vec<u8> {
    let length = (content.len() as u32).to_le_bytes();
    [id, &length, content].concat()
}

/// The samples of a 16-bit PCM WAV file.
pub fn wav_samples(file: &[u8]) -> Vec<i16> {
    const CHUNK_HEADER_LENGTH: usize = 8;

    let data_chunk = file.windows(4).position(|id| id == b"data").unwrap();
    file[data_chunk + CHUNK_HEADER_LENGTH..]
        .chunks(2)
        .map(|pair| i16::from_le_bytes([pair[0], pair[1]]))
        .collect()
}

/// The frequency of a tone sampled at 8 kHz, to the nearest 40 Hz, from its upward zero crossings.
pub fn pitch(samples: &[i16]) -> usize {
    const STEP: usize = 40;

    let crossings = samples
        .windows(2)
        .filter(|pair| pair[0] < 0 && pair[1] >= 0)
        .count();
    let frequency = crossings * TELEPHONE_RATE as usize / samples.len();
    (frequency + STEP / 2) / STEP * STEP
}

/// An AMR file of 12.2 kbit/s frames, whose speech bits are all zero.
pub fn amr(seconds: usize) -> Vec<u8> {
    const FRAMES_PER_SECOND: usize = 50;
    const FRAME_HEADER: u8 = 0x3C;
    const FRAME_LENGTH: usize = 32;

    let mut frame = [0; FRAME_LENGTH];
    frame[0] = FRAME_HEADER;

    let mut file = b"#!AMR\n".to_vec();
    file.extend(frame.repeat(seconds * FRAMES_PER_SECOND));
    file
}

/// A MIME body part, with its headers, that holds a file in Base64.
pub fn mime_part(media_type: &str, file: &[u8]) -> String {
    /// This many bytes make a Base64 line of 76 characters.
    const BYTES_PER_LINE: usize = 57;

    let lines: Vec<String> = file
        .chunks(BYTES_PER_LINE)
        .map(|chunk| BASE64_STANDARD.encode(chunk))
        .collect();
    format!(
        "Content-Type: {media_type}\r\nContent-Transfer-Encoding: base64\r\n\r\n{}",
        lines.join("\r\n")
    )
}

/// A `multipart/mixed` entity, with its header.
pub fn multipart(boundary: &str, parts: &[&str]) -> String {
    let mut entity = format!("Content-Type: multipart/mixed; boundary=\"{boundary}\"\r\n\r\n");
    for part in parts {
        entity += &format!("--{boundary}\r\n{part}\r\n");
    }
    entity + &format!("--{boundary}--\r\n")
}

/// A voice message as a phone writes it. Each line of `headers` ends with CRLF, and `body` is a
/// [`mime_part`] or a [`multipart`].
pub fn voice_mail(from: &str, headers: &str, body: &str) -> String {
    format!(
        "From: {from}\r\n\
         Date: Tue, 19 Dec 2006 10:12:09 +0000 (UTC)\r\n\
         MIME-Version: 1.0 (Voice Version 2.0)\r\n\
         Message-Context: voice-message\r\n\
         Content-Duration: 2\r\n\
         {headers}{body}"
    )
}
