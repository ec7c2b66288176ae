//! Metrics, probes and logs.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::trial::free_ports;
use crate::{BINARY, Trial, eventually};

/// A name that would end a label or a log field, if it were not escaped.
const NAME: &str = r#"a"} 1 \ b="c"#;

fn get(address: &str, path: &str) -> String {
    let Ok(mut socket) = TcpStream::connect(address) else { return String::new() };
    socket.write_all(format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[tokio::test]
async fn probes_and_metrics_follow_the_servers_state() {
    let (mut trial, address) = (Trial::new(BINARY, 3, 1), &format!("127.0.0.1:{}", free_ports(1)));
    trial.start(2, &["--metrics", address]);
    eventually(async || get(address, "/healthz").starts_with("HTTP/1.1 200")).await;
    assert!(get(address, "/readyz").starts_with("HTTP/1.1 503"));
    assert!(get(address, "/metrics").contains("\npackshare_parties_missing 2\n"));
    assert!(get(address, "/store").starts_with("HTTP/1.1 404"));

    [1, 3].into_iter().for_each(|party| trial.start(party, &[]));
    trial.publish(NAME, 2).await.unwrap();
    trial.factor(NAME).await.unwrap();
    let _idle: Vec<_> = (0..100).map(|_| TcpStream::connect(address).unwrap()).collect();
    assert!(get(address, "/readyz").starts_with("HTTP/1.1 200"));
    let metrics = get(address, "/metrics");
    for line in [
        "packshare_ready 1",
        "packshare_job_seconds_count 1",
        r#"packshare_samples_total{model="a\"} 1 \\ b=\"c"} 1"#,
        r#"packshare_model_servable{model="a\"} 1 \\ b=\"c"} 1"#,
    ] {
        assert!(metrics.lines().any(|given| given == line), "{line} is not in {metrics}");
    }
}

#[tokio::test]
async fn every_party_logs_each_publication_query_and_removal() {
    let mut trial = Trial::new(BINARY, 3, 1);
    trial.start_all(&["--log-format", "json"]).await;
    let key = trial.enrol("owner", "lab").await;
    let mut owner = packshare::cluster::Owner::new(&trial.cluster(), &key);
    let published =
        owner.publish(NAME, &crate::scaler(crate::WIDTH, 2), &Default::default()).await.unwrap();
    trial.factor(NAME).await.unwrap();
    owner.remove(NAME).await.unwrap();
    for party in 1..=3 {
        let log = trial.log(party);
        let lines = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let audit: Vec<_> = lines.filter(|line| line["target"] == "audit").collect();
        assert!(
            audit
                .iter()
                .all(|line| line["model"] == NAME && line["version"] == published.version())
        );
        assert_eq!(audit[0]["key"], key.public()["ed25519:".len()..][..12]);
        let summary: Vec<_> = audit
            .iter()
            .map(|line| json!([line["message"], line["caller"], line["samples"]]))
            .collect();
        let expected = json!([
            ["prepared", "lab", null],
            ["published", "lab", null],
            ["queried", null, 1],
            ["removed", "lab", null]
        ]);
        assert_eq!(json!(summary), expected);
    }
}
