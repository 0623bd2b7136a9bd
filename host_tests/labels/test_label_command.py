import json
import sys

import numpy as np
import pytest
import zxingcpp
from PIL import Image, ImageFilter, ImageOps

from host_tests.commands import pcbs, refusal
from host_tests.labels.examples import PART_CODE, PPM, RATIO


def test_json_gives_the_labels_own_numbers():
    facts = json.loads(pcbs("label", f"]d1{RATIO.lower()}\r\n", "--json"))
    assert (facts["label"], facts["date"], facts["serial"]) == (RATIO, "2020-11-25", 1)
    assert (facts["r0_uohm"], facts["form"]) == (100.123, "ratio")
    assert facts["coefficients"] == {"a": -0.000000576, "b": 0.00008678, "c": 0.99818876}
    assert (facts["parts"], facts["warnings"]) == (["PCBS6918B100P2AC00"], [])
    assert facts["table"][0] == {
        "temperature_c": -40,
        "resistance_uohm": pytest.approx(100.123 * 0.99379596),
        "ratio": 0.99379596,
    }


def test_text_names_both_parts_that_fit_and_warns_of_the_polarity():
    text = pcbs("label", PPM)
    for expected in ("2023-02-13", "51.4912", "1.00617328", "B = 130.48848", "pins 4 and 5"):
        assert expected in text
    assert "PCBS8518A050P1SC00 or PCBS8536P050T1SN00" in text
    assert "Warning" not in pcbs("label", PPM, "--shunt", "pcbs8518a050p1sc00")


def test_r0_must_fit_the_part():
    assert "does not fit" in refusal("label", PPM, "--shunt", "PCBS8436P025T2AC00")
    assert "must be one of" in refusal("label", PPM, "--shunt", "PCBS1")
    other = PPM.replace("R051", "R075")
    assert "--shunt custom" in refusal("label", other)
    assert "75.4912" in pcbs("label", other, "--shunt", "custom")
    assert "either" in refusal("label")


def code(text):
    symbol = zxingcpp.create_barcode(text, zxingcpp.BarcodeFormat.DataMatrix)
    return Image.fromarray(np.array(zxingcpp.write_barcode_to_image(symbol, scale=6)))


def photograph(*texts, degrees=0, is_light_on_dark=False, tilt=0.0):
    """Off centre, with little contrast, uneven light, blur and grain."""
    image = Image.new("L", (640, 440), 255)
    for index, text in enumerate(texts):
        turned = code(text).rotate(degrees, Image.Resampling.BICUBIC, expand=True, fillcolor=255)
        image.paste(turned, (30 + 300 * index, 40 + 80 * index))
    terms = (1, tilt / 3, 0, 0, 1, 0, tilt / 640, tilt / 440)
    image = image.transform(
        image.size, Image.Transform.PERSPECTIVE, terms, Image.Resampling.BICUBIC, fillcolor=255
    )
    image = ImageOps.invert(image) if is_light_on_dark else image
    levels = np.array(image.filter(ImageFilter.GaussianBlur(1))) * 0.4 + np.linspace(40, 90, 640)
    levels += np.random.default_rng(1).normal(0, 4, levels.shape)
    return Image.fromarray(levels.astype(np.uint8))


def read(image, path, **options):
    image.save(path, **options)
    return json.loads(pcbs("label", "--json", "--image", path))


@pytest.mark.parametrize("is_light_on_dark", [False, True])
@pytest.mark.parametrize(("degrees", "tilt"), [(0, 0), (17, 0), (45, 0), (200, -0.2), (290, 0.2)])
def test_a_photograph_is_read(tmp_path, degrees, tilt, is_light_on_dark):
    image = photograph(RATIO, degrees=degrees, tilt=tilt, is_light_on_dark=is_light_on_dark)
    assert read(image, tmp_path / "shunt.jpg")["label"] == RATIO


def test_a_picture_is_read_however_it_was_saved(tmp_path):
    image, exif = photograph(PPM), Image.Exif()
    exif[0x0112] = 5  # orientation: stored transposed
    transposed = image.transpose(Image.Transpose.TRANSPOSE)
    assert read(transposed, tmp_path / "phone.jpg", exif=exif)["label"] == PPM
    deep = Image.fromarray(np.array(image).astype(np.uint16) * 256)
    assert read(deep, tmp_path / "deep.png")["label"] == PPM
    clear = Image.new("RGBA", code(PPM).size, "black")
    clear.putalpha(ImageOps.invert(code(PPM)))
    assert read(clear, tmp_path / "clear.png")["label"] == PPM


def test_the_other_code_names_the_part(tmp_path):
    path = tmp_path / "both.png"
    facts = read(photograph(PART_CODE, PPM, degrees=10), path)
    assert (facts["label"], facts["parts"]) == (PPM, ["PCBS8536P050T1SN00"])
    assert "shows a PCBS8536" in refusal("label", "--image", path, "--shunt", "PCBS8518A050P1SC00")


@pytest.mark.parametrize(
    ("texts", "reason"),
    [((), "No Data Matrix"), ((PART_CODE,), "scan the other code"), ((PPM, RATIO), "Crop it")],
)
def test_a_picture_without_exactly_one_label_is_refused(tmp_path, texts, reason):
    photograph(*texts).save(tmp_path / "shunt.png")
    assert reason in refusal("label", "--image", tmp_path / "shunt.png")


def test_a_bad_file_is_refused(tmp_path):
    path = tmp_path / "shunt.png"
    path.write_text(PPM)
    assert "is not a picture" in refusal("label", "--image", path)
    photograph(PPM).save(path)
    path.write_bytes(path.read_bytes()[:5000])
    assert "Cannot read the picture" in refusal("label", "--image", path)
    Image.new("1", (9000, 8000)).save(path)
    assert "64 megapixels" in refusal("label", "--image", path)
    with path.open("wb") as file:
        file.truncate(50_000_001)
    assert "50 MB" in refusal("label", "--image", path)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "pcbs_tools.labels.photo", raising=False)
    monkeypatch.setitem(sys.modules, "zxingcpp", None)
    assert "pip install zxing-cpp" in refusal("label", "--image", __file__)
