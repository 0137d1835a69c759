"""The examples in docstrings take `import casecontrol as cc` as read."""

import pytest

import casecontrol


@pytest.fixture(autouse=True)
def _imported(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace["cc"] = casecontrol
