//! A piece as bytes, which are hashed for the program's digest, and compressed to keep a long program.
//!
//! Every number is a varint, a list is its length and its items, and a choice is its tag and its
//! fields. So the bytes depend neither on the compiler nor on the machine. They never leave the
//! process, and so reading them cannot fail.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use packshare_kernels::{Convolution, IndexMap, Run};
use packshare_plan::Window;

use super::instruction::{
    Attribution, Dealings, Drawing, Extraction, Instruction, Load, Masks, Task, Trip,
};
use super::piece::{Buffer, Piece};
use crate::circuit::node::{CoinValues, Coins, Factors, Local, Monomial, Phase, Wire};
use crate::circuit::{Draw, KingTask};
use crate::field::FieldKind;
use crate::shape::{Shape, Sharing, Slots};

impl Piece {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut to = Writer::default();
        self.instructions.write(&mut to);
        self.buffers.write(&mut to);
        self.outputs.write(&mut to);
        to.bytes
    }

    /// It lacks its [`frees`](Self::frees), and whom its traffic is for.
    pub(super) fn decode(bytes: &[u8]) -> Self {
        let from = &mut Reader { bytes, recent: Recent::default() };
        let (instructions, buffers, outputs) = (Vec::read(from), Vec::read(from), Vec::read(from));
        Self { instructions, buffers, outputs, frees: Vec::new() }
    }
}

/// A piece's encoding, compressed. The same few gadgets come again and again, so it is small.
pub(super) struct Compressed(Box<[u8]>);

impl Compressed {
    /// Compressing takes a quarter of the time to compile, so the bytes are left as they are unless
    /// `memory_is_short`.
    pub(super) fn new(piece: &Piece, memory_is_short: bool) -> Self {
        let level = if memory_is_short { 2 } else { 0 };
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(level));
        let bytes = encoder.write_all(&piece.encode()).and_then(|()| encoder.finish());
        Self(bytes.expect("writing to memory cannot fail").into())
    }

    pub(super) fn encoding(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        DeflateDecoder::new(&self.0[..]).read_to_end(&mut bytes).expect("this process wrote it");
        bytes
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.0.len()
    }
}

/// Buffers and addresses are written as distances from recent ones, which makes the copies of a
/// gadget alike.
#[derive(Default)]
struct Recent {
    newest_buffer: usize,
    address: usize,
}

#[derive(Default)]
struct Writer {
    bytes: Vec<u8>,
    recent: Recent,
}

struct Reader<'a> {
    bytes: &'a [u8],
    recent: Recent,
}

trait Encoded: Sized {
    fn write(&self, to: &mut Writer);
    fn read(from: &mut Reader<'_>) -> Self;
}

/// Seven bits a byte from the lowest up, with the top bit set in all but the last.
impl Encoded for u64 {
    #[inline]
    fn write(&self, to: &mut Writer) {
        let mut rest = *self;
        while rest >= 0x80 {
            to.bytes.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        to.bytes.push(rest as u8);
    }

    #[inline]
    fn read(from: &mut Reader<'_>) -> Self {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = *from.bytes.split_off_first().expect("this process wrote it");
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}

/// Encodes a type as the number that the first function gives, and the second takes.
macro_rules! as_number {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Encoded for $type {
            #[inline]
            fn write(&self, to: &mut Writer) {
                let number: fn(Self) -> u64 = $to;
                number(*self).write(to);
            }

            #[inline]
            fn read(from: &mut Reader<'_>) -> Self {
                let value: fn(u64) -> Self = $from;
                value(u64::read(from))
            }
        }
    )*};
}

as_number! {
    usize: |x| x as u64, |x| x as usize;
    u32: u64::from, |x| x as u32;
    bool: u64::from, |x| x == 1;
    // 0, −1, 1, −2 and so on become 0, 1, 2, 3.
    i64: |x| (x << 1 ^ x >> 63) as u64, |x| (x >> 1) as i64 ^ -((x & 1) as i64);
}

/// Encodes all the fields of a struct, in the given order.
macro_rules! fields {
    ($($type:ident { $($field:ident),* })*) => {$(
        impl Encoded for $type {
            fn write(&self, to: &mut Writer) {
                $(self.$field.write(to);)*
            }

            fn read(from: &mut Reader<'_>) -> Self {
                Self { $($field: Encoded::read(from)),* }
            }
        }
    )*};
}

fields! {
    Instruction { phase, task, layer, temporary_words }
    Dealings { extractions, drawings }
    Extraction { sharing, words_each, output, layers }
    Drawing { draw, packs, width, dealers, outputs, layers }
    Draw { random_bits, degree, quotient, places }
    Trip { kings, loads }
    Load { task, units, width, operands, results, masks, layers }
    Masks { zero, random }
    Sharing { field, shape }
    Monomial { coefficient, factors }
    Coins { seed, nonce }
    Window { shift, width }
    Run { elements, target }
    Convolution {
        images, input, output, kernel, stride, dilation, padding, groups, input_channels,
        output_channels
    }
}

/// Encodes each variant of an enum as the given tag and then its fields.
macro_rules! choices {
    ($($type:ident {
        $($tag:literal => $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?,)*
    })*) => {$(
        impl Encoded for $type {
            fn write(&self, to: &mut Writer) {
                match self {$(
                    Self::$variant $(($($item),*))? $({ $($field),* })? => {
                        to.bytes.push($tag);
                        $($($item.write(to);)*)?
                        $($($field.write(to);)*)?
                    }
                )*}
            }

            fn read(from: &mut Reader<'_>) -> Self {
                match u64::read(from) {
                    $($tag => {
                        $($(let $item = Encoded::read(from);)*)?
                        $($(let $field = Encoded::read(from);)*)?
                        Self::$variant $(($($item),*))? $({ $($field),* })?
                    })*
                    _ => unreachable!("this process wrote it"),
                }
            }
        }
    )*};
}

choices! {
    Phase { 0 => Offline, 1 => Online, }
    Task { 0 => Local { work, output }, 1 => Deal(dealings), 2 => Trip(trip), }
    Local {
        0 => Combine(field, terms),
        1 => Interleave { inputs, first_slot },
        2 => Weigh { input, weights },
        3 => Bits { slots, patterns },
        4 => EncodeBits { field, planes },
        5 => Select { source, map },
        6 => Convolve { input, weights, geometry },
        7 => Dot { rows, matrix, columns },
        8 => Hash { rows, runs, keys },
        9 => Weights(matrix),
        10 => Literal(words),
        11 => Coins(coins, values),
    }
    Factors { 0 => None, 1 => One(wire), 2 => Two(left, right), }
    CoinValues { 0 => Odd, 1 => Bit, }
    KingTask {
        0 => Reduce { field, degree, slots },
        1 => Separate,
        2 => Replicate,
        3 => InverseSqrt { degree },
        4 => Shift(bits),
        5 => SumSlots(bits),
        6 => Open(window),
        7 => Decompose { places, quotient },
        8 => OpenBits,
    }
    Shape {
        0 => Random { degree },
        1 => Zero(slots),
        2 => ZeroSum,
        3 => Given { degree, slots },
        4 => Replicated,
        5 => Bits,
    }
    Slots { 0 => All, 1 => One(slot), }
    FieldKind { 0 => Prime, 1 => Binary, }
}

impl Encoded for Wire {
    fn write(&self, to: &mut Writer) {
        (to.recent.newest_buffer as i64 - self.value as i64).write(to);
        to.recent.newest_buffer = to.recent.newest_buffer.max(self.value);
        [self.offset, self.len].write(to);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        let value = (from.recent.newest_buffer as i64 - i64::read(from)) as usize;
        from.recent.newest_buffer = from.recent.newest_buffer.max(value);
        let [offset, len] = Encoded::read(from);
        Self { value, offset, len }
    }
}

impl Encoded for Buffer {
    fn write(&self, to: &mut Writer) {
        let previous = std::mem::replace(&mut to.recent.address, self.address);
        (self.address as i64 - previous as i64).write(to);
        self.len.write(to);
        [self.is_inherited, self.is_kept].write(to);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        from.recent.address = (from.recent.address as i64 + i64::read(from)) as usize;
        let (len, [is_inherited, is_kept]) = (usize::read(from), Encoded::read(from));
        Self { len, address: from.recent.address, is_inherited, is_kept }
    }
}

impl Encoded for IndexMap {
    fn write(&self, to: &mut Writer) {
        self.to_words().write(to);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        Self::from_words(&Vec::read(from), &mut { usize::MAX }).expect("this process wrote it")
    }
}

/// Costs are worked out before a piece is encoded, so this is left out.
impl Encoded for Attribution {
    fn write(&self, _: &mut Writer) {}

    fn read(_: &mut Reader<'_>) -> Self {
        Self::default()
    }
}

impl<T: Encoded> Encoded for Vec<T> {
    fn write(&self, to: &mut Writer) {
        self.len().write(to);
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut Reader<'_>) -> Self {
        (0..usize::read(from)).map(|_| T::read(from)).collect()
    }
}

impl<T: Encoded> Encoded for [T; 2] {
    fn write(&self, to: &mut Writer) {
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut Reader<'_>) -> Self {
        [T::read(from), T::read(from)]
    }
}

impl<T: Encoded> Encoded for Option<T> {
    fn write(&self, to: &mut Writer) {
        self.is_some().write(to);
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut Reader<'_>) -> Self {
        bool::read(from).then(|| T::read(from))
    }
}

impl<T: Encoded> Encoded for Box<T> {
    fn write(&self, to: &mut Writer) {
        T::write(self, to);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        Self::new(T::read(from))
    }
}
