"""Write one recording in each format, with the formats' own libraries where there are any."""

import h5py
import numpy as np
import pyuff
import scipy.io
import soundfile
from nptdms import ChannelObject, TdmsWriter


def acoular(path, x, rate):
    with h5py.File(path, "w") as file:
        file.create_dataset("time_data", data=x, chunks=(min(len(x), 256), x.shape[1])).attrs["sample_freq"] = float(
            rate
        )


def benchmark(path, x, rate, mics=None):
    with h5py.File(path, "w") as file:
        file.create_dataset("MicrophoneData/microphoneDataPa", data=x.T).attrs["sampleRateHz\t"] = [rate]
        file.create_dataset("TachoData/tachoDataV", data=np.zeros((300, 1))).attrs["sampleRateHz"] = 7
        if mics is not None:
            file["MetaData/ArrayAttributes/microphonePositionsM"] = mics.T
            file["MeasurementData/machNumber"], file["MeasurementData/speedOfSoundMPerS"] = [[0.1, 0, 0]], [340.0]


def wav(path, x, rate, kind="WAVEX"):
    soundfile.write(path, x, rate, "FLOAT", format=kind)


def rf64(path, x, rate):
    wav(path, x, rate, "RF64")


def tdms(path, x, rate):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("tunnel", "speed", np.arange(5.0))])
        for rows in np.array_split(x, 1 + len(x) // 3000):
            properties = {"wf_increment": 1 / rate + 1e-18, "unit_string": "Pa"}
            writer.write_segment(
                [ChannelObject("array", f"mic {m}", own.copy(), properties) for m, own in enumerate(rows.T)]
            )


def uff(path, x, rate, binary=0):
    nodes = {"rsp_dir": 0, "ref_node": 0, "ref_dir": 0, "ordinate_axis_units_lab": "Pa", "abscissa_spacing": 1}
    times, kinds = (
        np.arange(len(x)) / rate,
        {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 15, "orddenom_spec_data_type": 0},
    )
    records = [
        pyuff.prepare_58(binary=binary, func_type=1, rsp_node=m, data=own.astype(float), x=times, **nodes, **kinds)
        for m, own in enumerate(x.T)
    ]
    pyuff.UFF(str(path)).write_sets(records, mode="overwrite")


def uff_binary(path, x, rate):
    with open(path, "wb") as file:
        for own in x.T:
            header = [
                f"{-1:6}", f"{58:6}b{2:6}{2:6}{11:12}{4 * len(own):12}{0:6}{0:6}{0:12}{0:12}", *["NONE"] * 5,
                f"{1:5}{0:10}{0:5}{0:10}", f"{2:10}{len(own):10}{1:10}{0:13.5E}{1 / rate:13.5E}{0:13.5E}",
                *(f"{0:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for unit in ("s", "Pa", "NONE", "NONE")),
            ]  # fmt: skip
            file.write("\r\n".join(header).encode() + b"\r\n" + own.astype(">f4").tobytes() + b"    -1\r\n")


def mat(path, x, rate):
    scipy.io.savemat(path, {"run": {"p": x, "note": "a struct"}, "Fs": rate}, appendmat=False)


def mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            file[name] = (
                np.rec.fromarrays([value.real, value.imag], names="real,imag") if np.iscomplexobj(value) else value
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def npy(path, x, rate):
    with open(path, "wb") as file:
        np.save(file, x)


def npz(path, x, rate):
    with open(path, "wb") as file:
        np.savez_compressed(file, whatever=x, sample_rate=rate)


STREAMED = {
    "Acoular": acoular,
    "benchmark": benchmark,
    "WAV": wav,
    "RF64": rf64,
    "TDMS": tdms,
    "UFF 58": uff,
    "UFF 58b": uff_binary,
    "MAT v7.3": lambda path, x, rate: mat73(path, signals=x, fs=float(rate)),
    "npy": npy,
}
WRITERS = {**STREAMED, "MAT v5": mat, "npz": npz}


def tdms_channels(path, channels):
    """Write (group, name, values, properties) in two segments. The rate is 51200 Hz unless it is stated."""
    with TdmsWriter(path) as writer:
        for half in (0, 1):
            writer.write_segment(
                [
                    ChannelObject(
                        group, name, np.array_split(values, 2)[half].copy(), {"wf_increment": 1 / 51200, **own}
                    )
                    for group, name, values, own in channels
                ]
            )


def uff_record(values, times, **fields):
    """Return a time record in Pa for `uff_sets`."""
    usual = {
        "binary": 0,
        "func_type": 1,
        "rsp_node": 1,
        "rsp_dir": 0,
        "ref_node": 0,
        "ref_dir": 0,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
        "ordinate_spec_data_type": 15,
        "orddenom_spec_data_type": 0,
        "ordinate_axis_units_lab": "Pa",
    }
    return {"type": 58, "data": values, "x": times, **usual, **fields}


def uff_sets(path, sets, **options):
    open(path, "w").close()
    pyuff.UFF(str(path)).write_sets(sets, mode="add", **options)


def hdf5(path, items):
    """Write datasets by their paths, and attributes as "path@name"."""
    with h5py.File(path, "w") as file:
        for name, value in items.items():
            owner, at, attribute = name.partition("@")
            if at:
                (file[owner or "/"] if (owner or "/") in file else file.create_group(owner)).attrs[attribute] = value
            else:
                file[name] = value


def arrays(path, kind, items):
    """Write arrays and strings by their paths, as groups or structs."""
    if kind == "HDF5":
        hdf5(path, items)
    elif kind == "npz":
        with open(path, "wb") as file:
            np.savez(file, **items)
    elif kind == "MAT v7.3":
        texts = {name: value for name, value in items.items() if isinstance(value, str)}
        mat73(path, **items | {name: np.array([ord(each) for each in text], "u2") for name, text in texts.items()})
        with h5py.File(path, "r+") as file:
            for name in texts:
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
    else:
        tree = {}
        for name, value in items.items():
            *structs, leaf = name.split("/")
            node = tree
            for struct in structs:
                node = node.setdefault(struct, {})
            node[leaf] = value
        scipy.io.savemat(path, tree, appendmat=False)


ARRAY_KINDS = ("HDF5", "MAT", "MAT v7.3", "npz")
