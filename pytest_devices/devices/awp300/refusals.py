"""The gauge's exception codes (2.4.1), each as an error of its own."""

from pytest_devices.errors import RefusedError


class GaugeRefusedError(RefusedError):
    """The gauge answered with an exception. `code` is its number."""

    code = 0
    meaning = "unknown exception"


class IllegalFunctionError(GaugeRefusedError):
    code, meaning = 0x01, "illegal function"


class IllegalAddressError(GaugeRefusedError):
    code, meaning = 0x02, "illegal data address"


class IllegalValueError(GaugeRefusedError):
    code, meaning = 0x03, "illegal data value"


class DeviceFailureError(GaugeRefusedError):
    code, meaning = 0x04, "device failure"


class AcknowledgeError(GaugeRefusedError):
    code, meaning = 0x05, "acknowledge"


class MemoryParityError(GaugeRefusedError):
    code, meaning = 0x08, "memory parity error"


class NotSupportedError(GaugeRefusedError):
    code, meaning = 0x40, "not yet supported"


class ReadOnlyError(GaugeRefusedError):
    code, meaning = 0x41, "read-only register"


class WriteOnlyError(GaugeRefusedError):
    code, meaning = 0x42, "write-only register"


class RangeError(GaugeRefusedError):
    code, meaning = 0x43, "value out of range"


class NotNowError(GaugeRefusedError):
    code, meaning = 0x44, "not allowed now"


class BusyError(NotNowError):
    """A kind of `NotNowError`, because Table 3 gives this code where 2.4.1 gives that one."""

    code, meaning = 0x06, "busy"


class InvalidDeviceIdError(GaugeRefusedError):
    code, meaning = 0x45, "serial number does not match"


_BY_CODE = {kind.code: kind for kind in GaugeRefusedError.__subclasses__()} | {BusyError.code: BusyError}


def refusal_class(code: int) -> type[GaugeRefusedError]:
    return _BY_CODE.get(code, GaugeRefusedError)
