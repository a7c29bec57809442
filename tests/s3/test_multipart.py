"""Uploads in parts."""

import hashlib
import random

import pytest
from clients import MIB, api, b64, blobs, crc32, keys, native, read, refused

LARGE = random.Random(1).randbytes(5 * MIB)


class Upload:
    def __init__(self, s3, bucket, key="f", **wishes):
        self.s3, self.name = s3, {"Bucket": bucket, "Key": key}
        self.name["UploadId"] = s3.create_multipart_upload(**self.name, **wishes)[
            "UploadId"
        ]

    def part(self, number, body, **more):
        etag = self.s3.upload_part(**self.name, PartNumber=number, Body=body, **more)[
            "ETag"
        ]
        return {"PartNumber": number, "ETag": etag}

    def copy(self, number, source, **more):
        made = self.s3.upload_part_copy(
            **self.name, PartNumber=number, CopySource=source, **more
        )
        return {"PartNumber": number, "ETag": made["CopyPartResult"]["ETag"]}

    def complete(self, *parts, **more):
        listed = {"Parts": list(parts)}
        return self.s3.complete_multipart_upload(
            **self.name, MultipartUpload=listed, **more
        )


def test_the_named_parts_become_one_file(s3, bucket):
    upload = Upload(s3, bucket, ContentType="text/x-odd", Metadata={"a": "1"})
    upload.part(7, b"replaced")
    upload.part(9, b"left out")
    last, first = upload.part(7, b"end"), upload.part(2, LARGE)
    listed = s3.get_paginator("list_parts").paginate(
        **upload.name, PaginationConfig={"PageSize": 1}
    )
    sizes = [
        (part["PartNumber"], part["Size"]) for page in listed for part in page["Parts"]
    ]
    assert (sizes, keys(s3, bucket)) == ([(2, len(LARGE)), (7, 3), (9, 8)], [])

    digests = hashlib.md5(LARGE).digest() + hashlib.md5(b"end").digest()
    etag = f'"{hashlib.md5(digests).hexdigest()}-2"'
    assert (
        upload.complete(first, last)["ETag"]
        == upload.complete(first, last)["ETag"]
        == etag
    )
    got = native("GET", f"/files/{bucket}/f")
    assert got.body == LARGE + b"end"
    assert (got.headers["ETag"], got.headers["Content-Type"]) == (etag, "text/x-odd")
    assert api("GET", f"files/{bucket}/f")["md5"] is None
    assert read(s3, bucket, "f", Range="bytes=-5") == LARGE[-2:] + b"end"
    assert read(s3, bucket, "f", PartNumber=2) == b"end"
    shown = s3.get_object_attributes(
        Bucket=bucket, Key="f", ObjectAttributes=["ObjectParts", "ETag"]
    )
    assert shown["ETag"] == etag.strip('"')
    assert [part["Size"] for part in shown["ObjectParts"]["Parts"]] == [len(LARGE), 3]
    for attempt in [lambda: upload.complete(first), lambda: upload.part(1, b"late")]:
        with refused(404, "NoSuchUpload"):
            attempt()


def test_one_empty_part_is_an_empty_file(s3, bucket):
    upload = Upload(s3, bucket)
    upload.complete(upload.part(1, b""))
    assert read(s3, bucket, "f") == native("GET", f"/files/{bucket}/f").body == b""


def test_a_refused_completion_leaves_the_upload_open(s3, bucket):
    s3.put_object(Bucket=bucket, Key="f", Body=b"old")
    upload = Upload(s3, bucket)
    one, two = upload.part(1, b"one"), upload.part(2, b"two")
    for parts, code in [
        ([one, two], "EntityTooSmall"),
        ([two, one], "InvalidPartOrder"),
        ([{**one, "ETag": two["ETag"]}], "InvalidPart"),
        ([{**one, "ChecksumCRC32": crc32(b"two")}], "InvalidPart"),
        ([], "MalformedXML"),
    ]:
        with refused(400, code):
            upload.complete(*parts)
    with refused(412, "PreconditionFailed"):
        upload.complete(two, IfNoneMatch="*")
    assert read(s3, bucket, "f") == b"old"
    upload.complete(two)
    assert read(s3, bucket, "f") == b"two"


@pytest.mark.parametrize(
    ("algorithm", "kind", "expected"),
    [
        ("CRC32", "FULL_OBJECT", crc32(LARGE + b"end")),
        (
            "SHA256",
            "COMPOSITE",
            b64(
                hashlib.sha256(
                    b"".join(hashlib.sha256(p).digest() for p in [LARGE, b"end"])
                ).digest()
            )
            + "-2",
        ),
    ],
)
def test_the_checksum_of_the_file_follows_from_its_parts(
    s3, bucket, algorithm, kind, expected
):
    upload, field = (
        Upload(s3, bucket, ChecksumAlgorithm=algorithm, ChecksumType=kind),
        "Checksum",
    )
    parts = [upload.part(1, LARGE, ChecksumAlgorithm=algorithm), upload.part(2, b"end")]
    with refused(400, "BadDigest"):
        upload.complete(*parts, **{field + algorithm: crc32(b"other")})
    upload.complete(*parts, **{field + algorithm: expected})
    head = s3.head_object(Bucket=bucket, Key="f", ChecksumMode="ENABLED")
    assert (head[field + algorithm], head["ChecksumType"]) == (expected, kind)


def test_a_part_copy_shares_a_whole_blob_and_stores_a_piece_of_one(s3, bucket):
    s3.put_object(Bucket=bucket, Key="source", Body=LARGE)
    upload, source = Upload(s3, bucket), f"{bucket}/source"
    with refused(416, "InvalidRange"):
        upload.copy(1, source, CopySourceRange=f"bytes=0-{len(LARGE)}")
    parts = [upload.copy(1, source), upload.copy(2, source)]
    upload.complete(*parts, upload.copy(3, source, CopySourceRange="bytes=10-19"))
    assert blobs(bucket, "f")[:2] == blobs(bucket, "source") * 2
    assert read(s3, bucket, "f") == LARGE + LARGE + LARGE[10:20]


def test_parts_take_room_until_the_upload_ends(s3, bucket):
    api("PUT", f"buckets/{bucket}", quota=10)
    first, second = Upload(s3, bucket, "a"), Upload(s3, bucket, "b")
    first.part(1, b"123456")
    for attempt in [
        lambda: second.part(1, b"123456"),
        lambda: s3.put_object(Bucket=bucket, Key="c", Body=b"123456"),
    ]:
        with refused(403, "QuotaExceeded"):
            attempt()
    s3.abort_multipart_upload(**first.name)
    with refused(404, "NoSuchUpload"):
        s3.list_parts(**first.name)
    second.complete(second.part(1, b"1234567890"))
    assert api("GET", f"buckets/{bucket}")["used"] == 10


def test_open_uploads_are_listed_page_by_page(s3, bucket):
    opened = [Upload(s3, bucket, key).name for key in ["a", "a", "d/1", "d/2", "e"]]
    pages = list(
        s3.get_paginator("list_multipart_uploads").paginate(
            Bucket=bucket, Delimiter="/", PaginationConfig={"PageSize": 1}
        )
    )
    listed = [
        (u["Key"], u["UploadId"]) for page in pages for u in page.get("Uploads", [])
    ]
    assert listed == sorted(
        (u["Key"], u["UploadId"]) for u in opened if "/" not in u["Key"]
    )
    assert [p["Prefix"] for page in pages for p in page.get("CommonPrefixes", [])] == [
        "d/"
    ]
