import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, COMMAND, EXAMPLES, assert_close, reference, run

import packshare


def test_the_scikit_learn_pipeline():
    output = run(sys.executable, EXAMPLES / "sklearn_pipeline.py")
    assert "same class as scikit-learn: 45 of 45" in output


def test_the_pytorch_cnn():
    pytest.importorskip("torch")
    pytest.importorskip("onnxscript")
    assert "same class as PyTorch: 200" in run(sys.executable, EXAMPLES / "pytorch_cnn.py")


@pytest.mark.skipif(
    not os.environ.get("PACKSHARE_TEST_PRETRAINED"),
    reason="it downloads DistilBERT; set PACKSHARE_TEST_PRETRAINED=1",
)
def test_the_sentiment_of_a_typed_sentence():
    output = run(sys.executable, EXAMPLES / "sentiment.py", input="A tedious, joyless mess.\n")
    assert "private: NEGATIVE" in output and "PyTorch: NEGATIVE" in output


IN_SMALL_RAY = """import ray, runpy, sys
ray.init(num_cpus=2, include_dashboard=False, object_store_memory=100_000_000)
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")"""


def confined_to_loopback(home):
    """The environment for a Ray of the test's own, which calls no other host."""
    # Without this file Ray asks the clouds' metadata services where it is, statistics or not.
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return {
        "HOME": home,
        "RAY_TMPDIR": home,
        "RAY_ADDRESS": "local",
        "RAY_USAGE_STATS_ENABLED": "0",
        # On any system, this makes the node's address loopback.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


@pytest.fixture
def replicas(tmp_path):
    """Two replicas of three server processes, whose logs show who answered."""
    with packshare.TrialCluster(parties=3, replicas=2) as ports:
        # A trial has found free ports, and its files serve again once it has stopped.
        for file in [*ports.cluster.parent.glob("*.key"), ports.cluster]:
            (tmp_path / file.name).touch(0o600)
            (tmp_path / file.name).write_text(file.read_text())
    with contextlib.ExitStack() as stack:
        for replica in (1, 2):
            for party in (1, 2, 3):
                log = stack.enter_context(open(tmp_path / f"log{party}-{replica}", "w"))
                options = (
                    f"--key party{party}.key --store store{party}-{replica} --replica {replica}"
                )
                command = [*COMMAND, "serve", "--cluster=cluster.toml", "--log-format=json"]
                server = subprocess.Popen(command + options.split(), cwd=tmp_path, stderr=log)
                stack.enter_context(server)
                stack.callback(server.terminate)
        client = packshare.Client(tmp_path / "cluster.toml", tmp_path / "client.key")
        limit = time.monotonic() + 120
        while "error" in (status := client.status()):
            assert time.monotonic() < limit, status
            time.sleep(0.1)
        yield tmp_path


@pytest.mark.filterwarnings("ignore:calibrated on the samples")
def test_ray_scores_a_parquet_data_set_on_two_replicas(replicas):
    path = CASES / "sk-dataframe-pipeline/model.onnx"
    typical, random = np.load(path.with_name("input.npz")), np.random.default_rng(0)
    rows = pd.DataFrame({name: random.choice(typical[name].ravel(), 2000) for name in "dcba"})
    (replicas / "rows").mkdir()
    for start in range(0, len(rows), 500):
        rows[start:][:500].reset_index().to_parquet(replicas / f"rows/{start}.parquet")
    owner = packshare.Owner(replicas / "cluster.toml", replicas / "owner.key")
    owner.publish("m", path, calibrate=rows)

    # Ray's sockets need a short path.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        script = [sys.executable, "-c", IN_SMALL_RAY, EXAMPLES / "ray_scoring.py"]
        arguments = ["cluster.toml", "client.key", "m", "rows", "scored", "--batch-size=50"]
        run(*script, *arguments, cwd=replicas, env=os.environ | confined_to_loopback(home))

    scored = pd.read_parquet(replicas / "scored").sort_values("index")
    labels, probabilities = reference(path, {name: rows[[name]].to_numpy() for name in rows})
    assert_close([np.float32(scored.output_probability.tolist())], [probabilities])
    is_clear = np.diff(np.sort(probabilities)[:, -2:]).ravel() > 0.01
    np.testing.assert_array_equal(scored.output_label[is_clear], labels[is_clear])
    logs = [(replicas / f"log1-{replica}").read_text().splitlines() for replica in (1, 2)]
    answered = [sum(json.loads(line).get("samples", 0) for line in log) for log in logs]
    assert min(answered) > 0 and sum(answered) >= len(rows), answered
