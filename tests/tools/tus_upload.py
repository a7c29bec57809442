"""Uploads a file with tuspy: stops half way, then goes on as a second program would."""

import os
import sys

from tusclient.client import TusClient

url, path, key = sys.argv[1:]
client = TusClient(
    url, headers={"Authorization": f"Bearer {os.environ['GRANARY_TOKEN']}"}
)
options = {
    "chunk_size": 256 << 10,
    "upload_checksum": True,
    "metadata": {"bucket": "data", "key": key},
}

first = client.uploader(path, **options)
first.upload(stop_at=512 << 10)
second = client.uploader(path, url=first.url, **options)
print(second.offset)
second.upload()
