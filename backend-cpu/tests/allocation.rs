//! The calls that a protocol makes most often must not allocate, and weights must not grow.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_kernels::{Backend, BinaryField, BitMatrix, Convolution, Run, Term, Write};

thread_local! {
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
    static FREED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged, and the counters allocate nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED.set(FREED.get() + layout.size());
        // SAFETY: the pointer came from `System`, through `alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn backends(threads: usize) -> impl Iterator<Item = CpuBackend> {
    let sets = InstructionSet::ALL.iter().filter(|set| set.is_available());
    sets.map(move |&set| CpuBackend::new(set, threads).unwrap())
}

/// Splitting a call allocates, so this also shows that small calls stay on the caller's thread.
#[test]
fn row_kernels_do_not_allocate() {
    for backend in backends(1).chain(backends(2)) {
        let matrix = backend.prepare(2, 11, vec![3; 22]).unwrap();
        let (row, mut first, mut second) = ([5; 301], [0; 301], [0; 301]);
        let mut calls = || {
            let (inputs, mut outputs) = ([&row[..]; 11], [&mut first[..], &mut second[..]]);
            backend.transform(&matrix, &inputs, &mut outputs, Write::Replace).unwrap();
            backend.weigh_bits(&[7; 11], &inputs, &[1, 6], &mut outputs).unwrap();
            let terms = [Term::Scaled(2, &row), Term::Product(3, &row, &row)];
            backend.combine(&terms, outputs[0], Write::Add).unwrap();
            backend.inverse_sqrt(outputs[1]).unwrap();
        };
        // A matrix's first use makes its factors.
        calls();
        let before = ALLOCATED.get();
        calls();
        assert_eq!(ALLOCATED.get(), before, "{backend:?}");
    }
}

#[test]
fn binary_kernels_do_not_allocate() {
    let field = BinaryField::new(4).unwrap();
    let matrix = BitMatrix::new(vec![4; 11], vec![4], |row, column| (row + column) % 3 == 0);
    for backend in backends(1) {
        let (row, keys, mut output) = ([5; 300], [7; 64], [0; 300]);
        let mut calls = || {
            backend
                .xor_transform(&matrix, &[&row[..]; 11], &mut [&mut output], Write::Add)
                .unwrap();
            let terms = [Term::Scaled(2, &row), Term::Product(1, &row, &row)];
            backend.binary_combine(field, &terms, &mut output, Write::Add).unwrap();
            backend.split_bits(&row, 3, &mut [&mut output[..5]]).unwrap();
            backend.weigh_planes(&[9], &[&row[..5]], &mut output).unwrap();
            let runs = [Run { elements: 64, target: 1 }];
            backend.hash_elements(field, &[&row[..4]], &keys, &runs, &mut output).unwrap();
        };
        // A thread's first call makes its scratch space.
        calls();
        let before = ALLOCATED.get();
        calls();
        assert_eq!(ALLOCATED.get(), before, "{backend:?}");
    }
}

#[test]
fn a_large_prepared_matrix_stays_the_size_of_its_values() {
    const SIDE: usize = 301;
    for backend in backends(1) {
        let (row, mut output) = ([1; SIDE], [0; SIDE]);
        let live = || ALLOCATED.get().wrapping_sub(FREED.get());
        let before = live();
        let matrix = backend.prepare(SIDE, SIDE, vec![2; SIDE * SIDE]).unwrap();
        backend.convolve(&Convolution::dense(1, SIDE, SIDE), &row, &matrix, &mut output).unwrap();
        {
            let mut outputs: Vec<_> = output.chunks_mut(1).collect();
            backend.transform(&matrix, &[&row[..1]; SIDE], &mut outputs, Write::Add).unwrap();
        }
        assert_eq!(output, [4 * SIDE as u64; SIDE]);
        assert!(live().wrapping_sub(before) <= 8 * SIDE * SIDE + 256, "{backend:?}");
    }
}
