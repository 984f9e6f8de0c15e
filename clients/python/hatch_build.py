"""Generates the package eligd.v1 from the repository's schema, for the wheel."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class GenerateClasses(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        schema = Path(self.root).resolve().parents[1] / "proto"
        files = sorted(schema.glob("eligd/v1/*.proto"))
        if not files:
            raise FileNotFoundError(f"no schema in {schema}; build in a clone of eligd")
        self._output = TemporaryDirectory()
        subprocess.run(
            [
                sys.executable,
                "-m",
                "grpc_tools.protoc",
                f"--proto_path={schema}",
                f"--python_out={self._output.name}",
                f"--pyi_out={self._output.name}",
                *files,
            ],
            check=True,
        )
        package = Path(self._output.name, "eligd", "v1")
        (package / "__init__.py").touch()
        (package / "py.typed").touch()
        build_data["force_include"][str(package)] = "eligd/v1"

    def finalize(
        self, version: str, build_data: dict[str, Any], artifact_path: str
    ) -> None:
        self._output.cleanup()
