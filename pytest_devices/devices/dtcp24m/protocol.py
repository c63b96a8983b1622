"""The registers of the DTCP-24M, from section 4 of its protocol document. No I/O."""

from dataclasses import dataclass

ADDRESS, DEVICE_TYPE, TEMPERATURE, ERROR_CODE, RESERVED = range(5)
REGISTER_COUNT = 5
THERMOMETER_TYPE = 3
NO_TEMPERATURE = 0x7FFF
STARTING_UP = 1
HIGHEST_ADDRESS = 247

_ERRORS = {
    1: "the sensor is still starting up",
    2: "the probe is not connected",
    3: "the probe is wired wrongly",
    4: "the probe's line is shorted",
    5: "the probe keeps restarting, as its supply is unstable",
    6: "the probe converts too slowly, and is faulty",
}


@dataclass(frozen=True)
class Reading:
    """Registers 2 and 3, read at one instant. `celsius` is None unless the reading is valid."""

    celsius: float | None
    error_code: int

    def __str__(self) -> str:
        if self.celsius is not None:
            return f"{self.celsius:.2f} °C"
        if not self.error_code:
            return "the temperature is marked invalid (0x7FFF), but there is no error code"
        return f"{_ERRORS.get(self.error_code, 'an undocumented error')} (error code {self.error_code})"


def decode_reading(temperature: int, error_code: int) -> Reading:
    if error_code or temperature == NO_TEMPERATURE:
        return Reading(None, error_code)
    return Reading((temperature - 0x10000 if temperature & 0x8000 else temperature) / 256, 0)


def encode_temperature(celsius: float) -> int:
    return min(max(round(celsius * 256), -0x8000), NO_TEMPERATURE - 1) & 0xFFFF
