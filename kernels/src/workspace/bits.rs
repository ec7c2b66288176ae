//! Narrow numbers, packed without gaps for the wire.

use super::BitRange;

pub fn pack(values: &[u64], bits: BitRange, output: &mut [u64]) {
    assert_eq!(output.len(), (values.len() * bits.width as usize).div_ceil(64));
    let mask = u64::MAX >> (64 - bits.width);
    let (mut pending, mut filled, mut written) = (0u128, 0, 0);
    for value in values {
        pending |= u128::from(value >> bits.shift & mask) << filled;
        filled += bits.width;
        if filled >= 64 {
            output[written] = pending as u64;
            (pending, filled, written) = (pending >> 64, filled - 64, written + 1);
        }
    }
    if filled > 0 {
        output[written] = pending as u64;
    }
}

pub fn unpack(packed: &[u64], width: u32, first: usize, values: &mut [u64]) {
    let mask = u64::MAX >> (64 - width);
    for (value, index) in values.iter_mut().zip(first..) {
        let bit = index * width as usize;
        let next = packed.get(bit / 64 + 1).copied().unwrap_or(0);
        let pair = u128::from(next) << 64 | u128::from(packed[bit / 64]);
        *value = (pair >> (bit % 64)) as u64 & mask;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_lie_end_to_end_from_the_lowest_bit() {
        let values = [0xa12_3456_789f, 0xbfe_dcba_987f];
        let (mut packed, mut unpacked) = ([u64::MAX; 2], [0]);
        pack(&values, BitRange { shift: 4, width: 36 }, &mut packed);
        assert_eq!(packed, [0xdcba_9871_2345_6789, 0xfe]);
        unpack(&packed, 36, 1, &mut unpacked);
        assert_eq!(unpacked, [0xf_edcb_a987]);
    }
}
