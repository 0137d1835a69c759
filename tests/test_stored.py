"""Pickles of every released format still open."""

import base64
import pickle
import zlib
from pathlib import Path

import numpy as np

import casecontrol as cc
from stored import stored_objects
from studies import COFFEE

# Of [COFFEE, compute("or.exact", Table([9, 9], [3, 0], 4, 2)), compute("test.fisher", Table(0, 0, 1, 1))].
VERSION_1 = """
eJyVVM9PE0EUbgu0C0WFCxHUhOilHtxA8NcBaQ1GjA2NwlWzbrvTzup2p5mZBZpIFBMqTebWZ/wL/BP06tl49OjNkyfjwcQj
vtltoUCBOk37Xue9ed+b7715rwffrSVj4XoKGWUUA9eTri9ApSpE2lJyaIE6X7IFKTFfcuaZji1ts2rLEiUOqPRypK0SKbSr
YUkeCImmBqxAJqMm/KBaq5tWiXFiVgOMbnNu10GNWlzHFOhfkvroUOiJyL4TubQgH9uGxXgR3upY+Th+RhpAz6ghR9ZrRB9K
lG9DcyeyD6j4PBQKhYe7uMKffExCsbn4KLrh72x/8vQFGJaO0nM6Pzp+MLvJPbx+1+l5/R/e4Xvs/c/169cf3hG+cqfEPdav
P7zp3EE505a32nLskN1oy+tteXNvX+NJaDYRItHAPyugJrt7nPgV1ycmJwIbFlRyJVJacHULCpv4UJJWUfc97KiUVaxbnK2j
alhltxLgIVBTPaLtGVP329p+vEGMICCfUMmySzxHgN40iJAuvjQCR7lJbIfMjC3ELtst/rfTKa/0zdSAh/kcf+bHpvvzxpdP
2Q/f5y4tT30Lu0sNUrdCTwJ68f7rlYW53AGgtMcqVs1as73gpCQ7ZX5256P5OP3nsz4bqJSDE8b19F3x7TNJQi0pcOwEkerZ
RYL2QtBALMOqElsgb6BGmOMIi9vSZcgm7kvKcBYZjJtkw8ZpooatGmdrrkM4qPGuWkzPmLPmjLYLInHQVbAcF3rUat9qrHbU
FmSWsr/K4VLDcp1dEwjgwFJ298nA7K/dN3rabIFOls63C0uzTZrboXfpvc7GUj5OH2wCtXr0e0SX0f0qBC2jM8Xvc2TkYo9U
O02CuSZXI+5wLp71meX6ZcarmiUfthGjN+KEShRnu2foy54zNB6P0vHCalBfpW0hWMmNwtOaSmMKEptcUCSdciqopOv7jNGN
HjwR8x8MywHo
"""


def test_counts_and_results_of_version_1_open_whole():
    sets, *results = pickle.loads(zlib.decompress(base64.b64decode(VERSION_1)))
    assert sets == COFFEE
    fresh = [
        cc.compute("or.exact", cc.Table([9, 9], [3, 0], 4, 2)),
        cc.compute("test.fisher", cc.Table(0, 0, 1, 1)),
    ]
    for old, new in zip(results, fresh, strict=True):
        assert repr(old) == repr(new)
        assert old.to_dict().keys() == new.to_dict().keys()


def test_every_stored_type_of_version_2_opens_whole():
    text = Path(__file__).with_name("version_2.txt").read_text()
    fresh = stored_objects()
    for name, old in pickle.loads(zlib.decompress(base64.b64decode(text))).items():
        if not isinstance(old, cc.Result):
            assert (old, repr(old)) == (fresh[name], repr(fresh[name]))
            continue
        for result in (old, pickle.loads(pickle.dumps(old)), old[:]):
            assert (result.labels, result.options) == (fresh[name].labels, fresh[name].options)
            assert result.details.keys() == fresh[name].details.keys() - {"cases", "controls"}
            assert len(result.notes) == len(fresh[name].notes)
            np.testing.assert_allclose(
                result.to_frame().select("estimate", "low", "high", "p_value"),
                fresh[name].to_frame().select("estimate", "low", "high", "p_value"),
                rtol=1e-9,
            )
