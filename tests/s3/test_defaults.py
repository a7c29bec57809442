"""boto3 as it comes. Over HTTPS it sends aws-chunked bodies with a trailing checksum."""

import boto3
from clients import crc32


def test_two_bytes_come_back():
    s3 = boto3.client("s3")
    s3.put_object(Bucket="data", Key="two", Body=b"hi")
    got = s3.get_object(Bucket="data", Key="two")
    assert (got["Body"].read(), got["ChecksumCRC32"]) == (b"hi", crc32(b"hi"))
    assert "ContentEncoding" not in got
