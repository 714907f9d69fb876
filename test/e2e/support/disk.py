import pytest


class Disk:
    def __init__(self, path):
        self.path = path

    def fill(self):
        with pytest.raises(OSError, match="No space left"):
            (self.path / "ballast").write_bytes(bytes(2 << 20))

    def free(self):
        (self.path / "ballast").unlink()
