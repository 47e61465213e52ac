import asyncio
from contextlib import suppress

import pytest

from glycostream_streams.runtime.tasks import until_one_ends


def test_a_failure_ends_also_a_loop_that_swallows_its_first_cancellation():
    async def main():
        ended = asyncio.Event()

        async def stubborn():
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
            try:
                await asyncio.Future()
            finally:
                ended.set()

        async def failing():
            raise KeyError

        with pytest.raises(KeyError):
            await until_one_ends(stubborn(), failing())
        await asyncio.wait_for(ended.wait(), 60)

    asyncio.run(main())
