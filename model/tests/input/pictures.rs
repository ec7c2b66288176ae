use std::fs;
use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, GrayImage, ImageEncoder, ImageFormat, RgbImage, RgbaImage};
use packshare_model::input::{self, Background, Channels, Options, Resize};

use crate::{assert_refused, assert_says, values};

const SHAPE: &[usize] = &[1, 1, 2, 2];
const LEVELS: [f64; 4] = [0.0, 0.2, 0.4, 1.0];

fn png(picture: impl Into<DynamicImage>) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.into().write_to(&mut file, ImageFormat::Png).unwrap();
    file.into_inner()
}

fn grey() -> DynamicImage {
    GrayImage::from_raw(2, 2, vec![0, 51, 102, 255]).unwrap().into()
}

pub fn grey_png() -> Vec<u8> {
    png(grey())
}

/// The grey image, with an EXIF orientation.
pub fn jpeg(orientation: u8) -> Vec<u8> {
    let exif = [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation][..], &[0; 7]];
    let mut file = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut file, 100);
    encoder.set_exif_metadata(exif.concat()).unwrap();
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
    for file in forms.map(png).into_iter().chain([palette]) {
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
