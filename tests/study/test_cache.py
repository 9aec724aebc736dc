import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayessev.data.expressions import columns_in
from bayessev.data.syntax import quote_name
from bayessev.report.document import Callout, Figure, Paragraph, Section
from bayessev.report.tables import frame_table
from bayessev.study import codec
from bayessev.study.cache import Cache
from bayessev.study.fingerprints import frame_digest, mentioned_columns

FRAME = pd.DataFrame(
    {
        "outcome": pd.Categorical(["K", "O", None], ["O", "K"], ordered=True),
        "term": ["007", "", "NA"],
        "estimate": [0.1 + 0.2, np.nan, -np.inf],
        "rows": [1, 2, 2**60],
        "df": pd.array([1, None, 3], dtype="Int64"),
        "best": [True, False, True],
    }
)


def through_json(value):
    return codec.decode(json.loads(json.dumps(codec.encode(value))))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("term"),
        FRAME.set_index(["term", "rows"]),
        pd.concat({"a": FRAME, "b": FRAME}, axis=1),
    ],
)
def test_frames_come_back_exactly(frame):
    frame = frame.copy()
    frame.attrs["notes"] = ["A doubt."]
    back = through_json(frame)
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    assert back.attrs == frame.attrs


def test_statistics_and_blocks_come_back_exactly():
    statistics = pd.Series({"n_obs": 3, "aic": 1.5, "converged": True, "null": "equal shares"})
    pd.testing.assert_series_equal(through_json(statistics), statistics)
    blocks = (Paragraph("a"), Callout("a"), Figure("f", "", b"\x89\0"), frame_table("t", "", FRAME))
    assert through_json(Section("s", blocks, folded=True)) == Section("s", blocks, folded=True)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
        lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_plain_values_come_back(value):
    assert through_json(value) == value


@pytest.mark.parametrize("damaged", ["key.jsonl", "key.nc"])
@pytest.mark.parametrize("damage", [lambda b: b[:-4], lambda b: b.replace(b"17", b"18"), None])
def test_a_damaged_entry_is_absent(tmp_path, damaged, damage):
    cache = Cache(tmp_path)
    cache.put("key", {"value": 17}, b"17 draws")
    assert cache.get("key") == {"value": 17}
    path = cache.folder / damaged
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    assert cache.get("key") is None


def test_the_data_digest_sees_values_rows_and_the_base_level():
    light = pd.DataFrame({"light": pd.Categorical(["day", "dark"], ["day", "dark"])})
    variants = [
        light,
        light.iloc[::-1],
        light.iloc[:1],
        light.assign(light=light.light.cat.reorder_categories(["dark", "day"])),
        light.assign(light=light.light.cat.as_ordered()),
        light.astype(str),
    ]
    assert len(set(map(frame_digest, variants))) == len(variants)
    assert frame_digest(light.copy()) == frame_digest(light)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.text("aZé_1 .()-/²ß", min_size=1, max_size=8).filter(lambda name: name == name.strip()))
def test_a_column_that_an_expression_reads_is_always_counted_as_mentioned(name):
    source = f"log({quote_name(name)})+other*2"
    frame = pd.DataFrame(columns=[name, "other", "unread"])
    assert len(columns_in(source)) == 2
    assert mentioned_columns(frame, {"key": [source]}) == sorted([name, "other"])
