//! The reader of plan format 1, which release 0.1 wrote. What it reads must never change.
//!
//! The format is that release's types in bincode 2's standard encoding: fields in order with no
//! tags, a variant as its position, and a list as its length and then its items. It is spelt out
//! here so that it depends neither on today's types nor on that crate.

use packshare_kernels::Convolution;

use crate::{
    ClearFunction, Gadget, IndexMap, InputRange, Op, Opening, Plan, Rounding, RowFunction,
    Signature, Step, Suite, Tail, TailStep, Window,
};

/// The most steps, layers, matrices, openings, tail steps or class names. The first four had this
/// limit when the format was written, and the importer made fewer of the others.
const MAX_RECORDS: usize = 1 << 22;

pub(super) fn read(bytes: &[u8]) -> Option<Plan> {
    let mut reader = Reader(bytes);
    reader.plan().filter(|_| reader.0.is_empty())
}

/// The bytes not yet read.
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn plan(&mut self) -> Option<Plan> {
        let suite = *[Suite::Fused, Suite::Paper].get(self.size()?)?;
        let (packing, threshold) = (self.size()?, self.size()?);
        let input_shape = self.list(Self::size)?;
        let input_limit = f64::from_le_bytes(self.bytes()?);
        let weights = self.records(Self::pair)?;
        let layers = self.records(Self::text)?;
        let steps = self.records(Self::step)?;
        let openings = self.records(Self::opening)?;
        let tail = Tail {
            steps: self.records(Self::tail_step)?,
            class_names: self.records(Self::text)?,
            further_openings: 0,
        };
        let output_shape = self.list(Self::size)?;
        Some(Plan {
            suite,
            rounding: Rounding::Random,
            packing,
            threshold,
            signature: Signature::unnamed(input_shape, output_shape),
            input_ranges: vec![InputRange::within(input_limit)],
            weights,
            layers,
            steps,
            openings,
            tail,
        })
    }

    fn step(&mut self) -> Option<Step> {
        Some(Step { layer: self.index()?, op: self.op()?, packs: self.size()? })
    }

    fn op(&mut self) -> Option<Op> {
        let gadget = Gadget::Prime;
        Some(match self.size()? {
            0 => Op::Input { elements: self.map()?, fraction_bits: self.exponent()? },
            1 => Op::Weights { weights: self.index()?, packs: self.map()? },
            2 => Op::Select { inputs: self.indices()?, packs: self.map()? },
            3 => Op::Linear { terms: self.list(|term| Some((term.index()?, term.signed()?)))? },
            4 => Op::Sum { input: self.index()?, size: self.size()? },
            5 => Op::Multiply { left: self.index()?, right: self.index()? },
            6 => Op::Convolve {
                input: self.index()?,
                weights: self.index()?,
                geometry: self.geometry()?,
            },
            7 => Op::Replicate { input: self.index()? },
            8 => Op::Interleave { inputs: self.indices()? },
            9 => Op::SumSlots { input: self.index()?, shift: self.index()? },
            10 => Op::Truncate { input: self.index()?, window: self.window()?, gadget },
            11 => Op::Relu { input: self.index()?, window: self.window()?, gadget },
            12 => Op::Max { inputs: self.indices()?, window: self.window()?, gadget },
            _ => return None,
        })
    }

    fn geometry(&mut self) -> Option<Convolution> {
        Some(Convolution {
            images: self.size()?,
            input: self.pair()?,
            output: self.pair()?,
            kernel: self.pair()?,
            stride: self.pair()?,
            dilation: self.pair()?,
            padding: self.pair()?,
            groups: self.size()?,
            input_channels: self.size()?,
            output_channels: self.size()?,
        })
    }

    fn window(&mut self) -> Option<Window> {
        Some(Window { shift: self.index()?, width: self.index()? })
    }

    fn opening(&mut self) -> Option<Opening> {
        Some(Opening {
            register: self.index()?,
            slots: self.map()?,
            fraction_bits: self.exponent()?,
        })
    }

    fn tail_step(&mut self) -> Option<TailStep> {
        const ROW_FUNCTIONS: [RowFunction; 8] = [
            RowFunction::Softmax,
            RowFunction::LogSoftmax,
            RowFunction::OverL1Norm,
            RowFunction::OverL2Norm,
            RowFunction::OverLargest,
            RowFunction::FirstLargest,
            RowFunction::LastLargest,
            RowFunction::Sum,
        ];
        let inputs = self.list(Self::size)?;
        let function = match self.size()? {
            0 => ClearFunction::Rearrange(self.map()?),
            1 => ClearFunction::Sigmoid,
            2 => ClearFunction::Complement,
            3 => ClearFunction::Label(self.list(Self::signed)?),
            4 => ClearFunction::Rows(self.size()?, *ROW_FUNCTIONS.get(self.size()?)?),
            5 => ClearFunction::Abs,
            6 => ClearFunction::Quotient,
            _ => return None,
        };
        Some(TailStep { inputs, function })
    }

    /// A list of items that take far more memory than bytes, and so have a limit of their own.
    fn records<T>(&mut self, item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        Reader(self.0).size().filter(|&count| count <= MAX_RECORDS)?;
        self.list(item)
    }

    /// The list grows as items are read, so a false length allocates nothing.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.size()?).map(|_| item(self)).collect()
    }

    fn indices(&mut self) -> Option<Vec<u32>> {
        self.list(Self::index)
    }

    fn map(&mut self) -> Option<IndexMap> {
        self.indices().map(IndexMap::from)
    }

    fn text(&mut self) -> Option<String> {
        let len = self.size()?;
        String::from_utf8(self.0.split_off(..len)?.to_vec()).ok()
    }

    fn pair(&mut self) -> Option<[usize; 2]> {
        Some([self.size()?, self.size()?])
    }

    fn size(&mut self) -> Option<usize> {
        self.unsigned()?.try_into().ok()
    }

    fn index(&mut self) -> Option<u32> {
        self.unsigned()?.try_into().ok()
    }

    fn exponent(&mut self) -> Option<i32> {
        self.signed()?.try_into().ok()
    }

    /// 0, −1, 1, −2 and so on are stored as 0, 1, 2, 3.
    fn signed(&mut self) -> Option<i64> {
        let stored = self.unsigned()?;
        Some((stored >> 1) as i64 ^ -((stored & 1) as i64))
    }

    /// A number up to 250 is one byte. A larger one follows a byte that gives its width.
    fn unsigned(&mut self) -> Option<u64> {
        match self.bytes()? {
            [small @ 0..=250] => Some(small.into()),
            [251] => self.bytes().map(|bytes| u16::from_le_bytes(bytes).into()),
            [252] => self.bytes().map(|bytes| u32::from_le_bytes(bytes).into()),
            [253] => self.bytes().map(u64::from_le_bytes),
            _ => None,
        }
    }

    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }
}
