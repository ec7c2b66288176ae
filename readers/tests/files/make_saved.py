"""Write saved.zip: files as other libraries save them, and the pixels that Pillow reads from each image.

    pip install numpy pillow openpyxl xlsxwriter
    python readers/tests/files/make_saved.py
"""

import datetime
import io
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import xlsxwriter
from PIL import Image, ImageOps

SIDE = 6
random = np.random.default_rng(1)
files: dict[str, bytes] = {}


def add_image(name: str, file: bytes) -> None:
    files[f"images/{name}"] = file
    files[f"pixels/{name}"] = ImageOps.exif_transpose(Image.open(io.BytesIO(file))).convert("RGBA").tobytes()


def saved(mode: str, kind: str, **options: Any) -> bytes:
    image, file = Image.frombytes("RGBA", (SIDE, SIDE), random.bytes(4 * SIDE**2)), io.BytesIO()
    (image if "A" in mode else image.convert("RGB")).convert(mode).save(file, kind, **options)
    return file.getvalue()


def plain_tiff(order: str, bits: int, samples: int, space: int, more: dict[int, list[int]]) -> bytes:
    """An uncompressed TIFF of a kind that Pillow reads, but does not write."""
    planes = samples if more.get(284) == [2] else 1
    plane = SIDE * ((SIDE * samples // planes * bits + 7) // 8)
    tags = {256: [SIDE], 257: [SIDE], 258: [bits] * samples, 259: [1], 262: [space], 277: [samples], 278: [SIDE],
            273: [8 + plane * i for i in range(planes)], 279: [plane] * planes, **more}
    data, entries = random.bytes(plane * planes), b""
    for tag, values in sorted(tags.items()):
        value = struct.pack(f"{order}{len(values)}H", *values)
        if len(value) > 4:
            data, value = data + value, struct.pack(f"{order}I", 8 + len(data))
        entries += struct.pack(f"{order}HHI", tag, 3, len(values)) + value.ljust(4, b"\0")
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(data))
    return head + data + struct.pack(f"{order}H", len(tags)) + entries + bytes(4)


def images() -> None:
    for mode in ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBX", "CMYK"):
        add_image(f"{mode}.tif", saved(mode, "TIFF"))
        add_image(f"{mode}-lzw.tif", saved(mode, "TIFF", compression="tiff_lzw", tiffinfo={} if mode == "1" else {317: 2}))
    for mode, compression in (("1", "group4"), ("L", "packbits"), ("RGB", "tiff_adobe_deflate")):
        add_image(f"{compression}.tif", saved(mode, "TIFF", compression=compression))
        add_image(f"{compression}-fill-order.tif", saved(mode, "TIFF", compression=compression, tiffinfo={266: 2}))
    add_image("group4-white-is-zero.tif", saved("1", "TIFF", compression="group4", tiffinfo={262: 0}))
    add_image("big.tif", saved("P", "TIFF", big_tiff=True))
    for mode in ("RGB", "YCbCr"):
        add_image(f"lossy-{mode}.tif", saved(mode, "TIFF", compression="jpeg"))
    for order, name in (("<", "little"), (">", "big")):
        add_image(f"fill-order-{name}.tif", plain_tiff(order, 1, 1, 0, {266: [2]}))
        add_image(f"premultiplied-{name}.tif", plain_tiff(order, 8, 4, 2, {338: [1]}))
        add_image(f"palette-{name}.tif", plain_tiff(order, 4, 1, 3, {320: list(random.integers(0, 2**16, 48))}))
    for bits in (2, 4, 8):
        for space in (0, 1):
            add_image(f"grey-{bits}-{space}.tif", plain_tiff("<", bits, 1, space, {}))
    add_image("planes.tif", plain_tiff("<", 8, 3, 2, {284: [2]}))
    for mode in ("1", "LA", "P"):
        add_image(f"{mode}.png", saved(mode, "PNG"))
    for mode in ("1", "P", "RGB"):
        add_image(f"{mode}.bmp", saved(mode, "BMP"))
    add_image("lossy-CMYK.jpg", saved("CMYK", "JPEG"))
    exif = Image.Exif()
    exif[0x112] = 6
    for kind in ("TIFF", "PNG", "WEBP"):
        add_image(f"turned.{kind.lower()}", saved("RGB", kind, exif=exif, lossless=True))
    # Pillow drops one prefix as it saves.
    add_image("exif-prefix.webp", saved("RGB", "WEBP", exif=b"Exif\0\0" + exif.tobytes(), lossless=True))


def workbooks() -> None:
    sheets: dict[str, list[list[Any]]] = {
        "formula-row": [[1, 5, 3], ["=A2*2", "=B2*2", "=C2*2"], [2, 9, 4]],
        "formula-first": [["=1", "=2", "=3"], [2, 9, 4]],
        "formula-column": [[1, "=A2+C2", 5], [2, "=A3+C3", 9]],
        "formula-total": [[1, 5, 3], [2, 9, 4], ["Total", "=SUM(B2:B3)", "=SUM(C2:C3)"]],
        "errors-first": [["#DIV/0!"] * 3, [2, 9, 4]],
        "not-available": [[1, "#N/A", 3]],
        "comma-text": [[1.234, 5, 3], [2.125, "0,5", 4]],
        "doubtful-text": [[1.5, "1,234", 3]],
        "date": [[datetime.date(2024, 1, 2), "x", "y"]],
    }
    for name, rows in sheets.items():
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in [["a", "b", "c"], *rows]:
            book.active.append(row)
        book.save(file)
        files[f"{name}.xlsx"] = file.getvalue()
    for name, result in (("placeholder", 0), ("given-result", 4)):
        file = io.BytesIO()
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, [1, 0, 3])
            sheet.write_formula("B1", "=A1+C1", None, result)
        files[f"{name}.xlsx"] = file.getvalue()


if __name__ == "__main__":
    images()
    workbooks()
    with zipfile.ZipFile(Path(__file__).with_name("saved.zip"), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
