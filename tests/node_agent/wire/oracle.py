"""Compare the codec's reading of a capture with tshark's, field by field."""

import struct
from collections import defaultdict
from ipaddress import IPv6Address

from node_agent import wire as w
from tests.support import tshark

WARNING = 0x600000
# What tshark cannot do is no fault of the frame.
LIMITS = ("No encryption key", "Unsupported IE ID", "Unsupported 6top command", "No response seen")
LIMITS += ("No extended source address", "Decryption error")
MAC = "frame_type version seq_no pending ack_request dst_pan src_pan dst16 dst64 src16 src64"
SECURITY = "sec_level frame_counter key_index"
IES = "tsch.asn tsch.join_metric tsch.slotframe_size tsch.link_timeslot tsch.channel_offset"
SIXP = "type code sfid seqnum metadata cell_options num_cells cell_slot_offset channel_offset"
SIXP += " offset max_num_cells"
IPV6 = "src dst hlim tclass flow opt.rpl.sender_rank routing.rpl.full_address"
RPL = "dio.rank dio.version dio.dtsn dio.dagid dao.sequence daoack.sequence daoack.status"
RPL += " opt.target.prefix opt.transit.pathlifetime opt.config.ocp opt.prefix.valid_lifetime"
FIELDS = [
    *(f"wpan.{name}" for name in f"{MAC} {IES} header_ie.time_correction.value nack".split()),
    *(f"wpan.aux_sec.{name}" for name in SECURITY.split()),
    *(f"wpan.6top_{name}" for name in SIXP.split()),
    *(f"ipv6.{name}" for name in IPV6.split()),
    *(f"icmpv6.rpl.{name}" for name in RPL.split()),
    *("6lowpan.frag.size", "6lowpan.frag.tag", "icmpv6.echo.sequence_number"),
    *("udp.srcport", "udp.dstport", "udp.payload"),
]


def write_pcap(path, frames, link_type=195, order="<", magic=0xA1B2C3D4):
    """One frame a millisecond, or a microsecond with the nanosecond magic."""
    with path.open("wb") as file:
        file.write(struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type))
        for at, data in enumerate(frames):
            times = at // 1000, at % 1000 * 1000
            file.write(struct.pack(order + "IIII", *times, len(data), len(data)) + data)
    return path


def tshark_view(capture, contexts=w.DEFAULT_CONTEXTS, pan=0xABCD):
    """For each frame, its fields and the faults that tshark finds up to UDP."""
    options = ["-o", "udp.check_checksum:TRUE", "-d", "udp.port==0-65535,data"]
    options += ["-d", f"wpan.panid=={pan:#x},6lowpan", "-E", "aggregator=|"]
    for number, prefix in contexts.items():
        options += ["-o", f"6lowpan.context{number}:{prefix}"]
    rows = tshark(capture, "_ws.expert.severity", "_ws.expert.message", *FIELDS, options=options)
    for severities, messages, *values in rows:
        experts = zip(severities.split("|"), messages.split("|"), strict=True)
        faults = [
            message
            for severity, message in experts
            if int(severity or 0) >= WARNING and not message.startswith(LIMITS)
        ]
        fields = {
            name: [_value(name, text) for text in value.split("|")]
            for name, value in zip(FIELDS, values, strict=True)
            if value
        }
        yield fields, faults


def _value(name, text):
    if name == "udp.payload" or ":" in text:
        return str(IPv6Address(text)) if "ipv6" in name or "icmpv6" in name else text
    return int(text, 0)


def our_view(layers):
    """The fields that tshark should show, from a Dissection."""
    view = defaultdict(list)

    def put(prefix, names, *values):
        for name, value in zip(names.split(), values, strict=True):
            if value is not None:
                view[prefix + name].append(
                    str(IPv6Address(value)) if type(value) is bytes else value
                )

    frame = layers.mac
    header = frame.type, frame.version, frame.seq, frame.pending, frame.ack_request
    put("wpan.", MAC, *header, frame.dst_pan, frame.src_pan, *_ends(frame.dst), *_ends(frame.src))
    if (security := frame.security) and frame.version:
        put("wpan.aux_sec.", SECURITY, security.level, security.frame_counter, security.key_index)
    for ie in frame.header_ies:
        if isinstance(ie, w.TimeCorrection):
            put("wpan.", "header_ie.time_correction.value nack", ie.microseconds, ie.nack)
    if security:  # without a key tshark stops here, even if nothing is encrypted
        return dict(view)
    for ie in frame.payload_ies:
        for sub_ie in getattr(ie, "sub_ies", ()):
            if isinstance(sub_ie, w.Synchronization):
                put("wpan.tsch.", "asn join_metric", sub_ie.asn, sub_ie.join_metric)
            for slotframe in getattr(sub_ie, "slotframes", ()):
                put("wpan.tsch.", "slotframe_size", slotframe.size)
                for link in slotframe.links:
                    put("wpan.tsch.", "link_timeslot channel_offset", link.slot, link.channel)
    if layers.sixp:
        _sixp(layers.sixp, put)
    if layers.fragment:
        put("6lowpan.frag.", "size tag", layers.fragment.size, layers.fragment.tag)
    for ip in filter(None, (*layers.tunnels, layers.ip)):
        _ip(ip, put)
    if udp := layers.udp:
        put(
            "udp.", "srcport dstport payload", udp.src_port, udp.dst_port, udp.payload.hex() or None
        )
    _icmp(layers.icmp, put)
    return dict(view)


def _ends(address):
    if address is None:
        return None, None
    return (int.from_bytes(address), None) if len(address) == 2 else (None, address.hex(":"))


def _sixp(m, put):
    if isinstance(m, w.SixpResponse):
        put("wpan.6top_", "type code sfid seqnum", 1 + m.confirmation, m.code, m.sfid, m.seqnum)
        cells = () if len(m.body) % 4 else w.parse_cells(m.body)
    else:
        put("wpan.6top_", "type code sfid seqnum", 0, m.command, m.sfid, m.seqnum)
        put("wpan.6top_", "metadata", m.metadata if m.command <= 7 else None)
        put("wpan.6top_", "cell_options", m.options if m.command <= 5 else None)
        put("wpan.6top_", "num_cells", m.num_cells if m.command <= 3 else None)
        if m.command == w.Command.LIST:
            put("wpan.6top_", "offset max_num_cells", m.offset, m.max_cells)
        cells = m.relocate + m.cells
    for cell in cells:
        put("wpan.6top_", "cell_slot_offset channel_offset", *cell)


def _ip(ip, put):
    put("ipv6.", "src dst hlim", ip.src, ip.dst, ip.hop_limit)
    put("ipv6.", "tclass flow", ip.traffic_class, ip.flow_label)
    for extension in ip.extensions:
        for option in getattr(extension, "options", ()):
            put("ipv6.", "opt.rpl.sender_rank", getattr(option, "rank", None))
        for address in getattr(extension, "addresses", ()):
            put("ipv6.", "routing.rpl.full_address", address)


def _icmp(m, put):
    match m:
        case w.Dio():
            put("icmpv6.rpl.dio.", "rank version dtsn dagid", m.rank, m.version, m.dtsn, m.dodag_id)
        case w.Dao():
            put("icmpv6.rpl.dao.", "sequence", m.sequence)
        case w.DaoAck():
            put("icmpv6.rpl.daoack.", "sequence status", m.sequence, m.status)
        case w.Echo():
            put("icmpv6.echo.", "sequence_number", m.sequence)
    for option in getattr(m, "options", ()):
        match option:
            case w.Target():
                put("icmpv6.rpl.opt.", "target.prefix", option.prefix)
            case w.Transit():
                put("icmpv6.rpl.opt.", "transit.pathlifetime", option.lifetime)
            case w.DodagConfig():
                put("icmpv6.rpl.opt.", "config.ocp", option.ocp)
            case w.PrefixInfo():
                put("icmpv6.rpl.opt.", "prefix.valid_lifetime", option.valid_lifetime)


def agree(tmp_path, frames, contexts=w.DEFAULT_CONTEXTS):
    """Both read these frames alike, and neither finds fault. Returns our dissections."""
    capture = write_pcap(tmp_path / "sample.pcap", frames)
    reassembler = w.Reassembler(buffers=64, timeout=1)
    ours = [w.dissect(data, context=contexts, reassembler=reassembler) for data in frames]
    for data, layers, (fields, faults) in zip(
        frames, ours, tshark_view(capture, contexts), strict=True
    ):
        if isinstance(layers.sixp, w.SixpRequest) and layers.sixp.command > w.Command.CLEAR:
            faults = [fault for fault in faults if fault != "Unexpected extra content for IE"]
        assert (layers.error, faults) == (None, []), data.hex()
        assert our_view(layers) == fields, data.hex()
    return ours
