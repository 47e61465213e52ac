"""Faust's table manager for an app without tables."""

from faust.tables.manager import TableManager

from glycostream_streams.worker.faust_consumer import FAUST_LOG


class NoTables(TableManager):
    """Faust would wait a second for tables to be declared, before it joins the group."""

    logger = FAUST_LOG

    async def on_start(self) -> None:
        await self._update_channels()
        await self.recovery.start()
