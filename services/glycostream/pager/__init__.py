"""Turns alerts into pages. docs/operator/paging.md says what it promises.

What to send is decided without I/O and with time passed in: desk, silence, pulse, pages, outbox
and ledger. The rest connects those to Kafka and to the receivers.
"""
