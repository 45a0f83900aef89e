"""TLS credentials for one run. A dask scheduler runs any code that reaches it."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from distributed import Security

from cluster.errors import ClusterError


@dataclass(frozen=True)
class Credentials:
    """One self-signed certificate serves as the authority and for every role."""

    folder: Path

    @property
    def certificate(self) -> Path:
        return self.folder / "certificate.pem"

    @property
    def key(self) -> Path:
        return self.folder / "key.pem"

    def security(self) -> Security:
        files = {"tls_ca_file": str(self.certificate)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(self.certificate), f"tls_{role}_key": str(self.key)}
        return Security(require_encryption=True, **files)

    def worker_arguments(self) -> list[str]:
        certificate, key = str(self.certificate), str(self.key)
        return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]


@contextlib.contextmanager
def temporary_credentials(parent: Path | None) -> Iterator[Credentials]:
    """New credentials in a private folder under `parent`, deleted afterwards."""
    made = Security.temporary()
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tls-", dir=parent, ignore_cleanup_errors=True) as name:
        credentials = Credentials(Path(name))
        if os.name == "posix" and stat.S_IMODE(credentials.folder.stat().st_mode) & 0o077:
            raise ClusterError(
                f"the file system of {name} cannot keep the run's TLS key from other users; "
                "set shared_temp_directory in the cluster file to a folder that can"
            )
        for path, text in (
            (credentials.certificate, made.tls_ca_file),
            (credentials.key, made.tls_worker_key),
        ):
            path.touch(mode=0o600)
            path.write_text(text)
        yield credentials
