//! The limit on open files belongs to the process, so this test has one to itself.
#![cfg(unix)]

use packshare_net::{MeshOptions, NetError, loopback_mesh};
use rlimit::Resource;

#[tokio::test(flavor = "multi_thread")]
async fn a_low_soft_limit_is_raised_and_a_low_hard_limit_is_reported() {
    Resource::NOFILE.set(1024, 4096).unwrap();
    assert_eq!(loopback_mesh(63, &MeshOptions::default()).await.unwrap().len(), 63);
    let error = loopback_mesh(127, &MeshOptions::default()).await.err().unwrap();
    assert!(matches!(error, NetError::FileLimit { needed: 16_066, limit: 4096 }), "{error}");
}
