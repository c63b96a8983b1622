"""Appendix A of "The Diagnostics Channel Protocol Model P900", with the ranges that are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Access = Literal["proxy", "immediate", "read_only"]
Kind = Literal["integer", "text", "address", "celsius", "dbm", "status", "statistics", "memory"]

#: The values of `factory_defaults`.
FACTORY_PROFILES = {
    "mesh_primary_coordinator": 1,
    "mesh_remote": 2,
    "mesh_secondary_coordinator": 3,
    "pmp_master": 7,
    "pmp_slave": 8,
    "pmp_repeater": 9,
    "pp_master": 10,
    "pp_slave": 11,
    "pp_repeater": 12,
    "pmp_master_57k": 13,
    "pmp_slave_57k": 14,
}


@dataclass(frozen=True)
class Parameter:
    id: int
    name: str
    #: In bytes; None where it varies.
    size: int | None
    #: The S-register or AT command that stands for the same setting.
    register: str | None = None
    access: Access = "proxy"
    kind: Kind = "integer"
    #: None where only the size limits the value.
    allowed: Sequence[int] | None = None


def _reading(number: int, name: str, size: int | None, kind: Kind = "integer") -> Parameter:
    return Parameter(number, name, size, None, "read_only", kind)


PARAMETERS = (
    Parameter(1, "serial_channel_mode", 1, "S142"),
    Parameter(2, "serial_baud_rate", 1, "S102", allowed=range(15)),
    Parameter(3, "output_power", 1, "S108", allowed=range(20, 31)),
    Parameter(4, "hop_time", 1, "S109"),
    Parameter(5, "version", None, "ATI3", "read_only", "text"),
    Parameter(6, "packet_size_min", 2, "S111", allowed=range(1, 257)),
    _reading(7, "status", 1, "status"),
    Parameter(8, "packet_size_max", 2, "S112", allowed=range(1, 257)),
    Parameter(9, "packet_retransmissions", 1, "S113", allowed=range(255)),
    Parameter(10, "repeaters_in_system", 1, "S141", allowed=range(2)),
    Parameter(11, "protocol_type", 1, "S217", allowed=range(3)),
    Parameter(12, "handshaking", 1, "&K"),
    Parameter(13, "operating_mode", 1, "S101", allowed=(0, 1, 2, 4, 5, 6)),
    Parameter(14, "wireless_link_rate", 1, "S103", allowed=range(5)),
    Parameter(15, "escape_character", 1, "S2"),
    Parameter(16, "destination_address", 6, "S140", kind="address"),
    Parameter(17, "diagnostics_crc", 1, "S163", allowed=range(2)),
    Parameter(18, "power_up_mode", 1, "S0", allowed=range(2)),
    Parameter(19, "serial_data_format", 1, "S110", allowed=range(1, 11)),
    Parameter(20, "dcd_control", 1, "&C"),
    Parameter(21, "master_bandwidth", 1, "S250", allowed=range(101)),
    Parameter(22, "records_time_to_live", 2, "S83"),
    Parameter(23, "dcd_pulse_period", 1, "S165"),
    _reading(24, "master_system_time", 4),
    Parameter(25, "network_id", 4, "S104", allowed=range(1, 2**32)),
    Parameter(26, "repeat_interval", 1, "S115"),
    Parameter(27, "character_timeout", 1, "S116"),
    Parameter(28, "roaming", 2, "S118"),
    Parameter(29, "output_power_now", 1, "S108", "immediate", allowed=range(20, 31)),
    Parameter(30, "channel_access_mode", 1, "S244"),
    Parameter(31, "data_priority", 1),
    Parameter(32, "diagnostics_priority", 1),
    Parameter(33, "diagnostics_retransmissions", 1, "S214", allowed=range(255)),
    Parameter(34, "routing_retransmissions", 1),
    Parameter(35, "diagnostics_priority_now", 1, None, "immediate"),
    Parameter(36, "diagnostics_retransmissions_now", 1, "S214", "immediate", allowed=range(255)),
    Parameter(37, "max_buffers_in", 2, "S232"),
    Parameter(38, "sync_timeout", 2, "S248"),
    Parameter(39, "packets_per_hop_limit", 1, "S249"),
    Parameter(40, "slave_channel_allocation_limit", 1, "S252"),
    Parameter(41, "forward_error_correction", 1, "S158", allowed=(0, 1, 2, 3, 5, 6, 7)),
    Parameter(42, "network_type", 1, "S133", allowed=range(4)),
    Parameter(43, "routing_time_to_live", 1, "S235"),
    Parameter(44, "master_channel_request_timeout", 1, "S234"),
    Parameter(45, "max_buffers_out", 2, "S236"),
    Parameter(46, "dsr_control", 1, "&S"),
    Parameter(47, "dtr_control", 1, "&D"),
    Parameter(48, "transmit_done_timeout", 1, "S146"),
    Parameter(49, "receive_done_timeout", 1, "S147"),
    Parameter(50, "fast_sync_packets", 2, "S151", allowed=range(5, 65535)),
    Parameter(51, "mesh_coordinator_rank", 1, "S220"),
    Parameter(52, "address_tag", 1, "S153", allowed=range(2)),
    Parameter(53, "user_string", 32, "ATI0", kind="text"),
    Parameter(54, "country_code", 1, "S247", "read_only"),
    _reading(55, "temperature", 1, "celsius"),
    _reading(56, "synchronized_level", 2),
    Parameter(57, "request_slots", 1, "S156"),
    Parameter(58, "data_time_to_live", 2, "S184"),
    Parameter(59, "encryption_mode", 1, "S159", allowed=range(4)),
    _reading(60, "rssi_master", 1, "dbm"),
    _reading(61, "rssi_slave", 1, "dbm"),
    _reading(62, "noise_master", 1, "dbm"),
    _reading(63, "noise_slave", 1, "dbm"),
    Parameter(64, "hop_pattern", 1, "S106"),
    Parameter(65, "secondary_hop_pattern", 1, "S206"),
    Parameter(66, "hop_zone", 1, "S180"),
    Parameter(67, "secondary_zone", 1, "S181"),
    _reading(68, "max_power", 1),
    Parameter(69, "standby_trip_level", 1, "S224"),
    Parameter(70, "tx_profile", 1, "S80", allowed=range(4)),
    Parameter(71, "cs_threshold", 1, "S81"),
    Parameter(72, "attempts_before_reroute", 1, "S126"),
    Parameter(73, "input_framing", 1, "S218"),
    Parameter(74, "routing_request_time_to_live", 2, "S219"),
    Parameter(75, "aloha_slots", 1, "S214"),
    Parameter(76, "mesh_sync_slots", 1, "S215"),
    Parameter(77, "mesh_sync_duty_cycle", 1, "S216"),
    Parameter(78, "routing", 1, "S223"),
    _reading(79, "mac_address", 6, "address"),
    Parameter(80, "unit_address", 2, "S105", allowed=range(1, 2**16)),
    Parameter(81, "command_echo", 1, "ATE", allowed=range(2)),
    Parameter(82, "quiet_mode", 1, "ATQ", allowed=range(2)),
    Parameter(83, "verbose_mode", 1, "ATV", allowed=range(2)),
    Parameter(84, "words_result_mode", 1, "ATW"),
    Parameter(85, "factory_defaults", 1, "AT&F", allowed=tuple(FACTORY_PROFILES.values())),
    Parameter(86, "destination_unit_address", 2, "S140"),
    _reading(87, "message_to_user", None, "text"),
    Parameter(88, "no_sync_data_intake", 1, "S130"),
    Parameter(89, "tx_on_slot", 1, "S221"),
    Parameter(90, "use_unit_address_as_mac", 1, "S87", allowed=range(2)),
    Parameter(91, "sleep_mode", 1, "S143"),
    Parameter(92, "sleep_time", 2, "S144", allowed=range(2, 2**16)),
    Parameter(93, "wake_time", 2, "S145", allowed=range(1, 2**16)),
    Parameter(94, "mesh_roam_enable", 1, "S222", allowed=range(2)),
    _reading(95, "active_hop_zone", 1),
    _reading(96, "active_hop_pattern", 1),
    Parameter(97, "statistics", None, None, "immediate", "statistics"),
    _reading(98, "memory_usage", None, "memory"),
    Parameter(99, "data_compression_mode", 1, "S225"),
    _reading(100, "analog_0", 2),
    _reading(101, "analog_1", 2),
    Parameter(102, "output_0", 1, None, "immediate", allowed=range(2)),
    Parameter(103, "output_1", 1, None, "immediate", allowed=range(2)),
)
