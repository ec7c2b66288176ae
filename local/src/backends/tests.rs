//! Choosing backends.

use super::*;

#[cfg(feature = "gpu")]
#[test]
fn auto_uses_a_gpu_only_if_it_is_hardware() {
    let hardware = packshare_backend_gpu::adapters().iter().any(|adapter| !adapter.is_software());
    assert_eq!(packshare_backend_gpu::hardware_adapter().is_some(), hardware);
    assert!(hardware || open(BackendChoice::Auto, 1).unwrap().device_usage().is_none());
}

#[test]
fn each_name_opens_its_backend_or_says_why_not() {
    for name in ["scalar", "avx2", "avx512", "neon"] {
        match open(name.parse().unwrap(), 1) {
            Ok(backend) => assert_eq!(backend.name(), name),
            Err(error) => assert!(error.to_string().contains(&format!("the {name} backend needs"))),
        }
    }
    assert_eq!("GPU:2".parse::<BackendChoice>().unwrap().to_string(), "gpu:2");
    for name in ["", "cuda", "gpu:", "gpu:-1"] {
        let error = name.parse::<BackendChoice>().unwrap_err().to_string();
        assert!(
            error.contains("choose auto, scalar, avx2, avx512, neon, gpu, or gpu:N"),
            "{error}"
        );
    }
}
