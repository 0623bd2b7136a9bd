import datetime
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tests.commands import pcbs, refusal
from pcbs.measure.label import UNITY, drift
from pcbs_tools.labels.fit import Measurement, fit_label

TEMPERATURES_C = (-40, 0, 25, 60, 85, 125)


def guide_uohm(temperature_c):
    """The selection guide's example in the ppm form."""
    ppm = -0.45837105 * temperature_c**2 + 130.48848 * temperature_c - 2975.730
    return 51.4912 * (1 + ppm / 1e6)


def table(tmp_path, rows, header="temperature_c,resistance_uohm"):
    path = tmp_path / "shunt.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.mark.parametrize(("unit", "scale"), [("uohm", 1), ("mohm", 1e-3), ("ohm", 1e-6)])
def test_the_guides_curve_gives_the_guides_label(tmp_path, unit, scale):
    rows = [(t, guide_uohm(t) * scale) for t in TEMPERATURES_C]
    path = table(tmp_path, rows, f"temperature_c,resistance_{unit}")
    label = pcbs("fit", path, "--date", "2023-02-13").split()[0]
    assert label == "2023021300001R051.4912-0.45837105+130.48848-2975.730"


def test_a_spreadsheets_file_reads_like_a_clean_one(tmp_path):
    rows = [(t, round(guide_uohm(t), 4)) for t in TEMPERATURES_C]
    clean = pcbs("fit", table(tmp_path, rows)).split()[0]
    lines = [f"{t};{r}".replace(".", ",") for t, r in rows]
    text = "\r\n".join(["Oven run", "Temperature (°C);Resistance (µΩ)", *lines, ";"])
    (tmp_path / "saved.csv").write_text(text, encoding="utf-16")
    assert pcbs("fit", tmp_path / "saved.csv").split()[0] == clean


def test_residuals_show_what_the_curve_cannot_follow(tmp_path):
    # Over equal steps, -1, 3, -3, 1 is orthogonal to every quadratic.
    rows = [(0, 99.999), (30, 100.003), (60, 99.997), (90, 100.001)]
    fitted = json.loads(pcbs("fit", table(tmp_path, rows), "--json"))
    assert [row["residual_ppm"] for row in fitted["rows"]] == [-10, 30, -30, 10]
    assert "-30.0" in pcbs("fit", table(tmp_path, rows))
    assert "measure a fourth" in pcbs("fit", table(tmp_path, rows[:3]))


@given(st.floats(10.5, 9900), st.floats(-1.2, 1.2), st.floats(-200, 200))
def test_the_firmware_reads_back_any_shunts_curve(r25_uohm, square_ppm, slope_ppm):
    def true_uohm(t):
        return r25_uohm * (1 + (square_ppm * (t - 25) ** 2 + slope_ppm * (t - 25)) / 1e6)

    measurements = [Measurement(0, t, true_uohm(t)) for t in TEMPERATURES_C]
    label, _ = fit_label(measurements, datetime.date(2025, 1, 1), 7)
    for t in (-50, 25, 150):
        read_uohm = label.r0_pohm / 1e6 * (1 + drift(label.coefficients, t) / UNITY)
        assert read_uohm == pytest.approx(true_uohm(t), rel=2e-8)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([(20, 50), (80, 50.1)], "three temperatures"),
        ([(20, 50), (20.5, 50), (21, 50), (80, 50.1)], "three temperatures"),
        ([(0, 50), (20, 50), (40, 50.5), (60, 50), (80, 50)], "row 4 is"),
        ([(0, 45), (25, 50), (50, 55)], "implausible"),  # copper
        ([(150, 10), (160, 9000), (170, 10)], "no usable label"),
        ([(273, 50), (298, 50), (323, 50)], "row 2: 273 C"),
        ([(0, 0.00005), (25, 0.00005), (50, 0.00005)], "row 2: 5e-05 uOhm"),
        ([(0, 50), (25, "nan"), (50, 50)], "row 3"),
        ([(t % 100, 50) for t in range(100_001)], "limit of 100000 rows"),
    ],
)
def test_data_that_cannot_support_a_curve_is_refused(tmp_path, rows, reason):
    assert reason in refusal("fit", table(tmp_path, rows))


def test_the_resistance_needs_a_unit(tmp_path):
    assert "resistance_uohm" in refusal("fit", table(tmp_path, [(0, 50)], "temperature_c,r"))
