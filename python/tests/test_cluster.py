import json
import multiprocessing
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import CASES, COMMAND, DIGIT, assert_close, normal, perceptron, reference, run

import packshare
from packshare import Client, InferenceSession, Owner, TrialCluster

FEEDS = {"x": normal(3, 4)}


@pytest.fixture(scope="module")
def client(trial):
    trial.owner().publish("m", perceptron())
    with trial.client() as client:
        yield client


def test_a_model_is_published_queried_replaced_and_removed(trial):
    owner, client = Owner(trial.cluster, trial.owner_key), Client(trial.cluster, trial.client_key)
    for width in (4, 6):
        published, feeds = owner.publish("changing", perceptron(width)), {"x": normal(2, width)}
        assert published["inputs"][0]["shape"] == [1, width]
        assert_close(client.run("changing", feeds), reference(perceptron(width), feeds))
    [listed] = [model for model in client.status()["models"] if model["name"] == "changing"]
    assert listed["version"] == published["version"]
    owner.remove("changing")
    with pytest.raises(packshare.ModelError, match="no model named"):
        client.run("changing", feeds)


@pytest.mark.parametrize("case", ["features-then-label", "sk-dataframe-pipeline", "two-outputs"])
@pytest.mark.filterwarnings("ignore:calibrated on the samples")
def test_outputs_come_in_the_models_order(trial, client, case):
    path = CASES / case / "model.onnx"
    given = np.load(next(path.parent.glob("input.np?")))
    feeds = {"x": given} if isinstance(given, np.ndarray) else dict(given)
    trial.owner().publish(case, path, calibrate=feeds)
    assert_close(client.run(case, feeds), reference(path, feeds))


def test_status_is_the_commands(trial, client):
    ours = client.status(require_models=True)
    theirs = json.loads(
        run(*COMMAND, "status", "--cluster", trial.cluster, "--key", trial.client_key, "--json")
    )
    assert ours.keys() == theirs.keys() and "error" not in ours
    assert [party["state"] for party in ours["parties"]] == ["ready"] * 5


def test_a_client_rescales_and_its_bad_input_is_refused(client):
    expected = reference(perceptron(), {"x": FEEDS["x"] / 2})
    assert_close(client.run("m", FEEDS, std=2), expected)
    with pytest.raises(packshare.InputError, match="sample 0"):
        client.run("m", FEEDS["x"] * 1e6)
    with pytest.raises(packshare.FixedPointOverflowError):
        client.run("m", [-1000, 1000, -1000, -1000])


def test_access_is_limited(trial, client):
    owner = trial.owner()
    with pytest.raises(packshare.SettingsError, match="allow names no client"):
        owner.publish("limited", perceptron(), allow=[])
    for limit in ({"allow": "sales"}, {"rate": "4/day"}):
        with pytest.raises(packshare.SettingsError, match="'--open' cannot be used with"):
            owner.publish("limited", perceptron(), open=True, **limit)
    owner.publish("limited", perceptron(), rate="4/day", reveal="label")
    assert_close(client.run("limited", FEEDS), [reference(perceptron(), FEEDS)[0].argmax(1)])
    with pytest.raises(packshare.BusyError, match="try again in") as busy:
        client.run("limited", FEEDS)
    assert busy.value.retryable
    owner.publish("limited", perceptron(), allow="ed25519:" + "0" * 64)
    with pytest.raises(packshare.RefusedError):
        client.run("limited", FEEDS)
    with pytest.raises(packshare.RefusedError) as refused:
        Owner(trial.cluster, trial.client_key).remove("limited")
    assert refused.value.party is not None and not refused.value.retryable


def test_threads_share_a_client(client):
    inputs = [normal(2, 4, seed=seed) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        for x, outputs in zip(inputs, pool.map(lambda x: client.run("m", x), inputs)):
            assert_close(outputs, reference(perceptron(), {"x": x}))


def test_a_pickle_holds_paths_and_no_key(trial, client, monkeypatch, tmp_path):
    key = tmp_path / "copy.key"
    key.touch(0o600)
    key.write_text(trial.client_key.read_text())
    monkeypatch.chdir(tmp_path)
    used = Client(trial.cluster, "copy.key", timeout=60)
    used.run("m", FEEDS)
    pickled, secret = pickle.dumps(used), key.read_text().strip().split(":")[1]
    assert secret.encode() not in pickled and bytes.fromhex(secret) not in pickled
    monkeypatch.chdir("/")
    assert_close(pickle.loads(pickled).run("m", FEEDS), reference(perceptron(), FEEDS))
    key.unlink()
    with pytest.raises(packshare.FileError, match="copy.key"):
        pickle.loads(pickled).run("m", FEEDS)


def test_a_key_in_place_of_its_path_is_not_repeated(trial):
    secret = trial.client_key.read_text().strip()
    with pytest.raises(packshare.SettingsError, match="name the key's file") as raised:
        Client(trial.cluster, secret)
    assert secret[-64:] not in str(raised.value)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_queries_and_harms_nothing_of_its_parent(trial, client, tmp_path):
    session, expected = InferenceSession(perceptron(), parties=3), reference(perceptron(), FEEDS)
    session.run(None, FEEDS)
    client.run("m", FEEDS)
    many = normal(500, 4)
    many_expected = reference(perceptron(), {"x": many})
    for name in "abc":
        shutil.copy(DIGIT, tmp_path / f"{name}.png")
    of_images = client.run("m", tmp_path, resize="stretch")

    def child():
        assert_close(client.run("m", tmp_path, resize="stretch"), of_images)
        assert_close(client.run("m", many), many_expected)
        for call in (lambda: session.run(None, FEEDS), lambda: InferenceSession(perceptron())):
            with pytest.raises(packshare.SettingsError, match="spawn"):
                call()
        session.close()
        trial.close()

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0 and trial.cluster.exists()
    assert_close(client.run("m", FEEDS), expected)
    assert_close(session.run(None, FEEDS), expected)


def test_a_trial_cluster_leaves_nothing_behind():
    with TrialCluster(parties=4, spare=1, replicas=2) as trial:
        client = Client(trial.cluster, trial.client_key, deadline=2)
        status = client.status()
        assert (status["spare"], status["replicas"], len(status["parties"])) == (1, 2, 8)
    assert not trial.cluster.parent.exists()
    assert client.status()["error"]["kind"] == "network"
    with pytest.raises(packshare.NetworkError) as raised:
        client.run("m", FEEDS)
    assert raised.value.retryable


def test_a_trial_cluster_ends_with_its_program(tmp_path):
    code = (
        "import packshare; print(packshare.TrialCluster(parties=3).client().status()['threshold'])"
    )
    assert run("env", f"TMPDIR={tmp_path}", sys.executable, "-c", code) == "1\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{"parties": 2}, {"replicas": 0}, {"parties": 10**9}])
def test_an_impossible_trial_cluster_is_refused(options):
    with pytest.raises(packshare.SettingsError):
        TrialCluster(**options)


@pytest.mark.parametrize("options", [{"deadline": 0}, {"timeout": -1}, {"timeout": float("nan")}])
def test_impossible_times_are_refused(trial, options):
    with pytest.raises(packshare.SettingsError, match="must be from"):
        Client(trial.cluster, trial.client_key, **options)
