"""A Pluto on the loopback interface: as much of iiod's protocol as pyadi-iio uses to receive."""

import errno
import socketserver
import threading
from contextlib import suppress

import numpy as np

DOCTYPE = """<!DOCTYPE context [
<!ELEMENT context (device)*> <!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT device (channel | attribute | debug-attribute)*>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT channel (scan-element?, attribute*)>
<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED>
<!ELEMENT scan-element EMPTY>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY> <!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY> <!ATTLIST debug-attribute name CDATA #REQUIRED>]>"""
PHY, ADC, DAC = "iio:device0", "iio:device1", "iio:device2"
NAMES = {PHY: "ad9361-phy", ADC: "cf-ad9361-lpc", DAC: "cf-ad9361-dds-core-lpc"}
LO = f"{PHY} OUTPUT altvoltage0 frequency"
GAIN = f"{PHY} INPUT voltage0 hardwaregain"
PORT = f"{PHY} INPUT voltage0 rf_port_select"
REGISTER = f"{ADC} DEBUG direct_reg_access"
ATTRIBUTES = {
    f"{PHY} filter_fir_config": "",
    f"{PHY} tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:1 T1:1 TF:1 TXSAMP:3840000",
    f"{PHY} INPUT out voltage_filter_fir_en": "0",
    f"{PHY} INPUT voltage0 sampling_frequency": "30720000",
    f"{PHY} INPUT voltage0 rf_bandwidth": "18000000",
    f"{PHY} INPUT voltage0 gain_control_mode": "slow_attack",
    PORT: "B_BALANCED",
    GAIN: "71.000000 dB",
    LO: "2400000000",
    f"{PHY} OUTPUT voltage0 hardwaregain": "-10.000000 dB",
    f"{PHY} OUTPUT altvoltage1 frequency": "2450000000",
    f"{DAC} OUTPUT altvoltage0 raw": "0",
    REGISTER: "0x0",
}


def context_xml(keys):
    bodies = {device: {} for device in NAMES}
    for index in range(2):
        element = f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0"/>'
        bodies[ADC]["INPUT", f"voltage{index}"] = element
        bodies[DAC]["OUTPUT", f"voltage{index}"] = element
    for device, *place, name in map(str.split, keys):
        tag = "debug-attribute" if place == ["DEBUG"] else "attribute"
        channel = tuple(place) if len(place) == 2 else ()
        bodies[device][channel] = bodies[device].get(channel, "") + f'<{tag} name="{name}"/>'
    devices = [
        f'<device id="{device}" name="{NAMES[device]}">'
        + "".join(
            f'<channel id="{key[1]}" type="{key[0].lower()}">{body}</channel>' if key else body
            for key, body in channels.items()
        )
        + "</device>"
        for device, channels in bodies.items()
    ]
    return f'<?xml version="1.0"?>{DOCTYPE}<context name="network">{"".join(devices)}</context>'


class Iiod(socketserver.ThreadingTCPServer):
    """Plays `iq`, which lies at `center_hz`, in a loop. `faults` has an entry for each READBUF.

    An entry is None, "timeout", "silence", "unplug", ("short", count) or ("overflow", lost).
    """

    daemon_threads = True

    def __init__(self, iq, center_hz, faults=(), attributes=ATTRIBUTES):
        super().__init__(("127.0.0.1", 0), Connection)
        self.iq, self.center_hz, self.faults = iq, center_hz, list(faults)
        self.attributes = dict(attributes)
        self.device = f"pluto:ip:127.0.0.1:{self.server_address[1]}"
        self.requests, self.connections = [], []
        self.position, self.overflowed, self.unplugged = 0, False, False
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def is_released(self):
        return all(ended.wait(5) for ended in self.connections)

    def samples(self, count):
        n = self.position + np.arange(count)
        self.position += count
        turns = (self.center_hz - int(self.attributes[LO])) / 1.92e6 * n
        heard = self.iq[n % len(self.iq)] * np.exp(2j * np.pi * turns) + 0.02
        return np.clip(np.round(heard.view(float) * 2048), -2048, 2047).astype("<i2").tobytes()


class Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        ended = threading.Event()
        self.server.connections.append(ended)
        with suppress(ConnectionError):
            while (line := self.rfile.readline()) and not self.server.unplugged:
                command, _, rest = line.decode().strip().partition(" ")
                if command == "EXIT":
                    break
                if command:
                    self.server.requests.append(f"{command} {rest}")
                    self.wfile.write(getattr(self, f"on_{command.lower()}", lambda _: b"0\n")(rest))
                if self.server.unplugged:
                    break
        ended.set()

    def on_print(self, _):
        return sized(context_xml(self.server.attributes))

    def on_version(self, _):
        return b"0.24.standin\n"

    def on_zprint(self, _):
        return b"%d\n" % -errno.EINVAL

    def on_gettrig(self, _):
        return b"%d\n" % -errno.ENOENT

    def on_read(self, key):
        if key == REGISTER:
            return sized("0x4\0" if self.server.overflowed else "0x0\0")
        return sized(self.server.attributes[key] + "\0")

    def on_write(self, rest):
        key, length = rest.rsplit(" ", 1)
        value = self.rfile.read(int(length)).decode().rstrip("\0")
        if key == REGISTER and value == "0x80000088 0x4":
            self.server.overflowed = False
        self.server.attributes[key] = value
        return f"{length}\n".encode()

    def on_readbuf(self, rest):
        server, wanted = self.server, int(rest.split()[1]) // 4
        count = wanted
        match server.faults.pop(0) if server.faults else None:
            case "timeout":
                return b"%d\n" % -errno.ETIMEDOUT
            case "silence":
                return b""
            case "unplug":
                server.unplugged = True
                return b"%d\n00000003\n" % (4 * count) + server.samples(count // 2)
            case ("short", most):
                count = min(most, count)
            case ("overflow", lost):
                server.position += lost
                server.overflowed = True
        end = b"0\n" if count < wanted else b""
        return b"%d\n00000003\n" % (4 * count) + server.samples(count) + end


def sized(text):
    return f"{len(text)}\n{text}\n".encode()
