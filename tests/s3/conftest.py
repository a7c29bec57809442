"""Fixtures for the tests that `sdk.rs` runs against a node, with the AWS_* variables set."""

import secrets

import pytest
from clients import boto


@pytest.fixture(scope="session")
def s3():
    return boto()


@pytest.fixture
def bucket(s3):
    name = f"test-{secrets.token_hex(6)}"
    s3.create_bucket(Bucket=name)
    return name
