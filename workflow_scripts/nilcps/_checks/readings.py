"""The table of how each file is read."""

from nilcps._config.instrument import Optics
from nilcps._config.settings import Instrument
from nilcps._files.maps.request import FileMap
from nilcps._setup.instrument import bandpass_of, beam_table_of, transfer_table_of
from nilcps._setup.metadata import Reading, remarks_in
from nilcps._sky.beams import fwhm_arcmin
from nilcps._sphere.frames import Frame, Rotation, in_prose
from nilcps._warnings import warn

COLUMNS = (
    "input", "file", "column", "unit", "frame", "convention", "resolution", "beam", "noise",
    "remark",
)  # fmt: skip

# A table's B₀ that is further from 1 is worth a word.
_NORMALISED = 0.01


def reading(key: str, **cells: str) -> Reading:
    return dict.fromkeys(COLUMNS, "") | {"input": key} | cells


def of_map(key: str, file_map: FileMap, frame: Frame | None, **cells: str) -> Reading:
    """``frame`` is the one that files are rotated into."""
    stated = in_prose(file_map.frame or "not stated")
    return (
        reading(
            key,
            file=file_map.files,
            column=file_map.columns,
            unit=file_map.unit,
            frame=stated + ", rotated" * (Rotation.between(file_map.frame, frame) is not None),
            convention=file_map.convention,
            resolution="a_ℓm" if file_map.grid is None else file_map.grid.resolution,
            remark="; ".join(file_map.remarks),
        )
        | cells
    )


def level(uk_arcmin: float) -> str:
    return f"{float(f'{uk_arcmin:.3g}'):g} µK′"


def beam_width(channel: Optics, instrument: Instrument) -> str:
    table = beam_table_of(channel, instrument)
    width = (channel.beam_fwhm_arcmin or 0) if table is None else fwhm_arcmin(table.values)
    return f"{float(f'{width:.3g}'):g}′" if width else "none"


def of_beam(channel: Optics, instrument: Instrument) -> list[Reading]:
    if (table := beam_table_of(channel, instrument)) is None:
        return []
    is_decided = table.is_normalised or channel.normalise_beam is not None
    if not is_decided and abs(table.peak - 1) > _NORMALISED:
        warn(
            "%s has B₀ = %.3g, and is used as it stands, which suits maps calibrated at another ℓ. "
            "Set normalise_beam to true to divide by B₀, or to false to confirm this.",
            *(channel.beam_file, table.peak),
        )
    if table.seems_anothers:
        warn(
            "%s: %s is the beam of %s, but seems named for another frequency. Set beam_column to "
            "confirm it.",
            *(channel.beam_file, table.label, channel.name),
        )
    remarks = [
        *[f"{table.label} is the beam of {'E and B' if instrument.polarised else 'T'}"]
        * table.was_chosen,
        *[f"it is divided by B₀ = {table.peak:.4g}"] * table.is_normalised,
    ]
    cells = {"column": table.label, "beam": beam_width(channel, instrument)}
    key = f"{channel.name} beam"
    return [reading(key, file=str(channel.beam_file), remark="; ".join(remarks), **cells)]


def of_transfer(channel: Optics, instrument: Instrument) -> list[Reading]:
    if (table := transfer_table_of(channel, instrument)) is None:
        return []
    key = f"{channel.name} transfer function"
    return [reading(key, file=str(channel.transfer_file), column=table.label)]


def of_bandpass(channel: Optics) -> list[Reading]:
    if (table := bandpass_of(channel)) is None:
        return []
    if table.is_guessed:
        warn(
            "%s is taken for one of LFI's bandpasses by its name, and divided by ν². Set "
            "bandpass_convention: rayleigh_jeans to confirm this, or intensity if it has that "
            "factor already.",
            channel.bandpass_file,
        )
    is_divided = table.convention != "intensity" and not (
        channel.bandpass_convention or table.is_guessed
    )
    return [
        reading(
            f"{channel.name} bandpass",
            file=str(channel.bandpass_file),
            column=table.label,
            convention=table.convention,
            remark="it is LFI's or ACT's, and is divided by ν²" * is_divided,
        )
    ]


def as_text(readings: list[Reading], frame: Frame | None) -> str:
    """The files come last, as their names are long."""
    if not readings:
        return "It names no map, beam or bandpass."
    shown = [
        key for key in COLUMNS[:-1] if key != "file" and any(reading[key] for reading in readings)
    ]
    rows = [[*shown, "file"], *([reading[key] for key in (*shown, "file")] for reading in readings)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [f"The run's frame is {in_prose(frame)}."] if frame else []
    return "\n".join(lines + remarks_in(readings))
