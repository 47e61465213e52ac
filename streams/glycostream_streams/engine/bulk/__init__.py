"""Takes the ordinary events of a whole batch in compiled code, with a row for each patient.

An ordinary event is the next live reading of a patient's only sensor, or a pump rate no higher
than their usual. The kernels stop at any other, and the patient's objects take it. Both ways give
the same outputs and stored state to the bit: tests/streams/engine/test_bulk.py holds them to that.
"""
