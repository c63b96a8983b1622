"""Defects of a USB device."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("no_enumeration", "it never shows on the bus, as with an open data line", enumerates=False),
    defect("wrong_product_id", "it has another product's firmware", pid=0xDEAD),
    defect("wrong_device_class", "it calls itself a vendor device, as a boot loader may", device_class=0xFF),
    defect("not_acm", "its control interface has another subclass", acm_subclass=0x06),
    defect("wrong_data_class", "its data interface is not of the CDC data class", data_class=0xFF),
    defect("no_union", "the union functional descriptor is missing", has_union=False),
    defect("no_bulk_in", "the bulk IN endpoint is missing", has_bulk_in=False),
    defect("bad_packet_size", "its bulk packet size is not one that USB allows", packet_size=60),
    defect("strings_stall", "its string descriptors cannot be read", has_strings=False),
    defect("line_coding_stalls", "it refuses the line coding that it offers", takes_line_coding=False),
    defect(
        "line_coding_not_stored", "a line coding is accepted, but the old one stays", stores_line_coding=False
    ),
    defect("data_bit_stuck", "bit 4 of the bulk data is always set", stuck_bits=0x10),
    defect("second_packet_lost", "only the first 64 bytes of a transfer come back", loop_limit=64),
)
