//! TIFF images.
//!
//! The `tiff` crate unpacks the samples. It ignores the order of bits and premultiplied alpha, and
//! refuses palettes, so it is told that every image is grey, and the samples get their meaning here.

use std::io::Cursor;

use image::metadata::Orientation;
use tiff::TiffError;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::decoded::{MAX_PIXELS, Stored, check_pixels, undecodable};
use crate::{InputError, Result, refuse};

/// Values of TIFF's tags.
const WHITE_IS_ZERO: u16 = 0;
const BLACK_IS_ZERO: u16 = 1;
const RGB: u16 = 2;
const PALETTE: u16 = 3;
const CMYK: u16 = 5;
const Y_CB_CR: u16 = 6;
const JPEG: u16 = 7;
const LOWEST_BIT_FIRST: u16 = 2;
const PREMULTIPLIED_ALPHA: u16 = 1;
const PLAIN_ALPHA: u16 = 2;
const UNSIGNED: u16 = 1;

type Tiff<'a> = Decoder<Cursor<&'a [u8]>>;

fn damaged(cause: TiffError) -> InputError {
    undecodable(&cause, matches!(cause, TiffError::UnsupportedError(_)))
}

fn open(file: &[u8]) -> Result<Tiff<'_>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 8 * MAX_PIXELS as usize;
    limits.intermediate_buffer_size = limits.decoding_buffer_size;
    Ok(Decoder::new(Cursor::new(file)).map_err(damaged)?.with_limits(limits))
}

fn values<T: TryFrom<u64>>(tiff: &mut Tiff<'_>, tag: Tag) -> Result<Vec<T>> {
    Ok(tiff.find_tag_unsigned_vec(tag).map_err(damaged)?.unwrap_or_default())
}

fn value(tiff: &mut Tiff<'_>, tag: Tag) -> Result<Option<u16>> {
    Ok(values(tiff, tag)?.first().copied())
}

pub fn decode(file: &[u8]) -> Result<Stored> {
    let mut tiff = open(file)?;
    let (width, height) = tiff.dimensions().map_err(damaged)?;
    check_pixels(width, height)?;
    let meaning = Meaning::new(&mut tiff)?;
    let orientation = value(&mut tiff, Tag::Orientation)?.and_then(|code| u8::try_from(code).ok());

    let (grey, mut unpacked) = (as_grey(file, &mut tiff)?, DecodingResult::U8(Vec::new()));
    let layout = open(&grey)?.read_image_to_buffer(&mut unpacked).map_err(damaged)?;
    let unpacked = unpacked.as_buffer(0);
    let (unpacked, bits) = (unpacked.as_bytes(), meaning.bits);
    let in_plane = if layout.planes > 1 { 1 } else { meaning.samples };
    let row_bytes = (width as usize * in_plane * bits).div_ceil(8);
    let plane_bytes = row_bytes * height as usize;
    if unpacked.len() < plane_bytes * (meaning.samples / in_plane) {
        return Err(damaged(TiffError::LimitsExceeded));
    }
    let sample = |x: usize, y: usize, index: usize| {
        let row = &unpacked[index / in_plane * plane_bytes + y * row_bytes..];
        let at = (x * in_plane + index % in_plane) * bits;
        match bits {
            16 => u32::from(u16::from_ne_bytes([row[at / 8], row[at / 8 + 1]])),
            _ => u32::from(row[at / 8]) >> (8 - bits - at % 8) & ((1 << bits) - 1),
        }
    };
    let (channels, is_deep) = (meaning.channels(), meaning.full() > 255);
    let mut bytes =
        Vec::with_capacity((width * height) as usize * channels * (1 + usize::from(is_deep)));
    for (x, y) in (0..height as usize).flat_map(|y| (0..width as usize).map(move |x| (x, y))) {
        for &level in &meaning.pixel(|index| sample(x, y, index))[..channels] {
            match is_deep {
                true => bytes.extend((level as u16).to_ne_bytes()),
                false => bytes.push(level as u8),
            }
        }
    }
    let orientation = orientation.and_then(Orientation::from_exif);
    Ok(Stored { bytes, channels, is_deep, size: [width, height], orientation })
}

/// A copy of `file` that calls its first image grey, and has the highest bit of each byte first.
fn as_grey(file: &[u8], tiff: &mut Tiff<'_>) -> Result<Vec<u8>> {
    let malformed = || undecodable(&"a part of it lies outside the file", false);
    let mut copy = file.to_vec();
    if value(tiff, Tag::FillOrder)? == Some(LOWEST_BIT_FIRST)
        && value(tiff, Tag::Compression)? != Some(JPEG)
    {
        let mut room = file.len();
        for (starts, lens) in
            [(Tag::StripOffsets, Tag::StripByteCounts), (Tag::TileOffsets, Tag::TileByteCounts)]
        {
            for (start, len) in values::<usize>(tiff, starts)?.into_iter().zip(values(tiff, lens)?)
            {
                room = room.checked_sub(len).ok_or_else(malformed)?;
                let part =
                    file.get(start..).and_then(|rest| rest.get(..len)).ok_or_else(malformed)?;
                copy[start..].iter_mut().zip(part).for_each(|(to, from)| *to = from.reverse_bits());
            }
        }
    }
    // A directory is a count and then entries. Each has a tag, a type, a count and a value, of which
    // the last two are 4 bytes wide, or 8 in a BigTIFF.
    let short = |x: u16| if file[0] == b'I' { x.to_le_bytes() } else { x.to_be_bytes() };
    let (count_bytes, wide) = if file[2..4] == short(42) { (2, 4) } else { (8, 8) };
    let start = tiff.ifd_pointer().and_then(|pointer| usize::try_from(pointer.0).ok());
    let entries =
        start.and_then(|start| copy.get_mut(start + count_bytes..)).ok_or_else(malformed)?;
    let tag = short(Tag::PhotometricInterpretation.to_u16());
    let entry = entries.chunks_exact_mut(4 + 2 * wide).find(|entry| entry[..2] == tag);
    let entry = entry.ok_or_else(malformed)?;
    entry[2..4].copy_from_slice(&short(tiff::tags::Type::SHORT.to_u16()));
    entry[4 + wide..][..2].copy_from_slice(&short(BLACK_IS_ZERO));
    Ok(copy)
}

/// What the samples of a pixel stand for.
struct Meaning {
    space: u16,
    bits: usize,
    /// How many a pixel has, and how many of those give its colour.
    samples: usize,
    colours: usize,
    /// The kind of alpha that the next sample is, if it is any.
    alpha: Option<u16>,
    /// All reds, then all greens, then all blues.
    palette: Vec<u16>,
}

impl Meaning {
    fn new(tiff: &mut Tiff<'_>) -> Result<Self> {
        if values::<u16>(tiff, Tag::SampleFormat)?.iter().any(|&format| format != UNSIGNED) {
            refuse!(
                "the image holds signed or floating-point numbers, not pixels; save them as .npy"
            );
        }
        let bits = usize::from(value(tiff, Tag::BitsPerSample)?.unwrap_or(1));
        let samples = usize::from(value(tiff, Tag::SamplesPerPixel)?.unwrap_or(1));
        let space = value(tiff, Tag::PhotometricInterpretation)?.unwrap_or(u16::MAX);
        let palette = values(tiff, Tag::ColorMap)?;
        let colours = match space {
            _ if !matches!(bits, 1 | 2 | 4 | 8 | 16) => None,
            WHITE_IS_ZERO | BLACK_IS_ZERO => Some(1),
            PALETTE if bits <= 8 && palette.len() == 3 << bits => Some(1),
            RGB => Some(3),
            Y_CB_CR if bits == 8 && value(tiff, Tag::Compression)? == Some(JPEG) => Some(3),
            CMYK => Some(4),
            _ => None,
        };
        let extra: Vec<u16> = values(tiff, Tag::ExtraSamples)?;
        let alpha = match extra.first() {
            None if space == RGB && samples == 4 => Some(PLAIN_ALPHA),
            kind => kind.copied().filter(|kind| matches!(*kind, PREMULTIPLIED_ALPHA | PLAIN_ALPHA)),
        };
        // Samples that no tag explains, such as the bands of a satellite's image, are not dropped.
        let explained = extra.len().max(alpha.iter().len());
        let Some(colours) =
            colours.filter(|colours| colours + explained == samples && explained <= 1)
        else {
            let kind =
                format!("a TIFF in colour space {space} with {samples} samples of {bits} bits");
            return Err(undecodable(&kind, true));
        };
        Ok(Self { space, bits, samples, colours, alpha, palette })
    }

    fn channels(&self) -> usize {
        let is_grey = matches!(self.space, WHITE_IS_ZERO | BLACK_IS_ZERO);
        usize::from(self.alpha.is_some()) + if is_grey { 1 } else { 3 }
    }

    /// The highest level of a channel.
    fn full(&self) -> u32 {
        if self.bits == 16 { 0xffff } else { 0xff }
    }

    /// The levels of a pixel's channels, given its samples.
    #[inline]
    fn pixel(&self, sample: impl Fn(usize) -> u32) -> [u32; 4] {
        let full = self.full();
        let level = |index: usize| sample(index) * (full / ((1 << self.bits) - 1));
        let alpha = self.alpha.map_or(full, |_| level(self.colours));
        let colour = |index: usize| match self.alpha {
            Some(PREMULTIPLIED_ALPHA) => {
                (level(index) * full).checked_div(alpha).unwrap_or(0).min(full)
            }
            _ => level(index),
        };
        let [red, green, blue] = match self.space {
            WHITE_IS_ZERO => return [full - colour(0), alpha, 0, 0],
            BLACK_IS_ZERO => return [colour(0), alpha, 0, 0],
            PALETTE => [0, 1, 2]
                .map(|part| u32::from(self.palette[(part << self.bits) + sample(0) as usize] >> 8)),
            CMYK => {
                [0, 1, 2].map(|ink| ((full - colour(ink)) * (full - colour(3)) + full / 2) / full)
            }
            Y_CB_CR => {
                // As in a JPEG file.
                let [y, cb, cr] =
                    [level(0) as f32, level(1) as f32 - 128.0, level(2) as f32 - 128.0];
                [y + 1.402 * cr, y - 0.344_136 * cb - 0.714_136 * cr, y + 1.772 * cb]
                    .map(|level| level.round().clamp(0.0, 255.0) as u32)
            }
            _ => [0, 1, 2].map(colour),
        };
        [red, green, blue, alpha]
    }
}
