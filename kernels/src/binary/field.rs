//! The fields GF(2^2) to GF(2^9), and arithmetic on their single elements.

const MIN_BITS: usize = 2;
const FIELDS: usize = BinaryField::MAX_BITS - MIN_BITS + 1;
const MAX_SIZE: usize = 1 << BinaryField::MAX_BITS;

/// A primitive polynomial of each degree from 2, so that the powers of x are all elements but 0.
/// Shares depend on this choice, so it can never change.
const MODULI: [u64; FIELDS] = [0x7, 0xb, 0x13, 0x25, 0x43, 0x83, 0x11d, 0x211];

struct Tables {
    /// `powers[e]` is x^e. It runs through the field twice, so that any sum of two logarithms fits.
    powers: [u16; 2 * MAX_SIZE],
    logarithms: [u16; MAX_SIZE],
}

static TABLES: [Tables; FIELDS] = {
    let mut all = [const { Tables { powers: [0; _], logarithms: [0; _] } }; FIELDS];
    let mut index = 0;
    while index < FIELDS {
        let field = BinaryField { bits: (MIN_BITS + index) as u8 };
        let (mut exponent, mut power) = (0, 1);
        while exponent < field.units() {
            all[index].powers[exponent] = power as u16;
            all[index].powers[exponent + field.units()] = power as u16;
            all[index].logarithms[power as usize] = exponent as u16;
            power = field.times_x(power);
            exponent += 1;
        }
        index += 1;
    }
    all
};

/// GF(2^m). An element is a `u64` below 2^m whose bit b is the coefficient of x^b, so a sum is XOR.
///
/// [`mul`](Self::mul) and [`inverse`](Self::inverse) look their operands up in tables, so their
/// time can depend on them. They are for public values, such as Lagrange coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct BinaryField {
    bits: u8,
}

impl BinaryField {
    /// The bits in an element of the largest field.
    pub const MAX_BITS: usize = 9;

    /// The field whose elements have `bits` bits, if that is from 2 to 9.
    pub const fn new(bits: u32) -> Option<Self> {
        match bits as usize {
            MIN_BITS..=Self::MAX_BITS => Some(Self { bits: bits as u8 }),
            _ => None,
        }
    }

    /// The bits in an element, which is also the words in a group.
    #[inline]
    pub const fn bits(self) -> usize {
        self.bits as usize
    }

    /// The polynomial that products are reduced by, with its leading term: `0b10011` is x⁴ + x + 1.
    #[inline]
    pub const fn modulus(self) -> u64 {
        MODULI[self.bits() - MIN_BITS]
    }

    /// `a · b`, for operands below 2^m.
    #[inline]
    pub fn mul(self, a: u64, b: u64) -> u64 {
        if a == 0 || b == 0 {
            return 0;
        }
        self.power(self.logarithm(a) + self.logarithm(b))
    }

    /// `1 / a` for an operand below 2^m, and 0 for 0.
    #[inline]
    pub fn inverse(self, a: u64) -> u64 {
        if a == 0 { 0 } else { self.power(self.units() - self.logarithm(a)) }
    }

    /// The number of elements other than 0.
    const fn units(self) -> usize {
        (1 << self.bits) - 1
    }

    const fn times_x(self, a: u64) -> u64 {
        (a << 1) ^ ((a >> (self.bits - 1)) * self.modulus())
    }

    #[inline]
    fn power(self, exponent: usize) -> u64 {
        TABLES[self.bits() - MIN_BITS].powers[exponent].into()
    }

    #[inline]
    fn logarithm(self, a: u64) -> usize {
        debug_assert!(a >> self.bits == 0, "an operand is outside GF(2^{})", self.bits);
        TABLES[self.bits() - MIN_BITS].logarithms[a as usize].into()
    }
}
