use std::fs;
use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::PngEncoder;
use image::imageops::FilterType;
use image::metadata::Orientation;
use image::{DynamicImage, GrayImage, ImageEncoder, ImageFormat, RgbImage, RgbaImage};
use packshare_readers::{self as input, Background, Channels, Options, Resize};

use crate::{assert_refused, assert_says, values};

const SHAPE: &[usize] = &[1, 1, 2, 2];
const LEVELS: [f64; 4] = [0.0, 0.2, 0.4, 1.0];

pub fn png(picture: impl Into<DynamicImage>) -> Vec<u8> {
    encoded(&picture.into(), ImageFormat::Png)
}

fn encoded(picture: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.write_to(&mut file, format).unwrap();
    file.into_inner()
}

pub fn other_formats() -> [Vec<u8>; 3] {
    [ImageFormat::Bmp, ImageFormat::Tiff, ImageFormat::WebP].map(|format| encoded(&grey(), format))
}

fn exif(orientation: u8) -> Vec<u8> {
    [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation][..], &[0; 7]].concat()
}

fn grey() -> DynamicImage {
    GrayImage::from_raw(2, 2, vec![0, 51, 102, 255]).unwrap().into()
}

pub fn grey_png() -> Vec<u8> {
    png(grey())
}

/// The grey image, with an EXIF orientation.
pub fn jpeg(orientation: u8) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut file, 100);
    encoder.set_exif_metadata(exif(orientation)).unwrap();
    grey().write_with_encoder(encoder).unwrap();
    file
}

#[test]
fn every_colour_type_gives_the_same_grey() {
    let forms: [DynamicImage; 6] = [
        grey(),
        grey().to_luma16().into(),
        grey().to_luma_alpha8().into(),
        grey().to_rgb8().into(),
        grey().to_rgba8().into(),
        grey().to_rgba16().into(),
    ];
    let palette = include_bytes!("palette.png").to_vec();
    for file in forms.map(png).into_iter().chain([palette]).chain(other_formats()) {
        for shape in [SHAPE, &[1, 2, 2, 1], &[1, 2, 2], &[1, 4]] {
            assert_eq!(values(&file, shape, &Options::default()), [LEVELS]);
        }
    }
}

#[test]
fn channels_follow_the_model() {
    let file = png(RgbImage::from_raw(2, 2, (0..12).collect()).unwrap());
    let options = Options {
        pixel_range: Some((0.0, 255.0)),
        mean: vec![0.0, 1.0, 2.0],
        deviation: vec![3.0, 1.5, 1.0],
        ..Options::default()
    };
    let rounded = |shape| -> Vec<i32> {
        values(&file, shape, &options)[0].iter().map(|value| value.round() as i32).collect()
    };
    assert_eq!(rounded(&[1, 3, 2, 2]), [0, 1, 2, 3, 0, 2, 4, 6, 0, 3, 6, 9]);
    assert_eq!(rounded(&[1, 2, 2, 3]), [0, 0, 0, 1, 2, 3, 2, 4, 6, 3, 6, 9]);
    assert_says(input::from_bytes(&file, SHAPE, &options), "--mean has 3 numbers");

    let file = png(RgbImage::from_pixel(3, 3, [255, 0, 0].into()));
    assert_refused(&file, &[1, 3, 3, 3], "--channels");
    let last = Options { channels: Some(Channels::Last), ..Options::default() };
    assert_eq!(values(&file, &[1, 3, 3, 3], &last)[0][..4], [1.0, 0.0, 0.0, 1.0]);
    assert_eq!(values(&file, &[1, 3, 3], &Options::default())[0][0], 0.299);
    assert_refused(&file, &[1, 13], "no image");
}

#[test]
fn exif_rotation_is_applied() {
    let turned_right = [LEVELS[2], LEVELS[0], LEVELS[3], LEVELS[1]];
    for (orientation, expected) in [(1, LEVELS), (6, turned_right)] {
        let read = &values(jpeg(orientation), SHAPE, &Options::default())[0];
        assert!(read.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02), "{read:?}");
    }
}

#[test]
fn turning_and_cropping_match_the_image_crate_wherever_the_exif_is() {
    let mut random = fastrand::Rng::with_seed(1);
    let picture = DynamicImage::from(GrayImage::from_fn(9, 6, |_, _| [random.u8(..)].into()));
    let options = Options { resize: Some(Resize::Crop), ..Options::default() };
    for orientation in 1..=8 {
        let mut early = Vec::new();
        let mut encoder = PngEncoder::new(&mut early);
        encoder.set_exif_metadata(exif(orientation)).unwrap();
        picture.write_with_encoder(encoder).unwrap();
        let mut late = early.clone();
        let start = late.windows(4).position(|kind| kind == b"eXIf").unwrap() - 4;
        late[start..early.len() - 12].rotate_left(12 + exif(1).len());

        let mut upright = picture.clone();
        upright.apply_orientation(Orientation::from_exif(orientation).unwrap());
        let square = upright.crop_imm((upright.width() - 6) / 2, (upright.height() - 6) / 2, 6, 6);
        let expected = square.resize_exact(5, 5, FilterType::Triangle).into_bytes();
        for file in [early, late, png(upright.to_rgb8())] {
            let read = &values(file, &[1, 1, 5, 5], &options)[0];
            let near = |(level, &byte): (&f64, &u8)| (level * 255.0 - f64::from(byte)).abs() < 1.01;
            assert!(read.iter().zip(&expected).all(near), "orientation {orientation}");
        }
    }
}

#[test]
fn transparency_needs_a_background() {
    let file = png(RgbaImage::from_pixel(2, 2, [0, 0, 0, 51].into()));
    assert_refused(&file, SHAPE, "--background");
    for (background, level) in [(Background::White, 0.8), (Background::Black, 0.0)] {
        let options = Options { background: Some(background), ..Options::default() };
        assert_eq!(values(&file, SHAPE, &options), [[level; 4]]);
    }
}

#[test]
fn another_size_needs_a_way_to_resize() {
    let file =
        png(GrayImage::from_fn(8, 2, |x, _| [if x == 3 || x == 4 { 255 } else { 0 }].into()));
    assert_refused(&file, SHAPE, "is 8×2 pixels, but the model takes 2×2");
    let resized =
        |resize| values(&file, SHAPE, &Options { resize: Some(resize), ..Options::default() });
    assert_eq!(resized(Resize::Crop), [[1.0; 4]]);
    // Pillow's bilinear resize gives 73 too.
    assert_eq!(resized(Resize::Stretch), [[73.0 / 255.0; 4]]);
}

#[test]
fn truncated_and_huge_images_are_refused() {
    let (png, mut jpeg) = (grey_png(), jpeg(1));
    assert_refused(&png[..png.len() - 20], SHAPE, "truncated");
    assert_refused(&jpeg[..jpeg.len() - 4], SHAPE, "truncated");
    let frame = jpeg.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    jpeg[frame + 5..][..4].fill(0x3f);
    assert_refused(&jpeg, SHAPE, "over the limit");
}

#[test]
fn a_folder_is_read_in_name_order() {
    let folder = tempfile::tempdir().unwrap();
    let read = || input::read(folder.path(), SHAPE, &Options::default());
    assert_says(read(), "no .png");
    let black = png(GrayImage::new(2, 2));
    for (name, file) in
        [("b.PNG", &black), ("a.png", &grey_png()), ("._a.png", &vec![]), ("x.txt", &vec![])]
    {
        fs::write(folder.path().join(name), file).unwrap();
    }
    let samples = read().unwrap();
    assert_eq!(samples.values, [LEVELS, [0.0; 4]]);
    assert_eq!(samples.names, ["a.png", "b.PNG"]);
    assert!(samples.notes[0].contains("x.txt"));
    fs::write(folder.path().join("c.jpg"), b"text").unwrap();
    assert_says(read(), "c.jpg: it is neither");
}
