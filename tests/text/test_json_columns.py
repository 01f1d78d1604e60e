"""JSON that is written a column at a time reads back as Python's own parser expects."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pdloc.base.encoding import json_objects, json_rows


@given(
    st.text(),
    st.lists(st.none() | st.text(st.characters(codec="utf-8") | st.sampled_from(',\n"%s')), max_size=5),
)
def test_any_text_survives_as_a_key_or_a_value(key, labels):
    texts = json_objects({f"%{key}": json_rows(np.array(labels, object))})
    assert [json.loads(text) for text in texts] == [{f"%{key}": label} for label in labels]


@given(arrays(float, array_shapes(max_dims=3), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_numbers_keep_their_digits_and_their_places(values):
    assert [json.loads(text) for text in json_rows(values)] == values.tolist()


def test_an_unknown_row_is_null_and_so_is_an_open_end():
    assert json_rows(np.array([[np.nan, np.nan], [2.5, np.inf]])) == ["null", "[2.5,null]"]
