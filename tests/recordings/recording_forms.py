# SPDX-License-Identifier: GPL-3.0-or-later
"""One signal in every form that users bring, written without the module's own code."""

import io
import json
import os
import struct
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr
from scipy.io import savemat, wavfile

from gnuradio.nbiot.recordings import open_recording

SIGMF_TYPES = [
    *(
        f"c{name}_{order}"
        for name in ("f64", "f32", "i32", "i16", "u32", "u16")
        for order in ("le", "be")
    ),
    "ci8",
    "cu8",
]
EXTENSIONS = {
    "cf32_le": ["cf32", "fc32", "cfile", "CF32", "bin"],
    "cf64_le": ["cf64", "fc64"],
    "ci16_le": ["ci16", "sc16", "cs16", "SC16"],
    "ci8": ["ci8", "cs8", "sc8"],
    "cu8": ["cu8", "Cu8"],
}


def scratch_folder(test):
    return Path(test.enterContext(tempfile.TemporaryDirectory()))


def read(name, size=1000, **options):
    recording = open_recording(name, **options)
    return np.concatenate(list(recording.chunks(size)), axis=-1), recording


def gaps_in(name, **options):
    with open_recording(name, **options) as recording:
        found = []
        while not recording.ended:
            position = recording.health.samples
            if (missing := recording.read_into(np.empty(700, np.complex64)).missing) is not None:
                found.append((position, missing))
    return found


def piped(test, content):
    """The name of a pipe that holds these bytes, 64 KiB at most, and then ends."""
    reader, writer = os.pipe()
    test.addCleanup(os.close, reader)
    with open(writer, "wb") as file:
        file.write(content)
    return f"/dev/fd/{reader}"


def stored(samples, datatype):
    """I and Q in columns, as this SigMF datatype holds samples within ±1."""
    name, _, order = datatype[1:].partition("_")
    kind, bits = name[0], int(name[1:])
    pairs = np.stack([samples.real, samples.imag], axis=1).astype(np.float64)
    if kind != "f":
        pairs = np.round(pairs * 2.0 ** (bits - 1)) + (2.0 ** (bits - 1) if kind == "u" else 0)
    return pairs.astype(f"{'>' if order == 'be' else '<'}{kind}{bits // 8}")


def save(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return path


def meta_text(rate, datatype="cf32_le", captures=({"core:sample_start": 0},), **more):
    fields = {"core:datatype": datatype, "core:sample_rate": rate, "core:version": "1.2.0", **more}
    document = {"global": fields, "captures": list(captures), "annotations": []}
    return json.dumps(document, indent=1, ensure_ascii=False)


def save_sigmf(base, data, text, encoding="utf-8"):
    save(Path(f"{base}.sigmf-data"), data)
    return save(Path(f"{base}.sigmf-meta"), text.encode(encoding))


def save_archive(path, meta, inside="folder/name"):
    parts = [(meta.with_suffix(end), inside + end) for end in (".sigmf-data", ".sigmf-meta")]
    zipped = path.suffix == ".zip"
    mode = {".gz": "w:gz", ".xz": "w:xz"}.get(path.suffix, "w")
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)
        if zipped
        else tarfile.open(path, mode) as archive
    ):
        for file, name in parts:
            (archive.write if zipped else archive.add)(file, name)
    return path


def wav_bytes(data, rate, bits=16, *, rf64=False, extensible=False, channels=2, size=None):
    """PCM, with an odd-sized chunk before the samples and another chunk after them."""

    def chunk(name, body, stated=None):
        return (
            name
            + struct.pack("<I", len(body) if stated is None else stated)
            + body
            + bytes(len(body) % 2)
        )

    frame = channels * bits // 8
    fmt = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else 1, channels, rate, rate * frame, frame, bits
    )
    if extensible:
        fmt += struct.pack("<HHI", 22, bits, 3) + bytes.fromhex("0100000000001000800000aa00389b71")
    body = (
        chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(data) // frame, 0)) if rf64 else b""
    )
    body += (
        chunk(b"fmt ", fmt)
        + chunk(b"auxi", b"odd")
        + chunk(b"data", data, 2**32 - 1 if rf64 else size)
    )
    body += chunk(b"LIST", bytes(range(40))) if size is None else b""
    return chunk(b"RF64" if rf64 else b"RIFF", b"WAVE" + body)


def save_file_meta(path, samples, rate, tags=(), *, segment=1000, detached=False, **options):
    """Through GNU Radio's own sink. `tags` are (sample, key, value); an rx_time is in seconds."""

    def tag(sample, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
        else:
            value = pmt.to_pmt(value)
        return gr.python_to_tag((sample, pmt.intern(key), value, pmt.PMT_F))

    tags = [tag(*each) for each in tags]
    if samples.dtype == np.int16:
        source = blocks.vector_source_s(samples.ravel().tolist(), False, 2, tags)
        size, kind = 4, blocks.GR_FILE_SHORT
    else:
        source = blocks.vector_source_c(samples, False, 1, tags)
        size, kind = 8, blocks.GR_FILE_FLOAT
    relative_rate, is_complex = options.get("relative_rate", 1), options.get("is_complex", True)
    sink = blocks.file_meta_sink(
        size, str(path), rate, relative_rate, kind, is_complex, segment, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return path


def mat_bytes(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def sdriq_bytes(samples, rate, bits, time=0):
    head = struct.pack("<IQQII", rate, 832_300_000, time, bits, 0)
    values = stored(samples, "ci16_le") if bits == 16 else stored(samples / 256, "ci32_le")
    return head + struct.pack("<I", zlib.crc32(head)) + values.tobytes()


def tar_bytes(files):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def iq_tar_bytes(data, rate, prologue="", **fields):
    usual = {"Clock": f"{rate:e}", "Format": "complex", "DataType": "float32", "DataFilename": "iq"}
    body = "".join(f"<{key}>{value}</{key}>\n" for key, value in (usual | fields).items())
    xml = f'<?xml version="1.0"?>{prologue}<RS_IQ_TAR_FileFormat>{body}</RS_IQ_TAR_FileFormat>'
    return tar_bytes({"a.xml": xml.encode(), "iq": data, "view.xslt": b"<a/>"})


def every_form(folder, samples, rate):
    """Yields (path, the options that it needs, bits of precision) for samples within ±1."""
    for forms in (_sigmf_forms, _raw_forms, _header_forms, _other_programs_forms):
        yield from forms(folder, samples, int(rate))


def _bits(datatype):
    return min(22, int(datatype[2:].partition("_")[0]))


def _sigmf_forms(folder, samples, rate):
    for datatype in SIGMF_TYPES:
        meta = save_sigmf(folder / datatype, stored(samples, datatype), meta_text(rate, datatype))
        yield meta, {}, _bits(datatype)
    data = stored(samples, "ci16_le").tobytes()
    text = meta_text(rate, "ci16_le", **{"core:author": "Zoë"})
    meta = save_sigmf(folder / "prise d'été 1.92", data, text)
    yield meta.with_suffix(".sigmf-data"), {}, 16
    yield meta.with_suffix(""), {}, 16
    yield meta, {"sample_rate": rate, "sample_format": "SC16"}, 16
    for ending in ("", ".gz", ".xz", ".zip"):
        yield save_archive(folder / f"packed.sigmf{ending}", meta), {}, 16
    yield folder / "packed", {}, 16
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        yield save_sigmf(folder / encoding, data, text.replace("\n", "\r\n"), encoding), {}, 16
    save(folder / "LOUD.SIGMF-DATA", data)
    yield save(folder / "LOUD.SIGMF-META", text.encode()), {}, 16

    cut = len(samples) // 3
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 13},
        {"core:sample_start": cut, "core:header_bytes": 7},
        {"core:sample_start": 2 * cut},
    ]
    save(
        folder / "framed.dat",
        b"\xff" * 13 + data[: 4 * cut] + b"\xff" * 7 + data[4 * cut :] + b"tail!",
    )
    text = meta_text(
        rate, "ci16_le", captures, **{"core:dataset": "framed.dat", "core:trailing_bytes": 5}
    )
    yield save(folder / "framed.sigmf-meta", text.encode()), {}, 16


def _raw_forms(folder, samples, rate):
    for datatype, extensions in EXTENSIONS.items():
        for extension in extensions:
            path = save(folder / f"raw file é.{extension}", stored(samples, datatype))
            yield path, {"sample_rate": rate}, _bits(datatype)
    path = save(folder / "misnamed.cf32", stored(samples, "ci16_be"))
    yield path, {"sample_rate": rate, "sample_format": "ci16_be"}, 16
    path = save(folder / "mirrored.cf32", stored(samples, "cf32_le")[:, ::-1])
    yield path, {"sample_rate": rate, "swap_iq": True}, 22
    yield (
        save(folder / f"gqrx_20240131_120000_832344126_{rate}_fc.raw", stored(samples, "cf32_le")),
        {},
        22,
    )


def _other_programs_forms(folder, samples, rate):
    yield save_file_meta(folder / "inline.dat", samples, rate, segment=999), {}, 22
    shorts = stored(samples, "ci16_le")
    yield save_file_meta(folder / "detached.cf32", shorts, rate, detached=True), {}, 16
    yield save(folder / "6.mat", mat_bytes({"x": samples[:, None], "Fs": rate})), {}, 22
    nested = {"note": "a", "capture": {"sample_rate": float(rate), "iq": samples.astype(complex)}}
    yield save(folder / "7.mat", mat_bytes(nested, do_compression=True)), {}, 22
    yield save(folder / "24.sdriq", sdriq_bytes(samples, rate, 24)), {}, 22
    analysed = iq_tar_bytes(shorts.tobytes(), rate, DataType="int16", Samples=len(samples))
    yield save(folder / "analyser.iq.tar", analysed), {}, 16


def _header_forms(folder, samples, rate):
    for datatype in ("cu8", "ci16_le", "ci32_le", "cf32_le", "cf64_le"):
        wavfile.write(path := folder / f"{datatype}.WAV", rate, stored(samples, datatype))
        yield path, {}, _bits(datatype)
    data = stored(samples, "ci16_le").tobytes()
    yield save(folder / "large.wav", wav_bytes(data, rate, rf64=True)), {}, 16
    yield save(folder / "unfinished.wav", wav_bytes(data, rate, size=0)), {}, 16
    top_bytes = stored(samples, "ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    yield save(folder / "24.wav", wav_bytes(top_bytes, rate, 24, extensible=True)), {}, 22
    arrays = [
        samples.astype("<c8"),
        samples.astype(">c16"),
        samples[None],
        stored(samples, "ci16_le"),
    ]
    for index, array in enumerate(arrays):
        np.save(path := folder / f"{index}.npy", array)
        yield path, {"sample_rate": rate}, 16
