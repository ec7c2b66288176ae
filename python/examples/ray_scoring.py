"""Scores a Parquet data set against a cluster, with Ray Data.

    pip install "ray[data]"
    python ray_scoring.py cluster.toml client.key MODEL rows.parquet scored/

Ray cuts the rows into batches, and each query goes to the least busy replicas. Ray's workers see the
rows and the results in the clear, so they must be the client's own machines. The cluster file and
the key must be at the same paths on all of them, since a pickled client holds only those paths.
"""

import argparse
import time

import pyarrow as pa
import ray

import packshare

ATTEMPTS = 5


class Scorer:
    """Adds the model's outputs to each batch. Each Ray actor keeps its own connections."""

    def __init__(self, client: packshare.Client, model: str) -> None:
        self.client, self.model = client, model

    def __call__(self, batch: pa.Table) -> pa.Table:
        outputs = self.query(batch)
        for name, values in zip(outputs.names, outputs):
            batch = batch.append_column(name, pa.array(values.tolist()))
        return batch

    def query(self, batch: pa.Table) -> packshare.Outputs:
        for attempt in range(1, ATTEMPTS):
            try:
                return self.client.run(self.model, batch)
            except packshare.Error as error:
                if not error.retryable:
                    raise
                time.sleep(2**attempt)
        return self.client.run(self.model, batch)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name in ("cluster", "key", "model", "rows", "scored"):
        parser.add_argument(name)
    parser.add_argument("--actors", type=int, default=2, help="about two for each replica")
    parser.add_argument("--batch-size", type=int, default=1024)
    args = parser.parse_args()

    client = packshare.Client(args.cluster, args.key, progress=False)
    ray.data.read_parquet(args.rows).map_batches(
        Scorer,
        fn_constructor_args=(client, args.model),
        batch_format="pyarrow",
        batch_size=args.batch_size,
        compute=ray.data.ActorPoolStrategy(size=args.actors),
        num_cpus=0.25,  # An actor mostly waits for the parties.
    ).write_parquet(args.scored)


if __name__ == "__main__":
    main()
