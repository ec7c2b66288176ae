//! `bench net` and `bench op`.

use crate::{Desk, assert_has, assert_run};

#[test]
fn a_network_stands_beside_the_papers_figures() {
    let desk = Desk::new();
    let (text, _) = desk.run("bench net minionn --link lan --csv t.csv --chart c.svg");
    assert_has(
        &text,
        &["46.36", "21.42", "0.93", "24-bit window", "61 bits", "overflow check was off"],
    );
    let chart = String::from_utf8(desk.read("c.svg")).unwrap();
    assert_has(&chart, &["<svg", "67.8 · paper, as published", "24-bit window"]);

    let table = desk.read("t.csv");
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(&table[..]).deserialize().map(Result::unwrap).collect();
    let figure = |name: &str| rows[0][name].parse::<f64>().unwrap();
    let saving = 21.42e6 / figure("online_sent_bytes_mean");
    assert_eq!(rows.len(), 1);
    assert!((figure("paper_online_bytes_over_ours") - saving).abs() < 1e-9 && saving > 9.0);
}

#[test]
fn lists_give_every_possible_combination() {
    let desk = Desk::new();
    let report =
        desk.json("bench op relu --parties 3,5 --threshold 1,2 --backend auto,scalar --repeat 3");
    assert_run(&report, [3, 1, 1], "fused", 1);
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 6);
    assert_run(&results[5], [5, 2, 1], "fused", 1);
    assert_eq!(results[5]["backend"], "scalar");

    let repeats = report["repeats"].as_array().unwrap().iter();
    let mut seconds: Vec<_> = repeats.map(|run| run["online_seconds"].as_f64().unwrap()).collect();
    seconds.sort_by(f64::total_cmp);
    assert_eq!(report["online"]["seconds"], seconds[1]);
    desk.refuses("bench op relu --parties 3,5 --threshold 1,3", &["threshold of 3"]);
}

#[test]
fn the_overflow_check_is_off_unless_asked_for() {
    let desk = Desk::new();
    let plain = desk.json("bench op maxpool --parties 3 --samples 2 --protocol fused,paper");
    assert_run(&plain["results"][1], [3, 1, 1], "paper", 2);
    let checked = desk.json("bench op maxpool --parties 3 --samples 2 --overflow-check");
    assert_eq!([&plain["overflow_check"], &checked["overflow_check"]], [false, true]);
    assert!(checked["online"]["rounds"].as_u64() > plain["online"]["rounds"].as_u64());
}

#[test]
fn the_papers_settings_each_have_its_figures() {
    let report = Desk::new().json("bench op relu --paper-settings");
    for (index, scheme, online_mb) in [(0, [21, 3, 8], 5.31), (1, [21, 7, 4], 7.75)] {
        assert_run(&report["results"][index], scheme, "fused", 1);
        assert_eq!(report["results"][index]["published"][0]["online_mb"], online_mb);
    }
}
