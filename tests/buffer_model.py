"""Decoder buffers written from their definitions, which share nothing with the encoder."""

import re
import subprocess
from fractions import Fraction


def lowest_level(sizes, frame_rate, kbit_rate, kbit_size):
    """Of a leaky bucket that starts 90% full, in bits, just after any picture is taken out."""
    level = lowest = Fraction(900 * kbit_size)
    for size in sizes:
        level -= 8 * size
        lowest = min(lowest, level)
        level = min(level + Fraction(1000 * kbit_rate) / frame_rate, 1000 * kbit_size)
    return lowest


def access_units(ffmpeg, path):
    """Each one's bytes and header fields, as ffmpeg reads them."""
    command = [ffmpeg, "-i", path, "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    units = []
    for size, text in zip(*[iter(re.split(r"Packet: (\d+) bytes", log)[1:])] * 2, strict=True):
        fields = re.findall(r" (\w+)(?:\[\d+\])* +[01]+ = (-?\d+)$", text, re.M)
        units.append({name: int(value) for name, value in fields} | {"bytes": int(size)})
    return units


def check_hrd(units):
    """C.2.2, C.2.3 and C.4, for a variable rate. Gives the rate, the size, and each picture's output time."""
    sps = units[0]
    assert (sps["nal_hrd_parameters_present_flag"], sps["cbr_flag"], sps["low_delay_hrd_flag"]) == (1, 0, 0)
    rate = (sps["bit_rate_value_minus1"] + 1) << (6 + sps["bit_rate_scale"])
    size = (sps["cpb_size_value_minus1"] + 1) << (4 + sps["cpb_size_scale"])
    tick = Fraction(sps["vui_num_units_in_tick"], sps["vui_time_scale"])
    arrived, anchor, shown = 0, None, []
    for unit in units:
        if starts := "nal_initial_cpb_removal_delay" in unit:
            delay, offset = (
                Fraction(unit[f"nal_initial_cpb_removal_{x}"], 90000) for x in ("delay", "offset")
            )
            assert 0 < delay <= delay + offset <= Fraction(size, rate), "the buffer could overflow"
        removal = delay if anchor is None else anchor + tick * (unit["au_cpb_removal_delay_minus1"] + 1)
        if starts:
            assert delay < removal - arrived + Fraction(1, 90000), "it states more bits than have come"
            anchor = removal
        arrived = max(arrived, removal - delay - offset * (not starts)) + Fraction(8 * unit["bytes"], rate)
        assert arrived <= removal, "the buffer runs dry"
        shown.append(removal + tick * unit["pic_dpb_output_delay"])
    return rate, size, shown


def most_bits_over(packets, kbit_rate):
    """Returns the most bits beyond the rate's that any row of (decoding time, bytes) pairs has."""
    backlog = most = 0
    for (before, _), (time, size) in zip(packets[:1] + packets, packets, strict=False):
        backlog = max(backlog - 1000 * kbit_rate * (time - before), 0) + 8 * size
        most = max(most, backlog)
    return most
