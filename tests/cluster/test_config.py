from importlib.resources import files

import yaml

from cluster.config import DASK_SETTINGS


def test_dask_still_documents_each_setting():
    """dask would ignore a key that it has renamed."""
    schema = yaml.safe_load((files("distributed") / "distributed-schema.yaml").read_text())

    def is_documented(key):
        node = schema
        for name in key.split("."):
            node = node.get("properties", {}).get(name, {})
        return bool(node)

    assert not is_documented("distributed.admin.no-such-key")
    assert [key for key in DASK_SETTINGS if not is_documented(key)] == []
