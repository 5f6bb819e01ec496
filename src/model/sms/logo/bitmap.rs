//! Decoding a partner's image file into a small black and white bitmap.

use std::io::Cursor;
use std::ops::Range;

use image::imageops::thumbnail;
use image::{GrayAlphaImage, GrayImage, ImageError, ImageReader, Limits, Luma, LumaA};

const PIXELS_PER_BYTE: u32 = 8;

/// The greatest width and the greatest height of an image that is decoded.
const MAX_SIDE_PIXELS: u32 = 2048;
const MAX_DECODER_BYTES: u64 = 40 << 20;

const WHITE: u32 = 255;
const OPAQUE: u32 = 255;
const MID_GREY: u16 = 128;
/// An image whose grey levels span less than this is taken to be of one shade.
const MIN_CONTRAST: u8 = 32;

/// A width and a height in pixels.
#[derive(Clone, Copy)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

/// A black and white picture.
pub struct Bitmap {
    grey: GrayImage,
    /// A pixel that is darker than this grey level is black.
    threshold: u16,
}

impl Bitmap {
    /// Decodes a GIF, PNG, JPEG or BMP file, and scales it down if it is larger than `max_size`.
    pub fn decode(file: &[u8], max_size: Size) -> Result<Self, String> {
        let image = decode_within_limits(file)?;
        let grey = shrink_to_fit(on_white_background(&image), max_size);
        let threshold = choose_threshold(&grey);
        Ok(Self { grey, threshold })
    }

    pub fn size(&self) -> Size {
        Size {
            width: self.grey.width(),
            height: self.grey.height(),
        }
    }

    /// Returns the picture in the middle of a white area of `size`, which must not be smaller.
    pub fn centred_in(&self, size: Size) -> Self {
        let left = (size.width - self.grey.width()) / 2;
        let top = (size.height - self.grey.height()) / 2;

        let mut grey = GrayImage::from_pixel(size.width, size.height, Luma([u8::MAX]));
        for (x, y, pixel) in self.grey.enumerate_pixels() {
            grey.put_pixel(left + x, top + y, *pixel);
        }
        Self {
            grey,
            threshold: self.threshold,
        }
    }

    /// Returns how many bytes one row of pixels needs.
    pub fn byte_columns(&self) -> u32 {
        self.grey.width().div_ceil(PIXELS_PER_BYTE)
    }

    /// Packs a vertical strip of the picture, row by row from the top.
    ///
    /// Each byte holds eight pixels, with the leftmost in the highest bit, and 1 is black.
    pub fn pack(&self, byte_columns: Range<u32>) -> Vec<u8> {
        let mut bytes = Vec::new();
        for y in 0..self.grey.height() {
            for column in byte_columns.clone() {
                let mut byte = 0;
                for bit in 0..PIXELS_PER_BYTE {
                    if self.is_black(column * PIXELS_PER_BYTE + bit, y) {
                        byte |= 0x80 >> bit;
                    }
                }
                bytes.push(byte);
            }
        }
        bytes
    }

    /// Returns whether a pixel is black. Pixels outside the picture are white.
    fn is_black(&self, x: u32, y: u32) -> bool {
        match self.grey.get_pixel_checked(x, y) {
            Some(&Luma([level])) => u16::from(level) < self.threshold,
            None => false,
        }
    }
}

fn decode_within_limits(file: &[u8]) -> Result<GrayAlphaImage, String> {
    // The file's header alone gives the size, so nothing is allocated for an oversized image.
    let (width, height) = open(file)?.into_dimensions().map_err(unreadable)?;
    let allowed_sides = 1..=MAX_SIDE_PIXELS;
    if !allowed_sides.contains(&width) || !allowed_sides.contains(&height) {
        return Err(format!(
            "the image is {width} by {height} pixels; each side may be 1 to {MAX_SIDE_PIXELS}"
        ));
    }

    let mut limits = Limits::default();
    limits.max_alloc = Some(MAX_DECODER_BYTES);
    let mut reader = open(file)?;
    reader.limits(limits);

    let image = reader.decode().map_err(unreadable)?;
    Ok(image.into_luma_alpha8())
}

fn open(file: &[u8]) -> Result<ImageReader<Cursor<&[u8]>>, String> {
    ImageReader::new(Cursor::new(file))
        .with_guessed_format()
        .map_err(|error| error.to_string())
}

fn unreadable(error: ImageError) -> String {
    format!("the image is not a readable GIF, PNG, JPEG or BMP file: {error}")
}

/// Blends the transparent pixels with white.
fn on_white_background(image: &GrayAlphaImage) -> GrayImage {
    GrayImage::from_fn(image.width(), image.height(), |x, y| {
        let LumaA([level, alpha]) = *image.get_pixel(x, y);
        let darkness = (WHITE - u32::from(level)) * u32::from(alpha) / OPAQUE;
        Luma([(WHITE - darkness) as u8])
    })
}

/// Scales an image down to `max_size`, and keeps its proportions. A smaller image is not scaled up.
fn shrink_to_fit(image: GrayImage, max_size: Size) -> GrayImage {
    let horizontal_scale = f64::from(max_size.width) / f64::from(image.width());
    let vertical_scale = f64::from(max_size.height) / f64::from(image.height());
    let scale = horizontal_scale.min(vertical_scale);
    if scale >= 1.0 {
        return image;
    }

    let scaled = |side: u32| ((f64::from(side) * scale).round() as u32).max(1);
    thumbnail(&image, scaled(image.width()), scaled(image.height()))
}

/// Picks the grey level below which a pixel is black. It lies half-way between the image's darkest
/// and lightest levels, so that a pale logo does not vanish.
fn choose_threshold(image: &GrayImage) -> u16 {
    let darkest = image.iter().copied().min().unwrap_or_default();
    let lightest = image.iter().copied().max().unwrap_or_default();

    if lightest - darkest < MIN_CONTRAST {
        return MID_GREY;
    }
    (u16::from(darkest) + u16::from(lightest)).div_ceil(2)
}
