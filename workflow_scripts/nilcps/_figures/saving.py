"""Write a figure in every format that is asked for."""

from pathlib import Path

from matplotlib.figure import Figure

from nilcps._files.atomic import atomic_path


def save_figure(figure: Figure, files: list[Path], dpi: int) -> None:
    if (layout := figure.get_layout_engine()) is not None:
        # Once, where savefig would draw the figure twice for each file.
        figure.set_dpi(dpi)
        layout.execute(figure)
        figure.set_layout_engine(None)
    for path in files:
        # The default level takes three times as long, for a tenth less.
        options = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=dpi, **options)  # type: ignore[arg-type]
