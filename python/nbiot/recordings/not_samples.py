# SPDX-License-Identifier: GPL-3.0-or-later
"""Names text, archives and containers that have no reader, so that none is taken for samples."""

import re

from ..errors import InputError

HEAD_BYTES = 1024

_UNPACK = "unpack it, and name the recording"
_PIPE = "unpack it, or pipe it into - through "
_TO_WAV = "convert it to WAV, as with sox FILE out.wav"
_EXPORT = "export its samples as cf32 or .npy"
_NO_SAMPLES = "name a recording of I and Q samples"
# Each signature fixes at least 28 bits, so that samples hardly ever begin with one.
_KNOWN = (
    (rb"\x1f\x8b\x08[\0\x04\x08\x10\x18]", "compressed with gzip", _PIPE + "zcat"),
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2", _PIPE + "bzcat"),
    (rb"\xfd7zXZ\0", "compressed with xz", _PIPE + "xzcat"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _PIPE + "zstdcat"),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _PIPE + "lz4cat"),
    (rb"PK\x03\x04.{26}[^\0]{1,99}\.npy", "a NumPy .npz archive", "save one array with numpy.save"),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", "name the file itself, or unpack it"),
    (rb"(.{512})?\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"Octave-1-[LB]", "in Octave's binary format", "save it again with save -v7"),
    (rb"BLUE(IEEE|EEEI)", "a Midas BLUE file", _EXPORT),
    (rb"TDSm", "a TDMS file", _EXPORT),
    (rb"\{TYPE: ?SM", "a Rohde & Schwarz waveform (.wv)", "export it as iq-tar"),
    (rb"<DataFile ", "a Tektronix TIQ file", "export it as a MATLAB file"),
    (
        rb"\x80[\x04\x05]\x95.{4}\0{4}[\x8c(\]}]",
        "a Python pickle",
        "save it with numpy.save",
    ),
    (rb"fLaC", "FLAC audio", _TO_WAV),
    (rb"OggS\0", "Ogg audio", _TO_WAV),
    (rb"FORM.{4}AIF[FC]", "AIFF audio", _TO_WAV),
    (rb"riff\x2e\x91\xcf\x11", "Wave64 audio", _TO_WAV),
    (rb"caff\0\x01", "CAF audio", _TO_WAV),
    (rb"\.snd\0", "Sun audio", _TO_WAV),
    (
        rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c][\xd4\x4d]|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)",
        "a packet capture",
        _NO_SAMPLES,
    ),
    (rb"\x89PNG\r\n|\xff\xd8\xff.{3}(JFIF|Exif)|GIF8[79]a", "a picture", _NO_SAMPLES),
    (rb"%PDF-", "a PDF document", _NO_SAMPLES),
    (rb"\x7fELF[\x01\x02]{2}\x01", "a program", _NO_SAMPLES),
)
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f\x7f]")
_NUMBERS = re.compile(r"(?=.*\d[,; \t])[-+.\deEij()\[\],; \t]+", re.ASCII)
_FEWEST_CHARACTERS = 16


def refuse_unless_samples(name: str, head: bytes, format_is_known: bool) -> None:
    """`head` is the first `HEAD_BYTES` of an input that would be read as raw samples."""
    for signature, kind, remedy in _KNOWN:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{name} is {kind}; {remedy}")
    if any(
        _is_text(head.decode(encoding, "replace"), format_is_known or encoding != "utf-8")
        for encoding in ("utf-8", "utf-16-le", "utf-16-be")
    ):
        raise InputError(
            f"{name} is text, not samples; convert columns of I and Q with "
            "numpy.save('out.npy', numpy.loadtxt(FILE, delimiter=','))"
        )


def _is_text(text: str, needs_proof: bool) -> bool:
    """Integers with a DC offset can all be printable, but they form no lines or lists."""
    if len(text.strip()) < _FEWEST_CHARACTERS or _CONTROL.search(text):
        return False
    # A title may be in any language, and a table's bulk is still ASCII.
    if len(text.encode("ascii", "ignore")) < 0.75 * len(text):
        return False
    lines = "\n" in text or "\r" in text
    return (
        not needs_proof
        or lines
        or text.startswith(('{"', "<?xml"))
        or bool(_NUMBERS.fullmatch(text))
    )
