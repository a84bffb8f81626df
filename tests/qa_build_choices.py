# SPDX-License-Identifier: GPL-3.0-or-later
"""What the build makes of other versions of its libraries."""

import platform
import subprocess
import tempfile
from pathlib import Path

from gnuradio import gr_unittest

from gnuradio.nbiot import _kernels

# As Eigen's own, it accepts a request only for its own major version.
EIGEN_VERSION_FILE = """
set(PACKAGE_VERSION {major}.0.1)
if(PACKAGE_FIND_VERSION_MAJOR EQUAL {major})
    set(PACKAGE_VERSION_COMPATIBLE TRUE)
endif()
"""


class qa_build_choices(gr_unittest.TestCase):
    def test_cmake_takes_eigen_5_and_refuses_an_old_one(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "Eigen3Config.cmake").write_text("add_library(Eigen3::Eigen INTERFACE IMPORTED)")
        command = ["cmake", "-S", Path(__file__).parents[1], "-B", folder / "build", "-G", "Ninja"]

        def configure(major):
            (folder / "Eigen3ConfigVersion.cmake").write_text(
                EIGEN_VERSION_FILE.format(major=major)
            )
            return subprocess.run([*command, f"-DEigen3_DIR={folder}"], capture_output=True)

        self.assertIn(b"Eigen 3.3 or later is needed, not 3.0.1", configure(3).stderr)
        self.assertEqual(configure(5).returncode, 0)
        # It would otherwise have fallen back on the system's.
        self.assertRegex((folder / "build/CMakeCache.txt").read_text(), f"Eigen3_DIR:.*={folder}\n")

    def test_the_vector_kernels_have_a_scalar_reference(self):
        # On Arm, Highway 1.0 builds nothing below NEON.
        slowest = "SCALAR" if platform.machine() == "x86_64" else "SCALAR|NEON"
        self.assertRegex(_kernels.vector_targets()[-1], slowest)


if __name__ == "__main__":
    gr_unittest.run(qa_build_choices)
