"""Fits a scikit-learn pipeline on a DataFrame, publishes it to a trial cluster, and queries it.

    pip install pandas scikit-learn skl2onnx
    python sklearn_pipeline.py

The data are the UCI wine data of Forina et al., which scikit-learn includes.
"""

import pandas as pd
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import packshare

wine = load_wine(as_frame=True)
numbers = ["alcohol", "flavanoids", "hue", "proline"]
table = wine.data[numbers].astype("float32")
table["colour"] = pd.qcut(wine.data["color_intensity"], 3, ["pale", "medium", "deep"]).astype(str)
train, test, train_kinds, _ = train_test_split(
    table, wine.target_names[wine.target], random_state=0
)

encode = make_column_transformer((StandardScaler(), numbers), (OneHotEncoder(), ["colour"]))
pipeline = make_pipeline(encode, LogisticRegression()).fit(train, train_kinds)

with packshare.TrialCluster(parties=5) as trial:
    owner = packshare.Owner(trial.cluster, trial.owner_key)
    owner.publish("wine", to_onnx(pipeline, train), calibrate=train)

    client = packshare.Client(trial.cluster, trial.client_key)
    outputs = client.run("wine", test)  # Columns are matched by name.

kinds, probabilities = outputs
print(pd.DataFrame(probabilities, test.index, outputs.class_names).assign(kind=kinds).head())
print(f"same class as scikit-learn: {(kinds == pipeline.predict(test)).sum()} of {len(test)}")
