"""``snakemake --logger nilcps``. Snakemake finds a logger by the name of its package.

Every start of Snakemake imports this, so it must not import nilcps: a checkout's Snakefile
would then get the installed package in place of its own.
"""

from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):  # type: ignore[misc]
    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __post_init__(self) -> None:
        from nilcps._workflow.display import Display

        self._display = Display()

    def emit(self, record: LogRecord) -> None:
        self._display.take(record)

    def close(self) -> None:
        self._display.close()
        super().close()
