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

#[test]
fn one_command_compares_the_backends_and_writes_a_table_and_a_chart() {
    let desk = Desk::new();
    let report = desk.json("bench backends --backend scalar,auto --network lenet --parties 3");
    let results = report["results"].as_array().unwrap();
    let of_kind = |kind: &str| results.iter().filter(|row| row["kind"] == kind).count();
    assert_eq!((of_kind("call"), of_kind("network")), (11, 1));
    for row in results {
        let times = row["milliseconds"].as_array().unwrap();
        assert!(times.len() == 2 && times.iter().all(|time| time.as_f64().unwrap() > 0.0), "{row}");
    }
    let read = |name| String::from_utf8(desk.read(name)).unwrap();
    assert_eq!(read("packshare-backends.csv").lines().count(), 1 + results.len());
    assert!(read("packshare-backends.svg").contains("lenet"));
}

/// These are counts, so they are the same on any adapter.
#[test]
fn a_gpu_gets_two_submissions_a_round_and_little_more_than_the_messages() {
    let desk = Desk::new();
    let listing = desk.json("backends");
    let is_gpu = |entry: &Value| entry["name"] == "gpu:0" && entry["available"] == true;
    if !listing["backends"].as_array().unwrap().iter().any(is_gpu) {
        assert!(std::env::var("PACKSHARE_REQUIRE_ALL_TESTS").as_deref() != Ok("1"), "{listing}");
        return packshare_kernels::testing::not_run("the counts of a run on a GPU: there is none");
    }
    let run =
        desk.json("bench net minionn --samples 8 --backend gpu --overflow-check --input-guard");
    let sum = |phases: &[&str], pointer: &str| -> f64 {
        phases.iter().map(|&phase| run[phase].pointer(pointer).unwrap().as_f64().unwrap()).sum()
    };
    let both = |pointer| sum(&["offline", "online"], pointer);
    let submissions = both("/device/submissions") / 11.0 / both("/rounds");
    assert!((1.0..=2.2).contains(&submissions), "{submissions}");
    let bytes = both("/device/uploaded_bytes") + both("/device/downloaded_bytes");
    let ratio = bytes / 11.0 / both("/sent_bytes_mean");
    assert!((1.9..=4.0).contains(&ratio), "{ratio}");
    // What `auto` goes by must be close to what a device is really given.
    let counted = run["backend_work"]["transferred_bytes"].as_f64().unwrap();
    assert!((0.85..=1.05).contains(&(counted * 11.0 / bytes)), "{counted} and {bytes}");
    // The total also has the client's few calls.
    let others = run["device"]["submissions"].as_f64().unwrap()
        - sum(&["setup", "offline", "online"], "/device/submissions");
    assert!((0.0..20.0).contains(&others), "{others}");
}
