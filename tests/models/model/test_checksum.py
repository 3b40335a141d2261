"""A model file shows that it was changed, and can be changed on purpose."""

import json

import pytest

from obligor.conf import InputError
from obligor.models.model.checksum import with_checksum
from obligor.tasks.reading.model import read_model
from tests.storages import scorecard


def read(text, folder):
    (folder / "card.json").write_bytes(text.encode())
    return read_model(folder / "card.json")


def test_a_changed_digit_is_refused_until_the_checksum_is_deleted(tmp_path):
    intercept = scorecard().predictor.intercept
    edited = scorecard().to_json().replace(repr(intercept), repr(intercept + 1e-9))
    with pytest.raises(InputError, match=r'checksum does not match.*delete its "checksum" line'):
        read(edited, tmp_path)
    lines = [line for line in edited.splitlines() if '"checksum"' not in line]
    assert read("\n".join(lines), tmp_path).predictor.intercept == intercept + 1e-9


def test_another_layout_of_the_same_content_is_no_change(tmp_path):
    text = scorecard().to_json()
    whole = json.loads(text, parse_float=lambda x: int(float(x)) if x.endswith(".0") else float(x))
    assert json.dumps(whole) != json.dumps(json.loads(text))
    for other in (text.replace("\n", "\r\n"), "\ufeff" + text, json.dumps(whole)):
        assert read(other, tmp_path).predictor == scorecard().predictor


def test_a_file_from_before_a_field_was_added_still_verifies(tmp_path):
    document = json.loads(scorecard().to_json())
    del document["checksum"], document["gap_months"], document["inputs"]["spelling"]
    assert read(with_checksum(json.dumps(document)), tmp_path).gap_months == 0
