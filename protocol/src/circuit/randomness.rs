//! The randomness that the parties make together, with no trusted dealer.

use packshare_plan::Window;

use super::node::{Action, Moment};
use super::{Bits, Circuit, Shares};
use crate::Scheme;
use crate::field::{Field, FieldKind, GROUP};
use crate::shape::{Shape, Sharing, Slots};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Randomness {
    /// Everyone deals, and `n` dealt sharings give `n − t` that no `t` parties know.
    Extracted(Sharing),
    Drawn(Draw),
}

/// Each of `t + 1` different dealers draws a number for each slot, and shares it in one or more
/// forms. At least one of them is honest, so no `t` parties know all the numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Draw {
    /// The bits of a number that are random. The others are 0.
    pub random_bits: u64,
    /// The degree of the sharings mod p.
    pub degree: usize,
    /// If set, the number is also shared without this many low bits.
    pub quotient: Option<u32>,
    /// If set, each of these bits is also shared in the binary field.
    pub places: Option<Window>,
}

/// One of the forms in which a drawn number is shared.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Number { shift: u32, degree: usize },
    Bits(Window),
}

/// The result of a [`Draw`]. Each list has an entry for each dealer, or none if not asked for.
pub(crate) struct Drawn {
    pub numbers: Vec<Shares>,
    pub quotients: Vec<Shares>,
    /// An entry has all the groups of its lowest bit, then all of the next bit, and so on.
    pub bits: Vec<Bits>,
}

impl Draw {
    /// Numbers at the top degree, where dealing sends least, and in no other form.
    pub(crate) fn numbers(scheme: Scheme, random_bits: u64) -> Self {
        Self { random_bits, degree: scheme.top_degree(), quotient: None, places: None }
    }

    pub(crate) fn forms(self) -> impl Iterator<Item = Form> {
        let number = move |shift| Form::Number { shift, degree: self.degree };
        [Some(number(0)), self.quotient.map(number), self.places.map(Form::Bits)]
            .into_iter()
            .flatten()
    }
}

impl Form {
    pub(crate) fn sharing(self) -> Sharing {
        match self {
            Self::Number { degree, .. } => {
                Sharing::prime(Shape::Given { degree, slots: Slots::All })
            }
            Self::Bits(_) => Sharing::BITS,
        }
    }

    /// How many vectors one dealer shares.
    pub(crate) fn vectors(self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Bits(places) => places.width as usize,
        }
    }

    /// The words that `packs` packs take in one vector.
    pub(crate) fn words(self, scheme: Scheme, packs: usize) -> usize {
        match self {
            Self::Number { .. } => packs,
            Self::Bits(_) => packs.div_ceil(GROUP) * scheme.unit(FieldKind::Binary),
        }
    }
}

impl Circuit {
    /// `units` units of `shape` that no `t` parties know.
    pub(crate) fn extract<F: Field>(&mut self, shape: Shape, units: usize) -> Shares<F> {
        let words = units * self.scheme.unit(F::KIND);
        let wire = self.value(words, self.after_dealing());
        let randomness = Randomness::Extracted(Sharing { field: F::KIND, shape });
        self.push(
            Action::Deal { randomness, units, outputs: vec![wire.value] },
            self.dealing,
            words,
        );
        self.shares(wire, shape.degree(self.scheme))
    }

    pub(crate) fn draw(&mut self, draw: Draw, packs: usize) -> Drawn {
        let (scheme, dealers) = (self.scheme, self.scheme.threshold() + 1);
        let mut drawn = Drawn { numbers: Vec::new(), quotients: Vec::new(), bits: Vec::new() };
        let (mut outputs, mut work) = (Vec::new(), 0);
        for form in draw.forms() {
            let each = form.vectors() * form.words(scheme, packs);
            let all = self.value(dealers * each, self.after_dealing());
            let wires = (0..dealers).map(|dealer| all.slice(dealer * each, each));
            match form {
                Form::Number { shift, degree } => {
                    let list = if shift == 0 { &mut drawn.numbers } else { &mut drawn.quotients };
                    list.extend(wires.map(|wire| self.shares(wire, degree)));
                }
                Form::Bits(_) => drawn.bits.extend(wires.map(|w| self.shares(w, scheme.degree()))),
            }
            outputs.push(all.value);
            work += all.len;
        }
        let randomness = Randomness::Drawn(draw);
        self.push(Action::Deal { randomness, units: packs, outputs }, self.dealing, work);
        drawn
    }

    pub(super) fn after_dealing(&self) -> Moment {
        Moment { round: self.dealing.round + 1, ..self.dealing }
    }
}
