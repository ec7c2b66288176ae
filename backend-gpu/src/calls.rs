//! The backend's methods on host memory. Each uploads its operands to a workspace of its own, runs one
//! operation, and blocks until it has the result. Parties do not use these; owners and clients do.

use std::collections::HashMap;

use packshare_kernels::workspace::{Contents, Operation, Region, Summand, Workspace};
use packshare_kernels::{BackendError, Term, Write};

use crate::workspace::GpuWorkspace;

type Outcome<T = ()> = Result<T, BackendError>;

pub struct Call {
    workspace: GpuWorkspace,
    /// By address and length, so that an operand which recurs is uploaded once.
    uploaded: HashMap<(usize, usize), Region>,
}

impl Call {
    pub fn new(workspace: GpuWorkspace) -> Self {
        Self { workspace, uploaded: HashMap::new() }
    }

    pub fn input(&mut self, words: &[u64]) -> Outcome<Region> {
        let key = (words.as_ptr().addr(), words.len());
        if !self.uploaded.contains_key(&key) {
            self.uploaded.insert(key, self.workspace.upload(words)?);
        }
        Ok(self.uploaded[&key])
    }

    pub fn inputs(&mut self, rows: &[&[u64]]) -> Outcome<Vec<Region>> {
        rows.iter().map(|row| self.input(row)).collect()
    }

    pub fn terms(&mut self, terms: &[Term<'_>]) -> Outcome<Vec<Summand>> {
        let summand = |term: &Term<'_>| {
            Ok(match *term {
                Term::Constant(constant) => Summand::Constant(constant),
                Term::Scaled(factor, row) => Summand::Scaled(factor, self.input(row)?),
                Term::Product(factor, a, b) => {
                    Summand::Product(factor, self.input(a)?, self.input(b)?)
                }
            })
        };
        terms.iter().map(summand).collect()
    }

    /// One buffer for all of `rows`, end to end.
    pub fn output(&mut self, rows: &[&mut [u64]], write: Write) -> Outcome<(Region, Vec<Region>)> {
        let len = rows.iter().map(|row| row.len()).sum();
        let whole = self.workspace.allocate(len, Contents::Unspecified)?;
        let (mut parts, mut rest) = (Vec::new(), whole);
        for row in rows {
            let part;
            (part, rest) = rest.split_at(row.len());
            if write == Write::Add {
                self.workspace.write(part).copy_from_slice(row);
            }
            parts.push(part);
        }
        Ok((whole, parts))
    }

    /// Runs `operation`, and reads `output` back into `rows`.
    pub fn finish(
        mut self,
        operation: Operation<'_>,
        output: Region,
        rows: &mut [&mut [u64]],
    ) -> Outcome {
        self.workspace.run(operation)?;
        let wanted = [output];
        let mut words = pollster::block_on(self.workspace.exchange(&wanted, &[]))?.outgoing[0];
        for row in rows {
            let own;
            (own, words) = words.split_at(row.len());
            row.copy_from_slice(own);
        }
        Ok(())
    }
}
