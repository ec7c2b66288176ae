//! `packshare backends` and `packshare bench kernels`, as a script would use them.

use serde_json::{Value, json};

use crate::Desk;

#[test]
fn auto_picks_an_available_backend_and_never_a_software_gpu() {
    let listing = Desk::new().json("backends");
    let entries = listing["backends"].as_array().unwrap();
    for part in listing["auto"]["backend"].as_str().unwrap().split('+') {
        let usable = |entry: &Value| {
            entry["name"].as_str().unwrap().starts_with(part)
                && entry["available"] == true
                && entry["software"] == false
        };
        assert!(entries.iter().any(usable), "{listing}");
    }
}

#[test]
fn kernel_figures_come_as_json_csv_and_a_chart() {
    let desk = Desk::new();
    let report = desk.json(
        "bench kernels --backend auto --threads 1 --milliseconds 0 --csv t.csv --chart c.svg",
    );
    let results = report["results"].as_array().unwrap();
    for shape in [[512, 512, 512], [1024, 576, 22], [8, 11, 65536], [43, 63, 16384]] {
        let row = results.iter().find(|row| row["shape"] == json!(shape)).unwrap();
        assert_eq!((&row["kernel"], &row["threads"]), (&json!("matmul"), &json!(1)));
        assert!(row["gmacs"].as_f64().unwrap() > 0.0);
    }
    for network in ["minionn", "lenet", "alexnet", "vgg16"] {
        let layers = results.iter().filter(|row| row["kernel"] == "convolve");
        assert!(layers.filter_map(|row| row["source"].as_str()).any(|s| s.starts_with(network)));
    }
    let read = |name| String::from_utf8(desk.read(name)).unwrap();
    assert_eq!(read("t.csv").lines().count(), 1 + results.len());
    assert!(read("c.svg").contains("512×512×512"));
}

/// Only Vulkan's loader can be told to find no driver.
#[cfg(target_os = "linux")]
#[test]
fn without_a_driver_the_gpu_is_listed_as_missing_and_refused() {
    let desk = Desk::new();
    let driverless = |arguments| {
        let mut command = desk.command(arguments);
        command.envs(["VK_DRIVER_FILES", "VK_ICD_FILENAMES"].map(|name| (name, "/dev/null")));
        command
    };
    let listing = crate::succeed(&mut driverless("backends --json")).0;
    let listing: Value = serde_json::from_str(&listing).unwrap();
    let last = listing["backends"].as_array().unwrap().last().unwrap();
    assert_eq!((&last["name"], &last["available"]), (&json!("gpu"), &json!(false)));
    let refusal = driverless("bench kernels --backend gpu").output().unwrap();
    assert_eq!(refusal.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("no GPU adapter was found"));
}
