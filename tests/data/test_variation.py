"""Write a table, vary it as people and programs do, and read it back."""

import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from support import hmd_text, synthetic_frame

FRAME = synthetic_frame("Österreich", range(2000, 2002)).query("age < 12").reset_index(drop=True)
SEX_WORDS = [("female", "male"), ("F", "M"), ("Women", "Men"), ("女", "男")]


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    marks=st.sampled_from(
        [
            (",", ".", ""),
            (",", ".", ","),
            (";", ",", "."),
            (";", ",", " "),
            ("\t", ".", ""),
            ("|", ".", "'"),
        ]
    ),
    words=st.sampled_from(SEX_WORDS),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    extras=st.sets(st.sampled_from(["title", "blank", "footnote", "total", "spaces"])),
    order=st.permutations(range(len(FRAME))),
)
@pytest.mark.slow
def test_ordinary_variation_gives_the_same_figures(
    tmp_path_factory, encoding, newline, marks, words, case, extras, order
):
    delimiter, decimal, thousands = marks
    words = SEX_WORDS[0] if encoding == "cp1252" and words[0] == "女" else words

    def figure(value):
        text = f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})
        return f'"{text}"' if delimiter in text else text

    rows = [[case(name) for name in FRAME.columns]]
    for row in FRAME.iloc[list(order)].itertuples(index=False):
        rows.append(
            [
                row.country,
                words[row.sex == "male"],
                str(row.year),
                str(row.age),
                figure(row.deaths),
                figure(row.exposure),
            ]
        )
    if "total" in extras:
        rows.append(["Österreich", words[0], "2000", "Total", figure(9999), figure(9999999)])
    lines = [(delimiter + " " * ("spaces" in extras)).join(row) for row in rows]
    if "blank" in extras:
        lines[5:5] = ["", delimiter * 5]
    lines = (
        ["Table 3: Mortality by age", ""] * ("title" in extras)
        + lines
        + ["", "Source: register, 2021"] * ("footnote" in extras)
    )
    path = tmp_path_factory.mktemp("v") / "table.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    data = bm.read_mortality(path)
    assert data["population"].item() == "Österreich"
    for name in ("deaths", "exposure"):
        np.testing.assert_allclose(data[name].to_numpy().ravel(), FRAME[name])


def test_shift_jis_with_japanese_labels(tmp_path):
    text = '年次,年齢,性別,人口（千人）\n令和2年,0～4歳,女,"2,215.5"\n令和2年,5歳以上,女,"62,580"\n'
    (tmp_path / "t.csv").write_bytes(text.encode("cp932"))
    count = bm.read_population(tmp_path / "t.csv")["count"].sel(sex="female", year=2020)
    assert count.to_numpy().tolist() == [[2_215_500, 62_580_000]]


def test_thousands_or_decimal_is_asked_not_guessed(tmp_path):
    (tmp_path / "t.csv").write_text("year;age;deaths;exposure\n2000;0;5;1,234\n2000;1;0;2,345\n")
    with pytest.raises(bm.InputError, match="may be thousands or a decimal.*--decimal"):
        bm.read_table(tmp_path / "t.csv")
    assert bm.read_table(tmp_path / "t.csv", decimal=".")["value"].tolist()[2] == 1234
    assert bm.read_table(tmp_path / "t.csv", decimal=",")["value"].tolist()[2] == 1.234


def test_a_stray_byte_does_not_turn_utf8_into_another_code_page(tmp_path):
    (tmp_path / "t.csv").write_bytes(
        FRAME.to_csv(index=False).encode().replace(b"reich", b"r\xe9ich", 1)
    )
    with pytest.raises(bm.InputError, match="stray byte in line 2"):
        bm.read_mortality(tmp_path / "t.csv")


def _binary(write):
    file = io.BytesIO()
    write(file, index=False)
    return file.getvalue()


SAMPLES = [
    FRAME.to_csv(index=False).encode(),
    hmd_text(FRAME.assign(rate=0.01), "rate").encode(),
    b"country_code\tname\t2010-2015\t2015-2020\n900\tWorld\t2.5\t2.4\n392\tJapan\t1.4\t1.3\n",
    _binary(FRAME.to_parquet),
    _binary(FRAME.to_excel),
]


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=6)),
        min_size=1,
        max_size=4,
    )
)
@pytest.mark.slow
def test_damaged_bytes_give_our_error_or_a_result(tmp_path_factory, sample, edits):
    content = bytearray(SAMPLES[sample])
    for where, removed, inserted in edits:
        at = int(where**2 * len(content))
        content[at : at + removed] = inserted
    path = tmp_path_factory.mktemp("d") / "damaged"
    path.write_bytes(content)
    for reader in (
        bm.read_mortality,
        bm.read_fertility,
        bm.read_population,
        bm.read_migration,
        bm.read_asfr,
    ):
        with contextlib.suppress(bm.InputError):
            assert reader(path).data_vars
