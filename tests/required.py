"""What a developer's machine may lack, and CI must have."""

import os

import pytest


def skip_unless_in_ci(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
