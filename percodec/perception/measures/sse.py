"""The sum of squared errors, as in HM."""

from percodec.perception.measures import Measure, register

register(Measure(name="sse"))
