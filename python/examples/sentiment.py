"""Judges a typed sentence with DistilBERT, so that no party sees the sentence or the weights.

    pip install torch transformers onnx onnxscript
    python sentiment.py ["A warm and funny film."]

The model is Hugging Face's, fine-tuned on the Stanford Sentiment Treebank. The tokenizer runs at
the client, and pads every sentence to one length, so the parties do not learn even that.
"""

import sys
import tempfile
from pathlib import Path

import torch
from transformers import AutoModelForSequenceClassification, AutoTokenizer

import packshare

NAME = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"
TOKENS = 32
TYPICAL = [
    "Superb!",
    "Dull, far too long, and a waste of a good cast.",
    "The parcel arrived on Monday.",
    "I doubted that it would work, but it has not let me down once.",
    "Why does the screen go blank whenever I plug in the charger?",
    (
        "The room was clean and quiet, the staff remembered our names, and breakfast on the "
        "terrace above the old harbour was the best part of every day of our stay."
    ),
]

tokenizer = AutoTokenizer.from_pretrained(NAME)
model = AutoModelForSequenceClassification.from_pretrained(NAME).eval()


def tokenize(sentences: list[str]) -> dict[str, torch.Tensor]:
    tokens = tokenizer(
        sentences, padding="max_length", truncation=True, max_length=TOKENS, return_tensors="pt"
    )
    return {name: tokens[name] for name in ("input_ids", "attention_mask")}


typical = tokenize(TYPICAL)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "distilbert.onnx")
    batch = {name: {0: "batch"} for name in typical}
    torch.onnx.export(model, (), path, kwargs=typical, dynamic_shapes=batch, verbose=False)
    session = packshare.InferenceSession(path, parties=3, calibrate=typical)

tokens = tokenize([" ".join(sys.argv[1:]) or input("A sentence: ")])
[logits] = session.run(None, tokens)

print(session.report, end="\n\n")
for who, scores in [("private", torch.tensor(logits)), ("PyTorch", model(**tokens).logits)]:
    probability, index = scores[0].softmax(0).max(0)
    print(f"{who}: {model.config.id2label[int(index)]}, with probability {probability:.4f}")
