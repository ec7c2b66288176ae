"""Trains a small CNN in PyTorch, and runs it privately among 11 parties.

    pip install torch onnx onnxscript scikit-learn
    python pytorch_cnn.py

The digits are the UCI handwritten digits of Alpaydin and Kaynak, which scikit-learn includes.
"""

import tempfile
from pathlib import Path

import torch
from sklearn.datasets import load_digits
from torch import nn

import packshare

torch.manual_seed(0)
digits = load_digits()
images = torch.tensor(digits.images, dtype=torch.float32).unsqueeze(1) / 16
labels = torch.tensor(digits.target)
(test, train), (test_labels, train_labels) = images.tensor_split([200]), labels.tensor_split([200])

model = nn.Sequential(
    nn.Conv2d(1, 16, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(), nn.Linear(256, 10)
)
optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
for _ in range(80):
    optimizer.zero_grad()
    nn.functional.cross_entropy(model(train), train_labels).backward()
    optimizer.step()

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "cnn.onnx")
    torch.onnx.export(
        model.eval(),
        (test,),
        path,
        input_names=["input"],
        dynamic_shapes=({0: "batch"},),
        verbose=False,
    )
    session = packshare.InferenceSession(path, parties=11)

[logits] = session.run(None, {"input": test})

print(session.report, end="\n\n")
print(f"correct: {(logits.argmax(1) == test_labels.numpy()).sum()} of {len(test)}")
print(f"same class as PyTorch: {(logits.argmax(1) == model(test).argmax(1).numpy()).sum()}")
