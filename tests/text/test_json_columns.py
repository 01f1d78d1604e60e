"""JSON that is written a column at a time reads back as Python's own parser expects."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pdloc.store.json_columns import column, objects, rows


@given(
    st.text(),
    st.lists(st.none() | st.text(st.characters(codec="utf-8") | st.sampled_from(',\n"%s')), max_size=5),
)
def test_any_text_survives_as_a_key_or_a_value(key, labels):
    texts = rows(objects({f"%{key}": column(np.array(labels, object))}), len(labels))
    assert [json.loads(text) for text in texts] == [{f"%{key}": label} for label in labels]


@given(arrays(float, array_shapes(max_dims=3), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_numbers_keep_their_digits_and_their_places(values):
    assert [json.loads(text) for text in rows(column(values), len(values))] == values.tolist()


def test_an_unknown_row_is_null_and_so_is_an_open_end():
    assert rows(column(np.array([[np.nan, np.nan], [2.5, np.inf]])), 2) == ["null", "[2.5,null]"]
