import json
import os
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddc
from ddc._load import KINDS
from ddc._storage.digests import digests
from tests.storage.designs import loaded

KEPT = Path(__file__).parent / "version_1"
TEXTS = {path.stem: path.read_bytes() for path in sorted(KEPT.glob("*.json"))}
FIXED = {kind.name: kind.fixed for kind in KINDS}
JUNK = [None, True, "", "inf", "nan", "a.b", "\ud800", [], {}, [[]], [1, [2]], {"A": 1}]
JUNK += [0, -1, 0.5, 3, 10**9, 10**200, 1e-320, 1e99, -1e308]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "design.json"


def places(value, route=()):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in list(keys)[: 2 if isinstance(value, list) else None]:
        yield (*route, key)
        yield from places(value[key], (*route, key))


def damaged(text, random, within=None):
    document = json.loads(text)
    *route, key = random.choice([p for p in places(document) if within in (None, p[0])])
    parent, how = reduce(getitem, route, document), random.randrange(4)
    if how == 0:
        del parent[key]
    elif how > 1 and type(parent[key]) is float:
        parent[key] *= random.choice([-1, 0, 0.5, 1 + 1e-9, 1.2, 4, 1e6])
    else:
        parent[key] = random.choice(JUNK)
    return document


def require_sound(path, original):
    """The file is refused, or it works, and any certificate is true of the plant that was saved."""
    try:
        design, _ = loaded(path)
    except ddc.DataError as error:
        assert path.name in str(error)
        return
    assert repr(design) and design._repr_html_()
    if design.controller.dt:
        assert np.isfinite(design.runner().step(design.operating_point.y)).all()
    if design.certified:
        proof, poles = json.loads(original)["proof"], design.closed_loop().poles()
        assert design.certificate.check() and design.confidence == proof["confidence"]
        assert np.abs(poles).max() < 1 if design.controller.dt else poles.real.max() < 0
    else:
        assert design.certificate is design.region_of_attraction is None


@settings(max_examples=200)
@given(st.sampled_from(list(TEXTS)), st.integers(0, 2**32), st.sampled_from([None, "controller"]))
def test_a_damaged_entry_gives_an_error_or_a_sound_design(path, kind, seed, within):
    path.write_text(json.dumps(damaged(TEXTS[kind], Random(seed), within)))
    require_sound(path, TEXTS[kind])


@settings(max_examples=100)
@given(st.sampled_from(list(TEXTS)), st.floats(0, 1), st.integers(0, 9999), st.binary(max_size=3))
def test_damaged_bytes_give_an_error_or_a_sound_design(path, kind, where, lost, junk):
    text, start = TEXTS[kind], int(where * len(TEXTS[kind]))
    path.write_bytes(text[:start] + junk + text[start + (lost if lost % 2 else 1) :])
    require_sound(path, text)


@settings(max_examples=120)
@given(st.sampled_from(list(TEXTS)), st.integers(0, 2**32))
def test_the_reader_does_not_lean_on_the_digests(path, kind, seed):
    document, original = damaged(TEXTS[kind], Random(seed)), json.loads(TEXTS[kind])
    if isinstance(document.get("controller"), dict):
        document["digests"] = digests(document, FIXED[original["controller"]["kind"]])
    path.write_text(json.dumps(document))
    with suppress(ddc.DataError):
        design, _ = loaded(path)
        assert design.certificate is None or design.certificate.check()


def changed(old, new):
    assert old in TEXTS["tracking"]
    return TEXTS["tracking"].replace(old, new, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: b"t,u,y\n0,1,2\n", "not a saved design"),
        (lambda: b"\x80\x04\x95\xff\x00", "not a saved design"),
        (lambda: b'["ddc design"]', "not a saved design"),
        (lambda: TEXTS["tracking"][:900], "cut short"),
        (lambda: changed(b'"version": 1', b'"version": 3'), "version 3.*Upgrade"),
        (lambda: changed(b'"linear"', b'"fuzzy"'), "unknown kind"),
        (lambda: changed(b'"version": 1', b'"version": 1, "version": 1'), "twice"),
        (lambda: changed(b"[100.0]", b"[Infinity]"), "not a finite number"),
        (lambda: changed(b"[100.0]", b"[1e999]"), "not a finite number"),
        (lambda: changed(b"[100.0]", b"9" * 10**5), "digits"),
        (lambda: changed(b"[100.0]", b"[" * 10**5 + b"]" * 10**5), "nested"),
        (lambda: changed(b"[100.0]", b"[" + b"[]," * 10**6 + b"[]]"), "too large"),
        (lambda: changed(b"[100.0]", b"[" + b"0," * 5 * 10**6 + b"0]"), "too large"),
        (lambda: changed(b'"delays": [3]', b'"delays": [3000000000]'), "damaged"),
    ],
)
def test_the_error_names_the_cause(path, content, cause):
    path.write_bytes(content())
    with pytest.raises(ddc.DataError, match=cause):
        ddc.load(path)


def test_a_huge_file_or_a_folder_is_not_read(tmp_path):
    (huge := tmp_path / "huge.json").write_bytes(TEXTS["pid"])
    os.truncate(huge, 65 * 2**20)
    with pytest.raises(ddc.DataError, match="too large"):
        ddc.load(huge)
    with pytest.raises(ddc.DataError, match="folder"):
        ddc.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        ddc.load(tmp_path / "missing.json")
