//! A server whose backend is lost for good exits, so that its supervisor can restart it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use packshare_error::ErrorKind;
use packshare_kernels::{
    Backend, BackendError, Convolution, Matrix, Prepared, Scalar, Term, Write,
};
use tokio::time::timeout;

use super::harness::{PATIENCE, free_ports};
use crate::wire::HEARTBEAT;
use crate::{Cluster, Key, Server, ServerOptions};

#[derive(Default)]
struct Losable(AtomicBool);

/// Each of these methods is `Scalar`'s.
macro_rules! as_scalar {
    ($($method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        fn $method(&self, $($argument: $type),*) -> Result<$result, BackendError> {
            Scalar.$method($($argument),*)
        }
    )*};
}

impl Backend for Losable {
    fn name(&self) -> &str {
        "losable"
    }

    fn fatal_error(&self) -> Option<BackendError> {
        self.0.load(Ordering::Relaxed).then(|| BackendError::Device("unplugged".into()))
    }

    as_scalar! {
        prepare(rows: usize, columns: usize, values: Vec<u64>) -> Prepared;
        matmul(left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> ();
        transform(matrix: &Prepared, inputs: &[&[u64]], outputs: &mut [&mut [u64]], write: Write) -> ();
        convolve(geometry: &Convolution, input: &[u64], filters: &Prepared, output: &mut [u64]) -> ();
        combine(terms: &[Term<'_>], output: &mut [u64], write: Write) -> ();
        inverse_sqrt(values: &mut [u64]) -> ();
        weigh_bits(weights: &[u64], inputs: &[&[u64]], patterns: &[u64], outputs: &mut [&mut [u64]]) -> ();
    }
}

#[tokio::test]
async fn the_server_fails_with_the_backends_error() {
    let (folder, backend) = (tempfile::tempdir().unwrap(), Arc::new(Losable::default()));
    let cluster = Cluster::create_trial(&folder, 3, 1, free_ports()).unwrap();
    let (key, store) =
        (Key::read(folder.path().join("party1.key")).unwrap(), folder.path().join("store"));
    let server =
        Server::bind(&cluster, &key, store, backend.clone(), &ServerOptions::default()).await;
    let mut running = Box::pin(server.unwrap().run(std::future::pending::<()>()));
    assert!(timeout(HEARTBEAT / 10, &mut running).await.is_err());
    backend.0.store(true, Ordering::Relaxed);
    let error = timeout(PATIENCE, running).await.unwrap().unwrap_err();
    assert!(error.kind() == ErrorKind::Backend && error.to_string().contains("unplugged"));
}
