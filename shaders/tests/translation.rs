//! Takes every shader as far toward Metal and DX12 as a machine without them can: through the
//! translator that wgpu uses there.

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use packshare_shaders::{Arithmetic, Kernel, LANES, TILE, source};

struct Shader {
    kernel: Kernel,
    arithmetic: Arithmetic,
    module: naga::Module,
    info: ModuleInfo,
}

/// Every shader, validated with no capability but the one that its arithmetic may use.
fn shaders() -> impl Iterator<Item = Shader> {
    let variants = [
        (Arithmetic::Portable, Capabilities::empty()),
        (Arithmetic::Int64, Capabilities::SHADER_INT64),
    ];
    variants.into_iter().flat_map(|(arithmetic, capabilities)| {
        Kernel::ALL.map(|kernel| {
            let text = source(kernel, arithmetic);
            let module = naga::front::wgsl::parse_str(&text)
                .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)));
            let info = Validator::new(ValidationFlags::all(), capabilities)
                .validate(&module)
                .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)));
            Shader { kernel, arithmetic, module, info }
        })
    })
}

#[test]
fn every_shader_translates_for_metal() {
    for Shader { kernel, module, info, .. } in shaders() {
        let options = msl::Options { lang_version: (2, 3), ..Default::default() };
        let (_, translation) = msl::write_string(&module, &info, &options, &Default::default())
            .unwrap_or_else(|error| panic!("{kernel:?}: {error}"));
        assert!(matches!(translation.entry_point_names[..], [Ok(_)]), "{kernel:?}");
    }
}

#[test]
fn every_shader_translates_for_dx12() {
    for Shader { kernel, arithmetic, module, info } in shaders() {
        let shader_model = match arithmetic {
            Arithmetic::Portable => hlsl::ShaderModel::V5_1,
            Arithmetic::Int64 => hlsl::ShaderModel::V6_0,
        };
        let options = hlsl::Options { shader_model, ..Default::default() };
        let reflection = hlsl::Writer::new(String::new(), &options, &Default::default())
            .write(&module, &info, None)
            .unwrap_or_else(|error| panic!("{kernel:?}: {error}"));
        assert!(matches!(reflection.entry_point_names[..], [Ok(_)]), "{kernel:?}");
    }
}

#[test]
fn workgroups_have_the_sizes_that_the_host_assumes() {
    for Shader { kernel, module, .. } in shaders() {
        let lanes = if kernel == Kernel::Tiled { TILE * TILE / 4 } else { LANES };
        assert_eq!(module.entry_points[0].workgroup_size, [lanes as u32, 1, 1], "{kernel:?}");
    }
}
