//! Checks the reference against wide integers, and the suite against faulty backends.

use packshare_kernels::field::P;
use packshare_kernels::{
    Backend, BackendError, Convolution, Matrix, Prepared, Scalar, Term, Write, conformance, shapes,
};

/// A mistake that a real kernel could make.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    SumOverflowsPast65536Products,
    WritesPForZero,
    SkipsEmptyProducts,
    PanicsOnRaggedRows,
    IgnoresAdd,
    IgnoresHorizontalDilation,
    ReadsTheFirstGroupOnly,
    DropsTheCoefficientOfProducts,
    RootOfZeroIsOne,
    MatchesAnyBit,
    AcceptsLongFactors,
}

/// The trait's definitions, one output at a time, in `u128` and `%`. It shares no arithmetic and no
/// indexing with `Scalar`.
struct Wide(Option<Fault>);

fn times(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(P)) as u64
}

fn total(terms: impl Iterator<Item = u64>) -> u64 {
    (terms.map(u128::from).sum::<u128>() % u128::from(P)) as u64
}

impl Wide {
    fn has(&self, fault: Fault) -> bool {
        self.0 == Some(fault)
    }

    /// Whether the fault is none of `faults`. Such a method may leave its work to the faster `Scalar`.
    fn is_faulty_elsewhere(&self, faults: &[Fault]) -> bool {
        self.0.is_some_and(|fault| !faults.contains(&fault))
    }

    fn store(&self, slot: &mut u64, value: u64, write: Write) {
        let adds = write == Write::Add && !self.has(Fault::IgnoresAdd);
        *slot = if adds { (*slot + value) % P } else { value };
    }
}

type Outcome = Result<(), BackendError>;

impl Backend for Wide {
    fn name(&self) -> &str {
        "wide"
    }

    fn prepare(&self, m: usize, n: usize, values: Vec<u64>) -> Result<Prepared, BackendError> {
        shapes::prepare(m, n, &values).map(|()| Prepared::new(m, n, values))
    }

    fn matmul(&self, a: Matrix<'_>, b: Matrix<'_>, output: &mut [u64]) -> Outcome {
        let faults = [
            Fault::SkipsEmptyProducts,
            Fault::SumOverflowsPast65536Products,
            Fault::WritesPForZero,
        ];
        if self.is_faulty_elsewhere(&faults) {
            return Scalar.matmul(a, b, output);
        }
        shapes::matmul(a, b, output)?;
        let (k, n) = (a.columns, b.columns);
        if k == 0 && self.has(Fault::SkipsEmptyProducts) {
            return Ok(());
        }
        for (at, slot) in output.iter_mut().enumerate() {
            let products = || (0..k).map(|l| (a.values[at / n * k + l], b.values[l * n + at % n]));
            *slot = total(products().map(|(x, y)| times(x, y)));
            if self.has(Fault::SumOverflowsPast65536Products) {
                let low_limbs = products().map(|(x, y)| (x & 0xff_ffff) * (y & 0xff_ffff));
                let lost = (low_limbs.map(u128::from).sum::<u128>() >> 64) as u64;
                *slot = (*slot + P - 8 * lost) % P;
            }
            if *slot == 0 && k > 0 && self.has(Fault::WritesPForZero) {
                *slot = P;
            }
        }
        Ok(())
    }

    fn transform(&self, m: &Prepared, x: &[&[u64]], y: &mut [&mut [u64]], write: Write) -> Outcome {
        let length = shapes::transform(m, x, y)?;
        assert!(length % 8 != 7 || !self.has(Fault::PanicsOnRaggedRows));
        let entries: &Vec<u64> = m.storage()?;
        for (i, row) in y.iter_mut().enumerate() {
            for (j, slot) in row.iter_mut().enumerate() {
                let sum = total((0..x.len()).map(|l| times(entries[i * x.len() + l], x[l][j])));
                self.store(slot, sum, write);
            }
        }
        Ok(())
    }

    fn convolve(&self, c: &Convolution, input: &[u64], f: &Prepared, out: &mut [u64]) -> Outcome {
        shapes::convolve(c, input, f, out)?;
        let filters: &Vec<u64> = f.storage()?;
        if self
            .is_faulty_elsewhere(&[Fault::IgnoresHorizontalDilation, Fault::ReadsTheFirstGroupOnly])
        {
            let filters = Scalar.prepare(f.rows(), f.columns(), filters.clone())?;
            return Scalar.convolve(c, input, &filters, out);
        }
        let mut dilation = c.dilation;
        if self.has(Fault::IgnoresHorizontalDilation) {
            dilation[1] = 1;
        }
        for (at, slot) in out.iter_mut().enumerate() {
            let (position, column) = (at / f.columns(), at % f.columns());
            let image = position / c.output[1] / c.output[0];
            let place = [position / c.output[1] % c.output[0], position % c.output[1]];
            let first_only = self.has(Fault::ReadsTheFirstGroupOnly);
            let group = if first_only { 0 } else { column / c.output_channels };
            *slot = total((0..f.rows()).map(|row| {
                let (tap, channel) = (row / c.input_channels, row % c.input_channels);
                let tap = [tap / c.kernel[1], tap % c.kernel[1]];
                let [y, x] = [0, 1].map(|i| {
                    (place[i] * c.stride[i] + tap[i] * dilation[i]).wrapping_sub(c.padding[i])
                });
                if y >= c.input[0] || x >= c.input[1] {
                    return 0;
                }
                let pixel = (image * c.input[0] + y) * c.input[1] + x;
                let value = input[(pixel * c.groups + group) * c.input_channels + channel];
                times(value, filters[row * f.columns() + column])
            }));
        }
        Ok(())
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        let unchecked = self.has(Fault::AcceptsLongFactors) && matches!(terms, [Term::Product(..)]);
        if !unchecked {
            shapes::combine(terms, output)?;
        }
        let unscaled = self.has(Fault::DropsTheCoefficientOfProducts);
        for (i, slot) in output.iter_mut().enumerate() {
            let values = terms.iter().map(|term| match *term {
                Term::Constant(c) => c,
                Term::Scaled(c, x) => times(c, x[i]),
                Term::Product(c, x, y) => times(if unscaled { 1 } else { c }, times(x[i], y[i])),
            });
            self.store(slot, total(values), write);
        }
        Ok(())
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        for value in values {
            // (p − 3)/4 is 59 one bits.
            *value = (0..59).fold(1, |power, _| times(times(power, power), *value));
            if *value == 0 && self.has(Fault::RootOfZeroIsOne) {
                *value = 1;
            }
        }
        Ok(())
    }

    fn weigh_bits(&self, w: &[u64], x: &[&[u64]], bits: &[u64], y: &mut [&mut [u64]]) -> Outcome {
        shapes::weigh_bits(w, x, bits, y)?;
        let any = self.has(Fault::MatchesAnyBit);
        for (row, pattern) in y.iter_mut().zip(bits) {
            let matches = |word: u64| !word & pattern == 0 || (any && word & pattern != 0);
            for (j, slot) in row.iter_mut().enumerate() {
                *slot = total((0..w.len()).filter(|&l| matches(x[l][j])).map(|l| w[l]));
            }
        }
        Ok(())
    }
}

#[test]
fn scalar_agrees_with_wide_integers_on_every_case() {
    assert_eq!(conformance::check(&Wide(None)), Ok(()));
}

#[test]
fn every_fault_is_caught_and_named() {
    let faults = [
        (Fault::SumOverflowsPast65536Products, "matmul on 1×66001 by 66001×1, (Largest, Largest)"),
        (Fault::WritesPForZero, "is 0x1fffffffffffffff and should be 0x0"),
        (Fault::SkipsEmptyProducts, "matmul on 3×0 by 0×5"),
        (Fault::PanicsOnRaggedRows, "rows of 7, (Random, Random), Replace: it panicked"),
        (Fault::IgnoresAdd, "transform on 3×0 by rows of 5, (Random, Random), Add"),
        (Fault::IgnoresHorizontalDilation, "fails convolve"),
        (Fault::ReadsTheFirstGroupOnly, "groups: 2"),
        (Fault::DropsTheCoefficientOfProducts, "combine on 1 Products terms"),
        (Fault::RootOfZeroIsOne, "fails inverse_sqrt"),
        (Fault::MatchesAnyBit, "fails weigh_bits"),
        (Fault::AcceptsLongFactors, "combine on a long factor: it was accepted"),
    ];
    std::thread::scope(|scope| {
        for (fault, expected) in faults {
            scope.spawn(move || {
                let outcome = conformance::check(&Wide(Some(fault))).map_err(|e| e.to_string());
                assert!(
                    matches!(&outcome, Err(e) if e.contains(expected)),
                    "{fault:?}: {outcome:?}"
                );
            });
        }
    });
}
