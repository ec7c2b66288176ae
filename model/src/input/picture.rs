//! PNG and JPEG images, alone or in a folder.

use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use image::imageops::FilterType;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader};
use rayon::prelude::*;

use super::layout::Frame;
use super::{Background, InputError, Options, Resize, Result, Samples};
use super::{check_size, read_file, refuse};

const MAX_PIXELS: u64 = 1 << 26;
const FULL: f64 = u16::MAX as f64;
const JPEG_MAGIC: &[u8] = b"\xff\xd8\xff";

pub(super) fn is_picture(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x89PNG") || bytes.starts_with(JPEG_MAGIC)
}

pub(super) fn read_one(bytes: &[u8], shape: &[usize], options: &Options) -> Result<Samples> {
    let frame = Frame::of(shape, options.channels)?;
    into_samples(&pixels(bytes, frame, options)?, frame, shape, options)
}

/// Reads a folder's images in the order of their names.
pub(super) fn read_folder(folder: &Path, shape: &[usize], options: &Options) -> Result<Samples> {
    let unreadable = |cause| InputError::Unreadable { path: folder.to_owned(), cause };
    let frame = Frame::of(shape, options.channels)?;
    let (mut names, mut others) = (Vec::new(), Vec::new());
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        let name = PathBuf::from(entry.map_err(unreadable)?.file_name());
        if name.to_string_lossy().starts_with('.') {
            continue;
        }
        let format = ImageFormat::from_path(&name);
        let wanted = matches!(format, Ok(ImageFormat::Png | ImageFormat::Jpeg));
        if wanted && folder.join(&name).is_file() { &mut names } else { &mut others }.push(name);
        check_size(names.len() + others.len(), names.len() * frame.len())?;
    }
    if names.is_empty() {
        refuse!(
            "it holds no .png or .jpg file; name the folder that has the images directly in it"
        );
    }
    names.sort();

    let read = |name: &PathBuf| {
        pixels(&read_file(&folder.join(name))?, frame, options).map_err(|error| error.in_file(name))
    };
    // Collected whole, so that the error is always that of the first bad file.
    let pictures: Vec<_> = names.par_iter().map(read).collect();
    let values = pictures.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let mut samples = into_samples(&values, frame, shape, options)?;
    samples.names = names.iter().map(|name| name.to_string_lossy().into_owned()).collect();
    if let Some(example) = others.iter().min() {
        let (count, example) = (others.len(), example.display());
        samples
            .notes
            .push(format!("left out what is no PNG or JPEG file: {count}, from {example} on"));
    }
    Ok(samples)
}

fn into_samples(
    values: &[f64],
    frame: Frame,
    shape: &[usize],
    options: &Options,
) -> Result<Samples> {
    let len = shape.iter().product();
    if !values.len().is_multiple_of(len) {
        refuse!(
            "the model fixes its batch at {} images; give a folder with a multiple of that, \
             or export the model with a batch of 1",
            len / frame.len()
        );
    }
    let mut samples = Samples::cut(values, shape, shape.len() < 4)?;
    options.rescale(&mut samples, shape, 1.0)?;
    Ok(samples)
}

/// One image as the model takes it, from 0 to 1.
fn pixels(bytes: &[u8], frame: Frame, options: &Options) -> Result<Vec<f64>> {
    let mut picture = decode(bytes)?;
    if frame.channels != 4 && picture.color().has_alpha() {
        picture = flatten(picture, options.background)?;
    }
    let picture = fit(picture, frame, options.resize)?.into_rgba16();
    let mut values = vec![0.0; frame.len()];
    for (index, pixel) in picture.pixels().enumerate() {
        let mut levels = pixel.0.map(f64::from);
        if frame.channels == 1 {
            // ITU-R BT.601, which Pillow and OpenCV use too.
            levels[0] = (299.0 * levels[0] + 587.0 * levels[1] + 114.0 * levels[2]) / 1000.0;
        }
        for (channel, level) in levels[..frame.channels].iter().enumerate() {
            values[index * frame.pixel_stride() + channel * frame.channel_stride()] = level / FULL;
        }
    }
    Ok(values)
}

fn decode(bytes: &[u8]) -> Result<DynamicImage> {
    let damaged = |cause: ImageError| {
        let cause = cause.to_string();
        let cause = cause.trim_end();
        InputError::Invalid(format!("the image is damaged or truncated ({cause}); save it again"))
    };
    if !is_picture(bytes) {
        refuse!("it is neither PNG nor JPEG; convert it");
    }
    let format = if bytes.starts_with(JPEG_MAGIC) { ImageFormat::Jpeg } else { ImageFormat::Png };
    if format == ImageFormat::Jpeg && !jpeg_is_whole(bytes) {
        refuse!("the image is truncated; save or copy it again");
    }
    let reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    if u64::from(width) * u64::from(height) > MAX_PIXELS {
        refuse!("the image is {width}×{height}, over the limit of {MAX_PIXELS} pixels; shrink it");
    }
    let orientation = decoder.orientation().map_err(damaged)?;
    let mut picture = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    picture.apply_orientation(orientation);
    Ok(picture)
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

fn flatten(picture: DynamicImage, background: Option<Background>) -> Result<DynamicImage> {
    let alpha_bytes =
        usize::from(picture.color().bytes_per_pixel() / picture.color().channel_count());
    let mut stored = picture.as_bytes().chunks_exact(picture.color().bytes_per_pixel().into());
    if stored.all(|pixel| pixel.iter().rev().take(alpha_bytes).all(|&byte| byte == u8::MAX)) {
        return Ok(picture);
    }
    let behind = match background {
        Some(Background::Black) => 0.0,
        Some(Background::White) => FULL,
        None => refuse!(
            "the image has transparent pixels, and the model takes none; \
             add --background white or --background black"
        ),
    };
    let mut picture = picture.into_rgba16();
    for pixel in picture.pixels_mut() {
        let opacity = f64::from(pixel[3]) / FULL;
        pixel.0 = pixel
            .0
            .map(|level| (f64::from(level) * opacity + behind * (1.0 - opacity)).round() as u16);
    }
    Ok(picture.into())
}

fn fit(mut picture: DynamicImage, frame: Frame, resize: Option<Resize>) -> Result<DynamicImage> {
    let (width, height) = (frame.width as u32, frame.height as u32);
    let (given_width, given_height) = (picture.width(), picture.height());
    if (given_width, given_height) == (width, height) {
        return Ok(picture);
    }
    match resize {
        None => refuse!(
            "the image is {given_width}×{given_height} pixels, but the model takes \
             {width}×{height}; add --resize crop or --resize stretch"
        ),
        // Cropping first keeps a very long, thin image from being enlarged as a whole.
        Some(Resize::Crop) => {
            let keep = |given: u32, other: u32, ratio: f64| {
                ((f64::from(other) * ratio).round() as u32).clamp(1, given)
            };
            let ratio = f64::from(width) / f64::from(height);
            let kept_width = keep(given_width, given_height, ratio);
            let kept_height = keep(given_height, given_width, 1.0 / ratio);
            let (left, top) = ((given_width - kept_width) / 2, (given_height - kept_height) / 2);
            picture = picture.crop_imm(left, top, kept_width, kept_height);
        }
        // Resampling goes through an image of the old width and the new height.
        Some(Resize::Stretch) if u64::from(given_width) * u64::from(height) > MAX_PIXELS => {
            refuse!("the image is {given_width} pixels wide, too wide to stretch; shrink it")
        }
        Some(Resize::Stretch) => {}
    }
    Ok(picture.resize_exact(width, height, FilterType::Triangle))
}
