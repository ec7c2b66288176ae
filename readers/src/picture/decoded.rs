//! Decoding an image, and seeing its pixels upright, cropped and on a background.
//!
//! The `image` crate is built without optimisation, because it compiles every operation for ten
//! pixel types. All work on pixels therefore goes through its generic code, which is compiled and
//! optimised here, and never through the methods of `DynamicImage`.

use std::fmt::Display;
use std::io::Cursor;

use image::metadata::Orientation;
use image::{GenericImageView, ImageDecoder, ImageError, ImageFormat, ImageReader, Rgb, Rgba};

use crate::{InputError, Result, refuse};

pub const MAX_PIXELS: u64 = 1 << 26;

/// The format of an image file that can be read.
pub fn format(bytes: &[u8]) -> Option<ImageFormat> {
    Some(match bytes {
        [0x89, b'P', b'N', b'G', ..] => ImageFormat::Png,
        [0xff, 0xd8, 0xff, ..] => ImageFormat::Jpeg,
        [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => ImageFormat::Bmp,
        [b'I', b'I', b'*' | b'+', 0, ..] | [b'M', b'M', 0, b'*' | b'+', ..] => ImageFormat::Tiff,
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => ImageFormat::WebP,
        _ => return None,
    })
}

/// An image as it is stored. As a view, it has upright pixels of 16-bit red, green, blue and alpha.
pub struct Decoded {
    bytes: Vec<u8>,
    /// Grey, grey and alpha, RGB, or RGB and alpha.
    channels: usize,
    /// Whether a channel has 16 bits, not 8.
    pub is_deep: bool,
    /// The stored position of the view's first pixel, and how that changes along a row and down a
    /// column. These express any rotation, reflection and crop.
    origin: isize,
    steps: [isize; 2],
    size: [u32; 2],
    /// The level of grey that shows through transparent pixels, if they are to be made opaque.
    pub background: Option<u16>,
}

/// The pixels of a file, row by row.
pub struct Stored {
    pub bytes: Vec<u8>,
    pub channels: usize,
    pub is_deep: bool,
    pub size: [u32; 2],
    pub orientation: Option<Orientation>,
}

/// The error for an image that a decoder does not support, or else finds damaged.
pub fn undecodable(cause: &dyn Display, is_unsupported: bool) -> InputError {
    let text = packshare_plan::printable(cause.to_string().trim_end());
    InputError::Invalid(match is_unsupported {
        true => format!("this kind of image is not supported ({text}); convert it to PNG"),
        false => format!("the image is damaged or truncated ({text}); save it again"),
    })
}

fn damaged(cause: ImageError) -> InputError {
    undecodable(&cause, matches!(cause, ImageError::Unsupported(_)))
}

pub fn check_pixels(width: u32, height: u32) -> Result<()> {
    if !(1..=MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
        refuse!(
            "the image is {width}×{height}, empty or over the limit of {MAX_PIXELS} pixels; \
             resize it"
        );
    }
    Ok(())
}

fn decode(file: &[u8], format: ImageFormat) -> Result<Stored> {
    if format == ImageFormat::Jpeg && !jpeg_is_whole(file) {
        refuse!("the image is truncated; save or copy it again");
    }
    let reader = ImageReader::with_format(Cursor::new(file), format);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let ((width, height), colour) = (decoder.dimensions(), decoder.color_type());
    check_pixels(width, height)?;
    let exif = match format {
        ImageFormat::Png => png_exif(file).map(<[u8]>::to_vec),
        _ => decoder.exif_metadata().map_err(damaged)?,
    };
    // Some writers keep the prefix that the data has in a JPEG.
    let orientation = exif.and_then(|exif| {
        Orientation::from_exif_chunk(exif.strip_prefix(b"Exif\0\0").unwrap_or(&exif))
    });
    let mut bytes = vec![0; decoder.total_bytes() as usize];
    decoder.read_image(&mut bytes).map_err(damaged)?;
    let channels = colour.channel_count();
    let is_deep = colour.bytes_per_pixel() > channels;
    Ok(Stored { bytes, channels: channels.into(), is_deep, size: [width, height], orientation })
}

impl Decoded {
    pub fn new(file: &[u8]) -> Result<Self> {
        let Stored { bytes, channels, is_deep, size, orientation } = match format(file) {
            None => refuse!("it is neither PNG, JPEG, BMP, TIFF nor WebP; convert it"),
            Some(ImageFormat::Tiff) => super::tiff::decode(file)?,
            Some(format) => decode(file, format)?,
        };
        let steps = [1, size[0] as isize];
        let mut picture =
            Self { bytes, channels, is_deep, origin: 0, steps, size, background: None };
        picture.turn_upright(orientation.unwrap_or(Orientation::NoTransforms));
        Ok(picture)
    }

    fn turn_upright(&mut self, orientation: Orientation) {
        // Whether to swap the axes, and then whether to reverse each.
        let (swap, reverse) = match orientation {
            Orientation::NoTransforms => (false, [false, false]),
            Orientation::FlipHorizontal => (false, [true, false]),
            Orientation::FlipVertical => (false, [false, true]),
            Orientation::Rotate180 => (false, [true, true]),
            Orientation::Rotate90FlipH => (true, [false, false]),
            Orientation::Rotate90 => (true, [true, false]),
            Orientation::Rotate270 => (true, [false, true]),
            Orientation::Rotate270FlipH => (true, [true, true]),
        };
        if swap {
            self.steps.reverse();
            self.size.reverse();
        }
        for axis in (0..2).filter(|&axis| reverse[axis]) {
            self.origin += self.steps[axis] * (self.size[axis] as isize - 1);
            self.steps[axis] *= -1;
        }
    }

    /// Keeps this width and height around the centre.
    pub fn crop(&mut self, size: [u32; 2]) {
        for (axis, kept) in size.into_iter().enumerate() {
            self.origin += self.steps[axis] * ((self.size[axis] - kept) / 2) as isize;
        }
        self.size = size;
    }

    /// The same view with 8-bit RGB pixels, if that is how they are stored. Most photographs are, and
    /// resizing them is much faster without converting each pixel.
    pub fn as_rgb8(&self) -> Option<Rgb8<'_>> {
        (self.channels == 3 && !self.is_deep).then_some(Rgb8(self))
    }

    /// Where a pixel of the view is among the stored ones.
    #[inline(always)]
    fn position(&self, x: u32, y: u32) -> usize {
        (self.origin + self.steps[0] * x as isize + self.steps[1] * y as isize) as usize
    }

    pub fn has_transparent_pixels(&self) -> bool {
        let depth = 1 + usize::from(self.is_deep);
        let mut pixels = self.bytes.chunks_exact(self.channels * depth);
        let is_transparent = |pixel: &[u8]| pixel.iter().rev().take(depth).any(|&byte| byte < 255);
        matches!(self.channels, 2 | 4) && pixels.any(is_transparent)
    }
}

impl GenericImageView for Decoded {
    type Pixel = Rgba<u16>;

    fn dimensions(&self) -> (u32, u32) {
        self.size.into()
    }

    #[inline(always)]
    fn get_pixel(&self, x: u32, y: u32) -> Rgba<u16> {
        let position = self.position(x, y);
        let level = |channel: usize| {
            let index = position * self.channels + channel;
            match self.is_deep {
                true => u16::from_ne_bytes([self.bytes[2 * index], self.bytes[2 * index + 1]]),
                false => u16::from(self.bytes[index]) * 257,
            }
        };
        let pixel = match self.channels {
            1 => [level(0), level(0), level(0), u16::MAX],
            2 => [level(0), level(0), level(0), level(1)],
            3 => [level(0), level(1), level(2), u16::MAX],
            _ => [level(0), level(1), level(2), level(3)],
        };
        let Some(behind) = self.background else { return Rgba(pixel) };
        let opacity = f64::from(pixel[3]) / f64::from(u16::MAX);
        let blend = |level| f64::from(level) * opacity + f64::from(behind) * (1.0 - opacity);
        Rgba(pixel.map(|level| blend(level).round() as u16))
    }
}

pub struct Rgb8<'a>(&'a Decoded);

impl GenericImageView for Rgb8<'_> {
    type Pixel = Rgb<u8>;

    fn dimensions(&self) -> (u32, u32) {
        self.0.dimensions()
    }

    #[inline(always)]
    fn get_pixel(&self, x: u32, y: u32) -> Rgb<u8> {
        Rgb(self.0.bytes.as_chunks().0[self.0.position(x, y)])
    }
}

/// A PNG's EXIF data. It may follow the pixels, where the decoder does not look for it.
fn png_exif(file: &[u8]) -> Option<&[u8]> {
    // After the signature, each chunk has its length, its type, its data and a checksum.
    let mut rest = file.get(8..)?;
    loop {
        let (length, after) = rest.split_first_chunk()?;
        let (kind, after) = after.split_first_chunk()?;
        let (data, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        match kind {
            b"eXIf" => return Some(data),
            b"IEND" => return None,
            _ => rest = after.get(4..)?,
        }
    }
}

/// Whether an end marker follows the first scan. The decoder would make up a missing part.
fn jpeg_is_whole(bytes: &[u8]) -> bool {
    let mut rest = &bytes[2..];
    loop {
        let skip = match *rest {
            [0xff, 0xda, ..] => return rest.windows(2).any(|pair| pair == [0xff, 0xd9]),
            // Segments are stepped over, since a thumbnail inside one has markers of its own.
            [0xff, 0xc0..=0xfe, high, low, ..] => 2 + usize::from(u16::from_be_bytes([high, low])),
            [] => return false,
            _ => 1,
        };
        rest = rest.get(skip..).unwrap_or_default();
    }
}
