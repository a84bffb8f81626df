# SPDX-License-Identifier: GPL-3.0-or-later
"""The build installs under any prefix, runs from there on its own, and uninstalls."""

import os
import subprocess
import tempfile
from pathlib import Path

from gnuradio import gr_unittest

from gnuradio.nbiot import _kernels

BUILD = Path(_kernels.__file__).parents[3]
FLOWGRAPH = Path(__file__).with_name("cpp_flowgraph")
SOURCE = Path(__file__).parents[1] / "python/nbiot"


class qa_install(gr_unittest.TestCase):
    def test_a_cpp_flowgraph_builds_against_the_installed_library_and_runs(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        prefix, build = folder / "prefix", folder / "build"
        for command in (
            ["cmake", "--install", BUILD, "--prefix", prefix],
            ["cmake", "-S", FLOWGRAPH, "-B", build, "-GNinja", f"-DCMAKE_PREFIX_PATH={prefix}"],
            ["cmake", "--build", build],
            [build / "cpp_flowgraph"],
        ):
            process = subprocess.run(command, capture_output=True, text=True, timeout=200)
            self.assertEqual(process.returncode, 0, process.stdout + process.stderr)
        self.assertIn("ok ", process.stdout)
        loaded = subprocess.check_output(["ldd", build / "cpp_flowgraph"], text=True)
        self.assertRegex(loaded, f"libgnuradio-nbiot.* => {prefix}/")

    def test_install_run_and_uninstall(self):
        prefix = Path(self.enterContext(tempfile.TemporaryDirectory(suffix=" é")))
        bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        bare["GRC_BLOCKS_PATH"] = str(prefix / "share/gnuradio/grc/blocks")

        def output_of(*command):
            return subprocess.check_output(command, cwd=prefix, env=bare, text=True, timeout=200)

        output_of("cmake", "--install", BUILD, "--prefix", prefix)
        report = output_of(prefix / "bin/gr_nbiot", "doctor")
        self.assertIn("All is well", report)
        self.assertNotIn(str(BUILD), report)
        self.assertIn("fig4", output_of(prefix / "bin/gr_nbiot", "sweep", "--help"))
        self.assertEqual(
            {path.name for path in prefix.glob("share/gnuradio/examples/nbiot/*.grc")},
            {path.name for path in Path(__file__).parents[1].glob("examples/*.grc")},
        )
        self.assertIn(".SH", (prefix / "share/man/man1/gr_nbiot.1").read_text())
        self.assertTrue(any(prefix.rglob("nbiot.sigmf-ext.md")))

        (package,) = (marker.parent for marker in prefix.rglob("py.typed"))
        stubs = {path.relative_to(SOURCE) for path in SOURCE.rglob("*.pyi")}
        self.assertEqual({path.relative_to(package) for path in package.rglob("*.pyi")}, stubs)

        script = Path(__file__).parents[1] / "cmake/Uninstall.cmake"
        output_of("cmake", f"-DMANIFEST={BUILD}/install_manifest.txt", "-P", script)
        self.assertEqual([path for path in prefix.rglob("*") if not path.is_dir()], [])
        self.assertEqual(list(prefix.rglob("*nbiot*")), [])
