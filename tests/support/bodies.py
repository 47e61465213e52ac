"""Bodies for the physiology tests."""

from glycostream_models.physiology import Body

HOUR, DAY = 3600, 86_400
T = 1_740_009_600  # A midnight, UTC.
RAG, RAI, INSULIN, GLUT4 = range(4)
WEIGHT_KG = 100  # At which one unit an hour settles at a Rai of 1.


def body_of(*doses, schedule=None):
    body = Body(WEIGHT_KG)
    if schedule:
        body.set_schedule(T, "UTC", schedule)
    for dose in doses:
        body.add(dose)
    return body
