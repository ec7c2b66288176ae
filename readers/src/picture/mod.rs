//! Images, alone or in a folder.

mod decoded;
mod tiff;

use std::fs;
use std::path::{Path, PathBuf};

use image::imageops::{self, FilterType};
use image::{GenericImageView, ImageFormat, Rgb, Rgba};
use rayon::prelude::*;

pub(super) use decoded::format;
use decoded::{Decoded, MAX_PIXELS};

use super::error::printable_path;
use super::layout::Frame;
use super::samples::Target;
use super::{Background, InputError, Options, Resize, Result, Samples};
use super::{check_size, read_file, refuse};

const FULL: f64 = u16::MAX as f64;

pub(super) fn read_one(bytes: &[u8], target: Target<'_>, options: &Options) -> Result<Samples> {
    let frame = Frame::of(target.shape(), options.channels)?;
    into_samples(&pixels(bytes, frame, options)?, frame, target, options)
}

/// The height and width of an image, once it is upright.
pub(super) fn size(bytes: &[u8]) -> Result<[usize; 2]> {
    let (width, height) = Decoded::new(bytes)?.dimensions();
    Ok([height as usize, width as usize])
}

/// The height and width of a folder's first image.
pub(super) fn size_in_folder(folder: &Path) -> Result<[usize; 2]> {
    let first = list_folder(folder)?.0.swap_remove(0);
    size(&read_file(&folder.join(&first))?).map_err(|error| error.in_file(&first))
}

/// The names of a folder's images in order, of which there is at least one, and its other names.
fn list_folder(folder: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    use ImageFormat::{Bmp, Jpeg, Png, Tiff, WebP};
    let unreadable = |cause| InputError::Unreadable { path: folder.to_owned(), cause };
    let (mut names, mut others) = (Vec::new(), Vec::new());
    for entry in fs::read_dir(folder).map_err(unreadable)? {
        let name = PathBuf::from(entry.map_err(unreadable)?.file_name());
        if name.to_string_lossy().starts_with('.') {
            continue;
        }
        let wanted = matches!(ImageFormat::from_path(&name), Ok(Png | Jpeg | Bmp | Tiff | WebP));
        if wanted && folder.join(&name).is_file() { &mut names } else { &mut others }.push(name);
        check_size(names.len() + others.len(), 0)?;
    }
    if names.is_empty() {
        refuse!(
            "it holds no .png, .jpg, .bmp, .tif or .webp file; \
             name the folder that has the images directly in it"
        );
    }
    names.sort();
    Ok((names, others))
}

/// Reads a folder's images in the order of their names.
pub(super) fn read_folder(folder: &Path, target: Target<'_>, options: &Options) -> Result<Samples> {
    let frame = Frame::of(target.shape(), options.channels)?;
    let (names, others) = list_folder(folder)?;
    check_size(names.len(), names.len().saturating_mul(frame.len()))?;
    let read = |name: &PathBuf| {
        pixels(&read_file(&folder.join(name))?, frame, options).map_err(|error| error.in_file(name))
    };
    // Collected whole, so that the error is always that of the first bad file.
    // The threads are its own, since a forked process would wait for ever for the global pool's.
    let pictures: Vec<_> = match rayon::ThreadPoolBuilder::new().build() {
        Ok(pool) => pool.install(|| names.par_iter().map(read).collect()),
        Err(_) => names.iter().map(read).collect(),
    };
    let values = pictures.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let mut samples = into_samples(&values, frame, target, options)?;
    samples.names = names.iter().map(|name| name.to_string_lossy().into_owned()).collect();
    if let Some(example) = others.iter().min() {
        let (count, example) = (others.len(), printable_path(example));
        samples.notes.push(format!("left out what is no image: {count}, from {example} on"));
    }
    Ok(samples)
}

fn into_samples(
    values: &[f64],
    frame: Frame,
    target: Target<'_>,
    options: &Options,
) -> Result<Samples> {
    let len = target.port.elements();
    if !values.len().is_multiple_of(len) {
        refuse!(
            "the model fixes its batch at {} images; give a folder with a multiple of that, \
             or export the model with a batch of 1",
            len / frame.len()
        );
    }
    let mut samples = Samples::cut(values, target, target.shape().len() < 4)?;
    let raw_range = target.takes_raw_pixels().then_some((0.0, 255.0));
    let pixel_range = options.pixel_range.or(raw_range);
    Options { pixel_range, ..options.clone() }.rescale(&mut samples, target.shape(), 1.0)?;
    samples.default_pixels = raw_range.is_none() && !options.rescales();
    // Rounding a narrower range would leave little of the image, so that is refused later instead.
    let is_wide = pixel_range.is_some_and(|(black, white)| (white - black).abs() >= 255.0);
    if raw_range.is_some() && is_wide && options.deviation.is_empty() {
        samples.values.iter_mut().flatten().for_each(|level| *level = level.round());
    }
    Ok(samples)
}

/// One image as the model takes it, from 0 to 1.
fn pixels(bytes: &[u8], frame: Frame, options: &Options) -> Result<Vec<f64>> {
    let mut picture = Decoded::new(bytes)?;
    if frame.channels != 4 && picture.has_transparent_pixels() {
        picture.background = Some(match options.background {
            Some(Background::Black) => 0,
            Some(Background::White) => u16::MAX,
            None => refuse!(
                "the image has transparent pixels, and the model takes none; \
                 add --background white or --background black"
            ),
        });
    }
    let mut values = vec![0.0; frame.len()];
    for (index, pixel) in fit(picture, frame, options.resize)?.into_iter().enumerate() {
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

/// The pixels of `picture` at the size of `frame`, row by row.
fn fit(mut picture: Decoded, frame: Frame, resize: Option<Resize>) -> Result<Vec<Rgba<u16>>> {
    let (width, height) = (frame.width as u32, frame.height as u32);
    let (given_width, given_height) = picture.dimensions();
    if (given_width, given_height) == (width, height) {
        return Ok(picture.pixels().map(|(_, _, pixel)| pixel).collect());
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
            picture.crop([kept_width, keep(given_height, given_width, 1.0 / ratio)]);
        }
        // Resampling goes through an image of the old width and the new height.
        Some(Resize::Stretch) if u64::from(given_width) * u64::from(height) > MAX_PIXELS => {
            refuse!("the image is {given_width} pixels wide, too wide to stretch; shrink it")
        }
        Some(Resize::Stretch) => {}
    }
    if let Some(photo) = picture.as_rgb8() {
        let widen = |&Rgb([r, g, b]): &Rgb<u8>| Rgba([r, g, b, 255].map(|x| u16::from(x) * 257));
        let resized = imageops::resize(&photo, width, height, FilterType::Triangle);
        return Ok(resized.pixels().map(widen).collect());
    }
    // An 8-bit image stays one, as it does in the libraries that prepared the training data.
    let keeps_16_bits = picture.is_deep || picture.background.is_some();
    let round = |level: u16| match keeps_16_bits {
        true => level,
        false => ((u32::from(level) + 128) / 257 * 257) as u16,
    };
    let resized = imageops::resize(&picture, width, height, FilterType::Triangle);
    Ok(resized.pixels().map(|pixel| Rgba(pixel.0.map(round))).collect())
}
