import math

import numpy as np
import pytest

from percodec import trained
from percodec.bitstream.entropy.logits import LAYOUT, LOGIT_BITS, STORED_BITS
from percodec.jit import array_of
from percodec.tools import slices

SHIFT = LOGIT_BITS - STORED_BITS


@pytest.mark.parametrize(
    "kind", ["photo", "screen", "secondary", "camera_intra", "camera_inter", "screen_intra", "screen_inter"]
)
def test_every_trained_number_reaches_its_logit(kind):
    logits = array_of(slices.initial_contexts(f"{kind}_logits").logits)
    assert np.array_equal(logits[logits != 0] >> SHIFT, [n for n in trained.read(f"{kind}_logits") if n])


def test_a_table_may_grow_without_moving_what_was_trained(monkeypatch):
    title = "context by QP"
    values = trained.read_tables("photo_logits")[title]
    shape = (len(values), values.shape[1] + 5)
    monkeypatch.setitem(LAYOUT, title, (0, shape))
    monkeypatch.setattr(trained, "read_tables", lambda _: {title: values})
    grown = array_of(slices.initial_contexts.__wrapped__("photo_logits").logits)[: math.prod(shape)].reshape(
        shape
    )
    assert np.array_equal(grown[:, :-5] >> SHIFT, values)
    assert not grown[:, -5:].any()
