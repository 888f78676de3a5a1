"""What the name of a column or variable says about it."""

import re
import unicodedata

from pointproc.tables.time_units import is_long_time_unit, is_time_unit

SAMPLES = "samples"  # a time unit that needs a sampling rate
_TIME = {
    *("t", "ts", "time", "times", "timestamp", "timestamps"),
    *("spike", "spikes", "spiketime", "spiketimes", "st"),
}
_SAMPLES = {"sample", "samples", "tick", "ticks", "frame", "frames"}
_INTERVAL = {"isi", "isis", "interval", "intervals"}
_FILLER = {
    *("id", "ids", "no", "nr", "num", "number", "name"),
    *("names", "label", "index", "idx", "spike", "sorted"),
}
_MEASURES = {
    *("amplitude", "amplitudes", "amp", "width", "depth", "count", "rate"),
    *("magnitude", "mag", "severity", "intensity", "size", "score", "energy", "weight"),
}
_CODES = {
    *("code", "codes", "type", "kind", "event", "marker", "word"),
    *("strobe", "strobed", "trigger", "value", "id", "state"),
    *("ttl", "channel", "line", "port", "pin", "bit"),
}
_QUANTITIES = {
    *("distance", "dist", "position", "pos", "displacement", "odometer", "encoder", "angle"),
    *("phase", "speed", "velocity", "volume", "dose", "temperature", "depth", "cumulative"),
    *("cm", "mm", "metres", "meters", "deg", "degrees", "rad", "radians"),
}
_RATE = re.compile(r"(fs|sr|srate|sfreq|fsample|rate|samp(le|ling)?(rate|freq|frequency))(k?hz)?")
# In order of preference.
UNIT = ("unit", "neuron", "neurone", "cluster", "cell", "clu", "sender", "gid", "node")
CHANNEL = ("channel", "chan", "ch", "electrode", "tetrode", "shank")
# Columns within which the names of units may recur.
GROUPS = (
    "population",
    "well",
    "plate",
    "probe",
    "array",
    "animal",
    "subject",
    "session",
    "recording",
    "file",
)
BLOCKS = ("block", "run")  # within which the numbers of trials may recur
TRIAL = ("trial", "sweep", "repeat", "repetition", "rep", "epoch")


def words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def time_unit_in(name: str) -> str | None:
    """The unit of "time_ms", "Time (µs)", "spike times in ms" or "sample_index"."""
    found = words(name)
    bracketed = [word for text in re.findall(r"[(\[](.*?)[)\]]", name) for word in words(text)[-1:]]
    for word in (*bracketed, *found[-1:], *(found if _TIME & set(found) else [])):
        if is_time_unit(word) and (word != "s" or word in (*bracketed, found[-1])):
            return word
    for word in (*bracketed, *(found[-1:] if _TIME & set(found) or len(found) == 1 else [])):
        if is_long_time_unit(word) and (
            len(word) > 1 or word in bracketed or found == ["time", "h"]
        ):
            return word
    counted = _SAMPLES & set(found) and set(found) <= _SAMPLES | _FILLER | _TIME | {"in"}
    return SAMPLES if counted or _SAMPLES & set(bracketed) else None


def time_unit_in_remark(text: str) -> str | None:
    """The unit of a title or comment such as "Spike times (ms)", but not "duration (ms): 20"."""
    pattern = (
        r"(?:times?|timestamps?|intervals?|isis?|units?)\s*(?:are |is )?"
        r"(?:in |[(\[:=])\s*(\w+)(?![)\]]?\s*[:=])\b"
    )
    found = re.search(pattern, text, re.IGNORECASE)
    return found[1] if found and is_time_unit(found[1]) else None


def without_time_unit(name: str) -> str:
    bare = re.sub(r"\s*[(\[]\s*(\w+)\s*[)\]]$", lambda m: "" if is_time_unit(m[1]) else m[0], name)
    return bare or name


def has_role(name: str, role: str) -> bool:
    """Whether a name is "unit", "Unit ID", "spike_clusters" and so on, but not "unit 3"."""
    core = [word for word in words(name) if word not in _FILLER]
    return core in ([role], [role + "s"], [role + "id"])


def is_label(name: str) -> bool:
    return any(has_role(name, role) for role in (*UNIT, *CHANNEL, *TRIAL))


def is_interval(name: str) -> bool:
    return bool(_INTERVAL & set(words(name)))


def is_time(name: str) -> bool:
    found = set(words(name))
    if is_label(name) or found & _MEASURES:
        return False
    if found <= _FILLER and found != {"spike"}:  # "spike_id" numbers the spikes
        return False
    return (
        bool(found & _TIME) or time_unit_in(name) == SAMPLES or is_time_unit(" ".join(words(name)))
    )


def is_plain_time(name: str) -> bool:
    """Whether a column is "time", "onset_s" and so on, which do not say what happened."""
    plain = _TIME | _SAMPLES | _FILLER | {"onset", "onsets", "start", "event", "events", "in"}
    return all(word in plain or is_time_unit(word) or word.isdecimal() for word in words(name))


def is_code(name: str) -> bool:
    """Whether a column may say of what kind each event is."""
    return bool(_CODES & set(words(name)))


def is_quantity(name: str) -> bool:
    """Whether a column is "distance_cm", "wheel angle" and so on, which may rise as times do."""
    return bool(_QUANTITIES & set(words(name))) and not is_time(name) and not is_onset(name)


def is_onset(name: str) -> bool:
    """Whether a column is "onset_s", "stimOn", "start_time" and so on."""
    found = words(name)
    return bool({"onset", "onsets", "start", "starts"} & set(found)) or (
        len(found) > 1 and "on" in found[1:]
    )


def is_ending(name: str) -> bool:
    """Whether a column gives the end or the length of episodes: "offset_s", but not "x_offset"."""
    core = [word for word in words(name) if word not in _TIME and not is_time_unit(word)]
    endings = {"stop", "stops", "end", "ends", "off", "offset", "offsets", "duration", "dur"}
    is_position = bool({"x", "y", "z"} & set(core))
    return bool(core) and core[-1] in endings and not is_position


def angle_unit_in(name: str) -> str:
    """The last word of "heading (deg)" or "phase_rad", or nothing."""
    last = "".join(words(name)[-1:])
    return last if last in ("deg", "degs", "degrees", "rad", "rads", "radians") else ""


def is_index(name: str) -> bool:
    """What R and pandas call the column of row numbers."""
    return bool(
        re.fullmatch(r"|unnamed: ?0|index|idx|row|#|x|\.\.\.1|__index_level_0__", name.casefold())
    )


def is_one_trial(name: str) -> bool:
    return any(word in TRIAL for word in words(name)[:1])


def is_measure(name: str) -> bool:
    """Whether a column measures each spike, so that its whole numbers are no labels."""
    return bool(_MEASURES & set(words(name)))


def is_name(name: str) -> bool:
    """Whether a field is "name", "unit_ids" and so on."""
    return is_label(name) or bool(
        {"name", "names", "label", "labels", "id", "ids"} & set(words(name))
    )


def is_count(name: str) -> bool:
    """Whether a field may give the lengths of trains, or where each ends."""
    return bool(re.search(r"(?i)count|len|offset|index|indptr|^n(um)?_?sp", name))


def is_rate(name: str) -> bool:
    """Whether a field is "fs", "sampling_rate_hz" and so on."""
    return bool(_RATE.fullmatch("".join(words(name))))


def is_settings(name: str) -> bool:
    """Whether a struct is "params", "info" and so on."""
    return bool(re.search(r"(?i)^par$|param|info|meta|head|hdr|ops|conf|cfg|setting", name))


def rate_in_remark(text: str) -> float | None:
    """The sampling rate in a title or comment such as "Sample rate: 30 kHz"."""
    pattern = r"(?i)\b(?:sampl\w*[ _](?:rate|freq\w*)|fs)(?:\W+hz)?\W+(\d+\.?\d*) ?(k?)"
    found = re.search(pattern, text)
    return float(found[1]) * (1000 if found[2] else 1) if found else None
