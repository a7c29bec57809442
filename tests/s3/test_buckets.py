"""Buckets, who may use them, and their listings."""

import urllib.parse

import pytest
from botocore import UNSIGNED
from clients import ENDPOINT, api, boto, keys, native, read, refused, send, signed


def test_a_bucket_is_made_listed_and_removed(s3, bucket):
    assert api("GET", f"buckets/{bucket}")["owner"] == "admin"
    assert [entry["Name"] for entry in s3.list_buckets(Prefix=bucket)["Buckets"]] == [
        bucket
    ]
    assert s3.get_bucket_location(Bucket=bucket)["LocationConstraint"] is None
    assert "Status" not in s3.get_bucket_versioning(Bucket=bucket)
    s3.put_object(Bucket=bucket, Key="f")
    s3.create_bucket(Bucket=bucket)
    with refused(409, "BucketNotEmpty"):
        s3.delete_bucket(Bucket=bucket)
    s3.delete_object(Bucket=bucket, Key="f")
    s3.delete_bucket(Bucket=bucket)
    with refused(404, "404"):
        s3.head_bucket(Bucket=bucket)


def test_another_user_reads_only_what_is_public(s3, bucket):
    api("PUT", "users/bob")
    bob = boto(api("POST", "tokens", user="bob", s3=True))
    bob.create_bucket(Bucket="bobs")
    s3.put_object(Bucket=bucket, Key="f", Body=b"mine")
    copy = {"Bucket": "bobs", "Key": "f", "CopySource": f"{bucket}/f"}
    upload = bob.create_multipart_upload(Bucket="bobs", Key="f")["UploadId"]
    assert [entry["Name"] for entry in bob.list_buckets()["Buckets"]] == ["bobs"]
    with refused(409, "BucketAlreadyExists"):
        bob.create_bucket(Bucket=bucket)
    for attempt in [
        lambda: read(bob, bucket, "f"),
        lambda: keys(bob, bucket),
        lambda: bob.copy_object(**copy),
        lambda: bob.upload_part_copy(**copy, UploadId=upload, PartNumber=1),
    ]:
        with refused(403, "AccessDenied"):
            attempt()

    api("PUT", f"buckets/{bucket}", public=True)
    bob.copy_object(**copy)
    assert read(bob, "bobs", "f") == b"mine"
    for attempt in [bob.put_object, bob.delete_object, bob.delete_object_tagging]:
        with refused(403, "AccessDenied"):
            attempt(Bucket=bucket, Key="f")


def test_anyone_reads_a_public_bucket_and_nothing_else(s3, bucket):
    nobody = boto(signature_version=UNSIGNED)
    s3.create_bucket(Bucket="open", ACL="public-read")
    s3.put_object(Bucket="open", Key="f", Body=b"hello")
    assert (read(nobody, "open", "f"), keys(nobody, "open")) == (b"hello", ["f"])
    for attempt in [
        lambda: nobody.put_object(Bucket="open", Key="f"),
        lambda: nobody.list_multipart_uploads(Bucket="open"),
        lambda: keys(nobody, bucket),
        lambda: keys(nobody, "not-there"),
        nobody.list_buckets,
    ]:
        with refused(403, "AccessDenied"):
            attempt()


def test_a_key_needs_its_secret_and_ends_with_its_token(bucket):
    token = api("POST", "tokens", s3=True)
    assert keys(boto(token), bucket) == []
    with refused(403, "SignatureDoesNotMatch"):
        keys(boto({**token, "secret_access_key": "wrong"}), bucket)
    api("DELETE", f"tokens/{token['id']}")
    plain = api("POST", "tokens")
    assert "secret_access_key" not in plain
    for access_key in [token["id"], plain["id"], "0" * 16, "AKIAOTHER"]:
        with refused(403, "InvalidAccessKeyId"):
            keys(boto({**token, "access_key_id": access_key}), bucket)


def test_a_host_name_can_name_the_bucket(s3, bucket):
    s3.put_object(Bucket=bucket, Key="a/b", Body=b"hosted")
    assert (
        signed("GET", "/a/b", headers={"Host": f"{bucket}.localhost:7071"}).body
        == b"hosted"
    )
    assert (
        signed("GET", f"/{bucket}/a/b", headers={"Host": "node.test"}).body == b"hosted"
    )


def test_cors_rules_decide_which_pages_may_ask(s3, bucket):
    rule = {
        "AllowedOrigins": ["https://*.example.org"],
        "AllowedMethods": ["GET", "PUT"],
        "AllowedHeaders": ["x-amz-*"],
        "ExposeHeaders": ["ETag"],
    }
    s3.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})
    api("PUT", f"buckets/{bucket}", quota=1000)
    assert s3.get_bucket_cors(Bucket=bucket)["CORSRules"] == [rule]

    def preflight(origin="https://app.example.org", method="PUT", header="X-Amz-Date"):
        asked = {
            "Access-Control-Request-Method": method,
            "Access-Control-Request-Headers": header,
        }
        reply = send(
            "OPTIONS", f"{ENDPOINT}/{bucket}/f", headers={"Origin": origin, **asked}
        )
        return reply.status, reply.headers["Access-Control-Allow-Origin"]

    assert preflight() == (200, "https://app.example.org")
    for change in [
        {"origin": "https://example.org.test"},
        {"method": "DELETE"},
        {"header": "a"},
    ]:
        assert preflight(**change) == (403, None)
    put = signed("PUT", f"/{bucket}/f", b"x", {"Origin": "https://app.example.org"})
    assert put.headers["Access-Control-Expose-Headers"] == "ETag"
    s3.delete_bucket_cors(Bucket=bucket)
    assert preflight() == (403, None)
    with refused(404, "NoSuchCORSConfiguration"):
        s3.get_bucket_cors(Bucket=bucket)


def pages(s3, operation, bucket, **query):
    names = []
    for page in s3.get_paginator(operation).paginate(
        Bucket=bucket, PaginationConfig={"PageSize": 1}, **query
    ):
        names += [
            entry["Key"] for entry in page.get("Contents", page.get("Versions", []))
        ]
        names += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
    return names


@pytest.mark.parametrize(
    "listing", ["list_objects", "list_objects_v2", "list_object_versions"]
)
def test_odd_names_are_kept_and_listed_in_byte_order(s3, bucket, listing):
    names = [
        "a+b",
        "a b",
        "%x",
        "p#q",
        "p%23q",
        "a",
        "a/b",
        "a/c",
        "B",
        "\x01<&>",
        "報告",
    ]
    for name in names:
        s3.put_object(Bucket=bucket, Key=name, Body=name.encode())
        assert (
            native("GET", f"/files/{bucket}/{urllib.parse.quote(name)}").body
            == name.encode()
        )
    assert pages(s3, listing, bucket) == sorted(names)
    assert pages(s3, listing, bucket, Prefix="a", Delimiter="/") == [
        "a",
        "a b",
        "a+b",
        "a/",
    ]


def test_a_prefix_that_is_no_folder_lists_each_key_once(s3, bucket):
    names = ["d/x/1", "d/x/2", "d/xy/3"]
    for name in names:
        s3.put_object(Bucket=bucket, Key=name)
    assert pages(s3, "list_objects_v2", bucket, Prefix="d/x") == names
    assert pages(s3, "list_objects_v2", bucket, Prefix="d/x", StartAfter="c") == names
    assert keys(s3, bucket, MaxKeys=0) == []
