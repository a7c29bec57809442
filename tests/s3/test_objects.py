"""Storing, reading, copying and deleting objects."""

import hashlib

import pytest
from clients import (
    api,
    b64,
    blobs,
    crc32,
    keys,
    md5,
    native,
    read,
    refused,
    send,
    signed,
)

# The check values of the catalogue of CRCs, which are for these nine bytes.
NINE = b"123456789"
CHECKSUMS = {
    "crc32": "cbf43926",
    "crc32c": "e3069283",
    "crc64nvme": "ae8b14860a799888",
    "sha1": hashlib.sha1(NINE).hexdigest(),
    "sha256": hashlib.sha256(NINE).hexdigest(),
}
STORED = {
    "CacheControl": "max-age=60",
    "ContentDisposition": "attachment",
    "ContentEncoding": "gzip",
    "ContentLanguage": "fr",
    "ContentType": "text/x-odd",
    "Metadata": {"colour": "red"},
}


@pytest.mark.parametrize("body", [b"", b"hi"])
def test_an_object_is_the_same_file_on_both_fronts(s3, bucket, body):
    etag = s3.put_object(Bucket=bucket, Key="f", Body=body, **STORED)["ETag"]
    got, file = (
        s3.get_object(Bucket=bucket, Key="f"),
        native("GET", f"/files/{bucket}/f"),
    )
    assert got["Body"].read() == file.body == body
    assert etag == got["ETag"] == file.headers["ETag"] == f'"{md5(body)}"'
    assert file.headers["Granary-Meta-Colour"] == "red"
    for answer in [got, s3.head_object(Bucket=bucket, Key="f")]:
        assert {name: answer[name] for name in STORED} == STORED


@pytest.mark.parametrize("algorithm", CHECKSUMS)
def test_each_checksum_is_checked_and_kept(bucket, algorithm):
    name, path = f"x-amz-checksum-{algorithm}", f"/{bucket}/f"
    claim = {name: b64(bytes.fromhex(CHECKSUMS[algorithm]))}
    assert signed("PUT", path, NINE, claim).status == 200
    assert signed("PUT", path, b"other", claim).error == (400, "BadDigest")
    got = signed("GET", path, headers={"x-amz-checksum-mode": "ENABLED"})
    assert (got.body, got.headers[name]) == (NINE, claim[name])


def test_digests_of_bodies_and_of_documents_are_checked(s3, bucket):
    s3.put_object(Bucket=bucket, Key="f", Body=b"old")
    wrong = {"Content-MD5": b64(hashlib.md5(NINE).digest())}
    path, document = f"/{bucket}/f", b"<Delete><Object><Key>f</Key></Object></Delete>"
    assert signed("PUT", path, b"new", wrong).error == (400, "BadDigest")
    assert signed("PUT", path, b"new", {"Content-MD5": "short"}).error == (
        400,
        "InvalidDigest",
    )
    unlike = signed("PUT", path, b"new", {"X-Amz-Content-SHA256": CHECKSUMS["sha256"]})
    assert unlike.error == (400, "XAmzContentSHA256Mismatch")
    for claim in [wrong, {"x-amz-checksum-crc32": crc32(NINE)}]:
        assert signed("POST", f"/{bucket}?delete", document, claim).error == (
            400,
            "BadDigest",
        )
    assert read(s3, bucket, "f") == b"old"


def test_a_range_comes_without_the_checksum_of_the_whole(s3, bucket):
    s3.put_object(Bucket=bucket, Key="f", Body=b"abc")
    whole = s3.get_object(Bucket=bucket, Key="f", ChecksumMode="ENABLED")
    assert whole["ChecksumCRC32"] == crc32(b"abc")
    for span, body in [("0-3", b"abc"), ("-1", b"c"), ("-9", b"abc"), ("1-1", b"b")]:
        got = s3.get_object(
            Bucket=bucket, Key="f", Range=f"bytes={span}", ChecksumMode="ENABLED"
        )
        assert (got["ResponseMetadata"]["HTTPStatusCode"], got["Body"].read()) == (
            206,
            body,
        )
        assert not [name for name in got if name.startswith("Checksum")]
    with refused(416, "InvalidRange"):
        read(s3, bucket, "f", Range="bytes=3-")


def test_conditions_guard_reads_writes_and_deletes(s3, bucket):
    name = {"Bucket": bucket, "Key": "f"}
    with refused(404, "NoSuchKey"):
        s3.put_object(**name, IfMatch='"0"')
    etag = s3.put_object(**name, Body=b"first", IfNoneMatch="*")["ETag"]
    with refused(304, "304"):
        s3.get_object(**name, IfNoneMatch=etag)
    for attempt in [
        lambda: s3.get_object(**name, IfMatch='"0"'),
        lambda: s3.put_object(**name, IfNoneMatch="*"),
        lambda: s3.put_object(**name, IfMatch='"0"'),
        lambda: s3.delete_object(**name, IfMatch='"0"'),
        lambda: s3.copy_object(
            Bucket=bucket, Key="g", CopySource=name, CopySourceIfMatch='"0"'
        ),
    ]:
        with refused(412, "PreconditionFailed"):
            attempt()
    s3.delete_object(
        **name, IfMatch=s3.put_object(**name, Body=b"second", IfMatch=etag)["ETag"]
    )
    assert keys(s3, bucket) == []


def test_a_copy_shares_bytes_and_counts_against_the_quota(s3, bucket):
    s3.put_object(Bucket=bucket, Key="f", Body=NINE, Tagging="a=1", **STORED)
    copy = {"Bucket": bucket, "CopySource": f"{bucket}/f"}
    s3.copy_object(**copy, Key="same")
    made = s3.copy_object(
        **copy,
        Key="new",
        MetadataDirective="REPLACE",
        Metadata={"b": "2"},
        ChecksumAlgorithm="SHA1",
    )
    assert made["CopyObjectResult"]["ChecksumSHA1"] == b64(hashlib.sha1(NINE).digest())
    assert blobs(bucket, "f") == blobs(bucket, "same") == blobs(bucket, "new")
    api("PUT", f"buckets/{bucket}", quota=30)
    with refused(403, "QuotaExceeded"):
        s3.copy_object(**copy, Key="fourth")

    s3.delete_object(Bucket=bucket, Key="f")
    same, new = (s3.get_object(Bucket=bucket, Key=key) for key in ["same", "new"])
    assert {name: same[name] for name in STORED} == STORED
    assert (new["Metadata"], new.get("ContentLanguage"), new["TagCount"]) == (
        {"b": "2"},
        None,
        1,
    )
    assert same["Body"].read() == new["Body"].read() == NINE


def test_a_batch_delete_reports_each_key(s3, bucket):
    for key in "abc":
        s3.put_object(Bucket=bucket, Key=key)
    objects = [{"Key": "a"}, {"Key": "none"}, {"Key": "b", "VersionId": "older"}]
    answer = s3.delete_objects(Bucket=bucket, Delete={"Objects": objects})
    assert [entry["Key"] for entry in answer["Deleted"]] == ["a", "none"]
    assert [(e["Key"], e["Code"]) for e in answer["Errors"]] == [
        ("b", "InvalidArgument")
    ]
    assert keys(s3, bucket) == ["b", "c"]


def test_tags_change_without_a_new_version(s3, bucket):
    name = {"Bucket": bucket, "Key": "f"}
    s3.put_object(**name, Tagging="a+b=c%26d")
    before = api("GET", f"files/{bucket}/f")["version"]
    assert s3.get_object_tagging(**name)["TagSet"] == [{"Key": "a b", "Value": "c&d"}]
    tags = [{"Key": f"k{number:02}", "Value": "é"} for number in range(11)]
    s3.put_object_tagging(**name, Tagging={"TagSet": tags[:10]})
    with refused(400, "InvalidTag"):
        s3.put_object_tagging(**name, Tagging={"TagSet": tags})
    assert s3.get_object_tagging(**name)["TagSet"] == tags[:10]
    s3.delete_object_tagging(**name)
    assert s3.get_object_tagging(**name)["TagSet"] == []
    assert api("GET", f"files/{bucket}/f")["version"] == before


def test_a_stored_page_runs_no_script_whatever_type_is_asked_for(s3, bucket):
    s3.put_object(Bucket=bucket, Key="f", Body=b"<script>")
    query = {"Bucket": bucket, "Key": "f", "ResponseContentType": "text/html"}
    headers = send("GET", s3.generate_presigned_url("get_object", query)).headers
    assert headers.get_all("Content-Type") == ["text/html"]
    assert headers["Content-Security-Policy"] == "sandbox"
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Cache-Control"] == "private, no-cache"


@pytest.mark.parametrize(
    "wish",
    [
        {"ServerSideEncryption": "AES256"},
        {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32},
        {"ObjectLockLegalHoldStatus": "ON"},
        {"ACL": "public-read"},
        {"GrantRead": "id=bob"},
        {"StorageClass": "GLACIER"},
    ],
)
def test_what_is_not_supported_is_never_ignored(s3, bucket, wish):
    s3.put_object(Bucket=bucket, Key="source", ACL="private", StorageClass="STANDARD")
    for attempt in [
        s3.put_object,
        s3.create_multipart_upload,
        lambda **request: s3.copy_object(**request, CopySource=f"{bucket}/source"),
    ]:
        with refused(501, "NotImplemented"):
            attempt(Bucket=bucket, Key="f", **wish)
    assert keys(s3, bucket) == ["source"]


def test_an_unsupported_operation_changes_nothing(s3, bucket):
    s3.create_bucket(Bucket="public", ACL="public-read")
    s3.put_object(Bucket=bucket, Key="f", Body=b"old")
    for attempt in [
        lambda: s3.put_object(Bucket="public", Key="f", ACL="private"),
        lambda: s3.put_object_acl(Bucket=bucket, Key="f", ACL="public-read"),
        lambda: s3.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True),
        lambda: s3.put_bucket_versioning(
            Bucket=bucket, VersioningConfiguration={"Status": "Enabled"}
        ),
    ]:
        with refused(501, "NotImplemented"):
            attempt()
    for method, query in [
        ("PUT", "encryption"),
        ("PUT", "uploadId=1"),
        ("DELETE", "acl"),
    ]:
        assert signed(method, f"/{bucket}/f?{query}", b"").error == (
            501,
            "NotImplemented",
        )
    assert read(s3, bucket, "f") == b"old"
