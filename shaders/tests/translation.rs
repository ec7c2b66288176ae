//! Takes every shader as far toward Metal and DX12 as a machine without them can: through the
//! translator that wgpu uses there.

use naga::back::pipeline_constants::process_overrides;
use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use packshare_shaders::{Arithmetic, LANES, Shader, TILE, source};

struct Compiled {
    shader: Shader,
    module: naga::Module,
    info: ModuleInfo,
}

/// Every shader, validated with no capability but the one that its arithmetic may use.
fn shaders() -> impl Iterator<Item = Compiled> {
    let variants = [
        (Arithmetic::Portable, Capabilities::empty()),
        (Arithmetic::Int64, Capabilities::SHADER_INT64),
    ];
    variants.into_iter().flat_map(|(arithmetic, capabilities)| {
        Shader::ALL.map(|shader| {
            let text = source(shader, arithmetic);
            let module = naga::front::wgsl::parse_str(&text)
                .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)));
            let info = Validator::new(ValidationFlags::all(), capabilities)
                .validate(&module)
                .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)));
            let constants = [("PAGED".to_owned(), 1.0)].into_iter().collect();
            let (module, info) = process_overrides(&module, &info, None, &constants).unwrap();
            Compiled { shader, module: module.into_owned(), info: info.into_owned() }
        })
    })
}

#[test]
fn every_shader_translates_for_metal() {
    for Compiled { shader, module, info } in shaders() {
        let options = msl::Options { lang_version: (2, 3), ..Default::default() };
        let (_, translation) = msl::write_string(&module, &info, &options, &Default::default())
            .unwrap_or_else(|error| panic!("{shader:?}: {error}"));
        assert!(matches!(translation.entry_point_names[..], [Ok(_)]), "{shader:?}");
    }
}

#[test]
fn every_shader_translates_for_dx12() {
    for Compiled { shader, module, info } in shaders() {
        // The backend uses DX12 only with DXC, which starts at this model.
        let shader_model = hlsl::ShaderModel::V6_0;
        let options = hlsl::Options { shader_model, ..Default::default() };
        let reflection = hlsl::Writer::new(String::new(), &options, &Default::default())
            .write(&module, &info, None)
            .unwrap_or_else(|error| panic!("{shader:?}: {error}"));
        assert!(matches!(reflection.entry_point_names[..], [Ok(_)]), "{shader:?}");
    }
}

#[test]
fn workgroups_have_the_sizes_that_the_host_assumes() {
    for Compiled { shader, module, .. } in shaders() {
        let lanes = if shader == Shader::Tiled { TILE * TILE / 4 } else { LANES };
        assert_eq!(module.entry_points[0].workgroup_size, [lanes as u32, 1, 1], "{shader:?}");
    }
}
